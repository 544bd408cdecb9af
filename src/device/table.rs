//! A sparse table of words, held in memory as the tree of 4 KiB nodes in which it is stored.
//!
//! A leaf has 512 words. An inner node has, for each of 128 children, the entries of its copies:
//! two of a leaf, and four of an inner node, whose loss would cost so much more. A node that is
//! absent is all empty, or all lost if its parent says so.

use std::collections::{BTreeMap, BTreeSet};

use super::entry::Entry;
use crate::medium::PhysicalBlock;

pub(super) const LEAF_WORDS: u64 = 512;
pub(super) const CHILDREN: u64 = LEAF_WORDS / MOST_COPIES as u64;
const MOST_COPIES: usize = 4;

pub(super) type Node = [u64; LEAF_WORDS as usize];
/// Those not needed are empty.
pub(super) type Copies = [Entry; MOST_COPIES];

pub(super) fn copies_in(tier: usize) -> usize {
    if tier == 0 { 2 } else { MOST_COPIES }
}

#[derive(Default)]
pub(super) struct Tier {
    /// How many nodes it has when the table is full.
    pub(super) width: u64,
    pub(super) nodes: BTreeMap<u64, Box<Node>>,
    /// The parent of a dirty node is dirty.
    pub(super) dirty: BTreeSet<u64>,
}

pub(super) struct Table {
    pub(super) length: u64,
    /// What stands in for the words of a lost leaf.
    lost_word: u64,
    /// Leaves first; the last has the root alone.
    pub(super) tiers: Vec<Tier>,
    pub(super) root: Copies,
    /// Blocks that the last commit, or a reader, may still need.
    pub(super) superseded: Vec<PhysicalBlock>,
}

impl Table {
    pub(super) fn new(length: u64, lost_word: u64) -> Self {
        let narrower = |&width: &u64| (width > 1).then(|| width.div_ceil(CHILDREN));
        let widths = std::iter::successors(Some(length.div_ceil(LEAF_WORDS)), narrower);
        let tiers = widths.map(|width| Tier { width, ..Tier::default() }).collect();
        Self { length, lost_word, tiers, root: Copies::default(), superseded: Vec::new() }
    }

    /// The most blocks that saving takes after this many more words have changed.
    pub(super) fn blocks_to_save(&self, changes: u64) -> u64 {
        let nodes = |tier: &Tier| tier.width.min(changes.saturating_add(tier.dirty.len() as u64));
        self.tiers.iter().enumerate().map(|(at, tier)| copies_in(at) as u64 * nodes(tier)).sum()
    }

    pub(super) fn copies_of(&self, tier: usize, index: u64) -> Copies {
        if tier + 1 == self.tiers.len() {
            return self.root;
        }
        let (parent, slot) = (index / CHILDREN, MOST_COPIES * (index % CHILDREN) as usize);
        match self.tiers[tier + 1].nodes.get(&parent) {
            Some(node) => std::array::from_fn(|copy| Entry(node[slot + copy])),
            None => self.copies_of(tier + 1, parent),
        }
    }

    pub(super) fn set_copies(&mut self, tier: usize, index: u64, copies: Copies) {
        if tier + 1 == self.tiers.len() {
            self.root = copies;
        } else {
            let slot = MOST_COPIES * (index % CHILDREN) as usize;
            self.node_mut(tier + 1, index / CHILDREN)[slot..slot + MOST_COPIES]
                .copy_from_slice(&copies.map(|it| it.0));
        }
    }

    /// The word that fills an absent node.
    pub(super) fn filling(&self, tier: usize, index: u64) -> u64 {
        match (self.copies_of(tier, index) == Copies::default(), tier) {
            (true, _) => 0,
            (false, 0) => self.lost_word,
            (false, _) => Entry::LOST.0,
        }
    }

    /// The node, now dirty.
    pub(super) fn node_mut(&mut self, tier: usize, index: u64) -> &mut Node {
        if self.tiers[tier].dirty.insert(index) {
            if !self.tiers[tier].nodes.contains_key(&index) {
                let node = Box::new([self.filling(tier, index); LEAF_WORDS as usize]);
                self.tiers[tier].nodes.insert(index, node);
            }
            if tier + 1 < self.tiers.len() {
                self.node_mut(tier + 1, index / CHILDREN);
            }
        }
        self.tiers[tier].nodes.get_mut(&index).expect("a dirty node is in memory")
    }

    pub(super) fn get(&self, index: u64) -> u64 {
        let leaf = self.tiers[0].nodes.get(&(index / LEAF_WORDS));
        leaf.map_or_else(
            || self.filling(0, index / LEAF_WORDS),
            |leaf| leaf[(index % LEAF_WORDS) as usize],
        )
    }

    pub(super) fn word_mut(&mut self, index: u64) -> &mut u64 {
        &mut self.node_mut(0, index / LEAF_WORDS)[(index % LEAF_WORDS) as usize]
    }

    /// The first leaf from `leaf` on that is not all empty, at a cost that follows the data.
    pub(super) fn next_leaf(&self, mut leaf: u64) -> Option<u64> {
        while leaf < self.tiers[0].width {
            if self.tiers[0].nodes.contains_key(&leaf) || self.filling(0, leaf) != 0 {
                return Some(leaf);
            }
            let has_parent =
                self.tiers.get(1).is_some_and(|it| it.nodes.contains_key(&(leaf / CHILDREN)));
            leaf = if has_parent { leaf + 1 } else { (leaf + 1).next_multiple_of(CHILDREN) };
        }
        None
    }

    /// The leaf's words that are not zero, with their indices.
    pub(super) fn words_of(&self, leaf: u64) -> impl Iterator<Item = (u64, u64)> {
        let (node, filling) = (self.tiers[0].nodes.get(&leaf), self.filling(0, leaf));
        let word =
            move |index: u64| node.map_or(filling, |node| node[(index % LEAF_WORDS) as usize]);
        let indices = leaf * LEAF_WORDS..self.length.min((leaf + 1) * LEAF_WORDS);
        indices.map(move |index| (index, word(index))).filter(|&(_, word)| word != 0)
    }

    pub(super) fn words(&self) -> impl Iterator<Item = (u64, u64)> {
        let leaves = std::iter::successors(self.next_leaf(0), |leaf| self.next_leaf(leaf + 1));
        leaves.flat_map(|leaf| self.words_of(leaf))
    }

    /// Each node that has been stored: its tier, index and copies.
    pub(super) fn stored_nodes(&self) -> Vec<(usize, u64, Copies)> {
        let of_tier = |(tier, nodes): (usize, &Tier)| {
            let clean = nodes.nodes.keys().filter(|index| !nodes.dirty.contains(index));
            clean.map(|&index| (tier, index, self.copies_of(tier, index))).collect::<Vec<_>>()
        };
        self.tiers.iter().enumerate().flat_map(of_tier).collect()
    }
}
