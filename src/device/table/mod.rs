//! A sparse table of words, held in memory as the tree of 4 KiB nodes in which it is stored.
//!
//! A leaf has 512 words. An inner node has, for each of 128 children, the entries of its copies:
//! two of a leaf, and four of an inner node, whose loss would cost so much more. A node that is
//! absent is all empty, or all lost if its parent says so. It stays absent however many words it
//! stands for, so that costs follow the data and not the table's length.
//!
//! Invariant: the parent of a node in memory is in memory, and that of a dirty node is dirty. The
//! root changes only when a save is complete.

mod io;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

pub(super) use self::io::Damage;
use super::entry::Entry;
use crate::medium::PhysicalBlock;

pub(super) const LEAF_WORDS: u64 = 512;
const CHILDREN: u64 = LEAF_WORDS / MOST_COPIES as u64;
const MOST_COPIES: usize = 4;

type Node = [u64; LEAF_WORDS as usize];
/// Those not needed are empty.
pub(super) type Copies = [Entry; MOST_COPIES];

fn copies_in(tier: usize) -> usize {
    if tier == 0 { 2 } else { MOST_COPIES }
}

/// Tier 0 has the leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NodeId {
    pub(super) tier: usize,
    pub(super) index: u64,
}

impl NodeId {
    pub(super) fn holding(tier: usize, word: u64) -> Self {
        Self { tier, index: word / Self::span(tier) }
    }

    fn span(tier: usize) -> u64 {
        LEAF_WORDS * CHILDREN.pow(tier as u32)
    }

    fn words(self) -> Range<u64> {
        self.index * Self::span(self.tier)..(self.index + 1) * Self::span(self.tier)
    }

    fn parent(self) -> Self {
        Self { tier: self.tier + 1, index: self.index / CHILDREN }
    }

    fn slots_in_parent(self) -> Range<usize> {
        let first = MOST_COPIES * (self.index % CHILDREN) as usize;
        first..first + MOST_COPIES
    }
}

/// What a table's words are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TableKind {
    /// Lost ones read as [`Entry::LOST`].
    Entries,
    /// Lost ones read as zero.
    Bits,
}

/// Neighbouring words, of which the first is not zero. Changing them dirties one path to the root.
pub(super) struct Piece {
    pub(super) words: Range<u64>,
    /// The node, if it is absent and these are all its words. Otherwise they lie in one leaf.
    pub(super) absent: Option<NodeId>,
}

#[derive(Default)]
struct Tier {
    /// How many nodes it has when the table is full.
    width: u64,
    nodes: BTreeMap<u64, Box<Node>>,
    dirty: BTreeSet<u64>,
}

pub(super) struct Table {
    length: u64,
    kind: TableKind,
    /// Leaves first; the last has the root alone.
    tiers: Vec<Tier>,
    root: Copies,
    /// Nodes to be stored anew when there is room: a copy is damaged, or lies on little-worn cells.
    stale: BTreeSet<NodeId>,
    /// Old copies of nodes, to which the root may still lead.
    superseded: Vec<PhysicalBlock>,
}

impl Table {
    pub(super) fn new(length: u64, kind: TableKind) -> Self {
        let narrower = |&width: &u64| (width > 1).then(|| width.div_ceil(CHILDREN));
        let widths = std::iter::successors(Some(length.div_ceil(LEAF_WORDS)), narrower);
        let tiers = widths.map(|width| Tier { width, ..Tier::default() }).collect();
        let (root, stale, superseded) = Default::default();
        Self { length, kind, tiers, root, stale, superseded }
    }

    pub(super) fn length(&self) -> u64 {
        self.length
    }

    pub(super) fn root(&self) -> Copies {
        self.root
    }

    fn root_id(&self) -> NodeId {
        NodeId { tier: self.tiers.len() - 1, index: 0 }
    }

    pub(super) fn is_dirty(&self) -> bool {
        !self.tiers[self.root_id().tier].dirty.is_empty()
    }

    /// The most blocks that saving takes after this many more words have changed.
    pub(super) fn blocks_to_save(&self, changes: u64) -> u64 {
        let nodes = |tier: &Tier| tier.width.min(changes.saturating_add(tier.dirty.len() as u64));
        self.tiers.iter().enumerate().map(|(at, tier)| copies_in(at) as u64 * nodes(tier)).sum()
    }

    fn node(&self, id: NodeId) -> Option<&Node> {
        self.tiers[id.tier].nodes.get(&id.index).map(|node| &**node)
    }

    /// Under an absent node, those of that node.
    pub(super) fn copies_of(&self, id: NodeId) -> Copies {
        if id == self.root_id() {
            return self.root;
        }
        match self.node(id.parent()) {
            Some(parent) => std::array::from_fn(|copy| Entry(parent[id.slots_in_parent()][copy])),
            None => self.copies_of(id.parent()),
        }
    }

    fn set_copies(&mut self, id: NodeId, copies: Copies) {
        if id == self.root_id() {
            self.root = copies;
        } else {
            self.node_mut(id.parent())[id.slots_in_parent()]
                .copy_from_slice(&copies.map(|it| it.0));
        }
    }

    /// The word that fills an absent node.
    fn filling(&self, id: NodeId) -> u64 {
        match self.copies_of(id) {
            _ if id.tier == 0 && self.kind == TableKind::Bits => 0,
            [Entry::EMPTY, Entry::EMPTY, Entry::EMPTY, Entry::EMPTY] => 0,
            [Entry::WRITTEN_OFF, ..] => Entry::WRITTEN_OFF.0,
            _ => Entry::LOST.0,
        }
    }

    /// The node, now dirty.
    fn node_mut(&mut self, id: NodeId) -> &mut Node {
        if self.tiers[id.tier].dirty.insert(id.index) {
            if self.node(id).is_none() {
                let left = self.length - id.words().start;
                let used = match id.tier.checked_sub(1) {
                    Some(below) => MOST_COPIES as u64 * left.div_ceil(NodeId::span(below)),
                    None => left,
                };
                let mut node = Box::new([0; LEAF_WORDS as usize]);
                node[..used.min(LEAF_WORDS) as usize].fill(self.filling(id));
                self.tiers[id.tier].nodes.insert(id.index, node);
            }
            if id != self.root_id() {
                self.node_mut(id.parent());
            }
        }
        self.tiers[id.tier].nodes.get_mut(&id.index).expect("a dirty node is in memory")
    }

    pub(super) fn get(&self, index: u64) -> u64 {
        let leaf = NodeId::holding(0, index);
        self.node(leaf).map_or_else(|| self.filling(leaf), |it| it[(index % LEAF_WORDS) as usize])
    }

    pub(super) fn word_mut(&mut self, index: u64) -> &mut u64 {
        &mut self.node_mut(NodeId::holding(0, index))[(index % LEAF_WORDS) as usize]
    }

    /// Makes every word of an absent node `marker`, which is an entry without a place.
    pub(super) fn fill_absent(&mut self, id: NodeId, marker: Entry) {
        if id == self.root_id() {
            self.node_mut(id);
            let is_used = |word: &&mut u64| **word != 0;
            self.node_mut(id).iter_mut().filter(is_used).for_each(|word| *word = marker.0);
        } else {
            self.node_mut(id.parent());
            self.supersede(id, [marker; MOST_COPIES]);
        }
    }

    fn supersede(&mut self, id: NodeId, copies: Copies) {
        let old = self.copies_of(id);
        self.superseded.extend(old.into_iter().filter_map(Entry::place));
        self.set_copies(id, copies);
        self.tiers[id.tier].dirty.remove(&id.index);
        self.stale.remove(&id);
    }

    /// The first piece of `words`, which are inside the table.
    pub(super) fn first_piece(&self, mut words: Range<u64>) -> Option<Piece> {
        while !words.is_empty() {
            let leaf = NodeId::holding(0, words.start);
            let in_leaf = words.start..words.end.min(leaf.words().end);
            if let Some(node) = self.node(leaf) {
                match in_leaf.clone().find(|index| node[(index % LEAF_WORDS) as usize] != 0) {
                    Some(start) => return Some(Piece { words: start..in_leaf.end, absent: None }),
                    None => words.start = in_leaf.end,
                }
                continue;
            }
            let path = (0..self.tiers.len()).map(|tier| NodeId::holding(tier, words.start));
            let absent = path.take_while(|&id| self.node(id).is_none());
            let inside = |id: NodeId| id.words().start..id.words().end.min(self.length);
            if self.filling(leaf) == 0 {
                words.start = absent.last()?.words().end;
                continue;
            }
            let is_covered =
                |&id: &NodeId| inside(id).start == words.start && inside(id).end <= words.end;
            let absent = absent.take_while(is_covered).last();
            return Some(Piece { words: absent.map_or(in_leaf, inside), absent });
        }
        None
    }

    pub(super) fn pieces(&self, words: Range<u64>) -> impl Iterator<Item = Piece> {
        let next = move |piece: &Piece| self.first_piece(piece.words.end..words.end);
        std::iter::successors(self.first_piece(words.clone()), next)
    }

    /// The piece's words that are not zero, as runs of equal ones.
    pub(super) fn runs_of(
        &self,
        piece: &Piece,
    ) -> impl Iterator<Item = (Range<u64>, u64)> + use<'_> {
        let Range { start, end } = piece.words;
        let leaf = NodeId::holding(0, start);
        let node = self.node(leaf);
        let filled = node.is_none().then(|| (start..end, self.filling(leaf)));
        let word =
            move |node: &Node, index: u64| (index..index + 1, node[(index % LEAF_WORDS) as usize]);
        let words =
            node.into_iter().flat_map(move |node| (start..end).map(move |it| word(node, it)));
        filled.into_iter().chain(words).filter(|&(_, word)| word != 0)
    }

    /// All words that are not zero, as runs of equal ones.
    pub(super) fn runs(&self) -> impl Iterator<Item = (Range<u64>, u64)> {
        self.pieces(0..self.length).flat_map(|piece| self.runs_of(&piece))
    }

    /// Each node that is in memory and has been stored, with its copies. They may be out of date.
    pub(super) fn stored_nodes(&self) -> Vec<(NodeId, Copies)> {
        let ids = (self.tiers.iter().enumerate())
            .flat_map(|(tier, it)| it.nodes.keys().map(move |&index| NodeId { tier, index }));
        let is_stored = |(_, copies): &(_, Copies)| copies.iter().any(|it| it.place().is_some());
        ids.map(|id| (id, self.copies_of(id))).filter(is_stored).collect()
    }

    pub(super) fn mark_stale(&mut self, id: NodeId) {
        self.stale.insert(id);
    }

    pub(super) fn stale_nodes(&self) -> usize {
        self.stale.len()
    }

    /// Dirties stale nodes for as long as `has_room` for one more change. Tells whether it did any.
    pub(super) fn dirty_stale(&mut self, has_room: impl Fn(&Self) -> bool) -> bool {
        let before = self.stale.len();
        // Those nearest the root stand for the most.
        while !self.stale.is_empty() && has_room(self) {
            self.stale.pop_last().into_iter().for_each(|id| _ = self.node_mut(id));
        }
        self.stale.len() < before
    }

    /// The physical blocks that the table holds.
    #[cfg(test)]
    pub(super) fn blocks_held(&self) -> usize {
        let inner = self.tiers[1..].iter().flat_map(|tier| tier.nodes.values());
        let copies = inner.flat_map(|node| node.iter().map(|&word| Entry(word))).chain(self.root);
        copies.filter_map(Entry::place).count() + self.superseded.len()
    }
}
