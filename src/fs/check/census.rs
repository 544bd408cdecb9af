//! All that can be read of a filesystem, without judging it.

use std::collections::BTreeMap;

use crate::device::{Content, Device};
use crate::fs::error::Result;
use crate::fs::mirror::{Address, Copies, Found};
use crate::fs::numbers::InodeNumber;
use crate::fs::record::{self, Entry, Extent, Inode, Key, Keys, Part};
use crate::fs::runs::{Run, RunSet};
use crate::fs::superblock::Superblock;
use crate::fs::tree::{Link, Node, stray_leaves, walk};

pub(super) struct Census<'a> {
    pub(super) device: &'a Device,
    pub(super) superblock: Option<Found<Superblock>>,
    /// By their lowest key, with those whose parents are lost. Their ranges do not overlap.
    pub(super) leaves: BTreeMap<Key, Node>,
    /// The blocks of those leaves and of the interior nodes that can be reached.
    pub(super) nodes: RunSet,
    pub(super) lost_nodes: Vec<Link>,
    pub(super) degraded_nodes: Vec<Link>,
    /// Nodes that must move, because one of their blocks has been put to another use.
    pub(super) displaced_nodes: Vec<Address>,
    /// The blocks in which the device holds file data, readable or not.
    pub(super) data: RunSet,
    pub(super) metadata: RunSet,
    /// Data that cannot be read, and blocks of which the device no longer knows what they held.
    pub(super) unreadable: RunSet,
}

impl<'a> Census<'a> {
    /// `failed_reads` may be older than the last changes, as long as those wrote no data.
    pub(super) fn take(device: &'a Device, failed_reads: &RunSet) -> Result<Self> {
        let blocks_with = |content| RunSet::holding(device, content);
        let (data, mut unreadable) = (blocks_with(Content::Data), blocks_with(Content::Lost));
        unreadable.extend(failed_reads.iter().flat_map(|run| data.within(run)));
        let mut census = Self {
            device,
            superblock: Superblock::read(device)?,
            leaves: BTreeMap::new(),
            nodes: RunSet::default(),
            lost_nodes: Vec::new(),
            degraded_nodes: Vec::new(),
            displaced_nodes: Vec::new(),
            data,
            metadata: blocks_with(Content::Metadata),
            unreadable,
        };
        walk(device, Copies::Both, |visit| {
            match visit.found {
                Some(found) => {
                    census.add_node(&found.value);
                    census.degraded_nodes.extend(found.is_degraded.then(|| visit.link.clone()));
                }
                None => census.lost_nodes.push(visit.link.clone()),
            }
            Ok(())
        })?;
        if !census.lost_nodes.is_empty() {
            stray_leaves(device, &census.nodes.clone(), |leaf| {
                let (low, high) = leaf.keys().into_inner();
                let before = census.leaves.range(..=high).next_back();
                if before.is_none_or(|(_, before)| *before.keys().end() < low) {
                    census.add_node(leaf);
                }
                Ok(())
            })?;
        }
        Ok(census)
    }

    fn add_node(&mut self, node: &Node) {
        let is_taken = |run: Run| self.nodes.overlaps(run.clone()) || self.data.overlaps(run);
        if node.address() != Link::ROOT.address && node.address().runs().into_iter().any(is_taken) {
            self.displaced_nodes.push(node.address());
        }
        self.nodes.extend(node.address().runs());
        if node.level() == 0 {
            self.leaves.insert(*node.keys().start(), node.clone());
        }
    }

    /// The ranges of keys for which no leaf answers.
    pub(super) fn gaps(&self) -> Vec<Keys> {
        let (mut gaps, mut next) = (Vec::new(), Some(*Key::ALL.start()));
        for (low, high) in self.leaves.values().map(|leaf| leaf.keys().into_inner()) {
            gaps.extend(next.filter(|&next| next < low).map(|next| next..=Key(low.0 - 1)));
            next = high.0.checked_add(1).map(Key);
        }
        gaps.extend(next.map(|next| next..=*Key::ALL.end()));
        gaps
    }

    /// By inode number.
    pub(super) fn files(&self) -> BTreeMap<InodeNumber, File<'_>> {
        let mut files = BTreeMap::<InodeNumber, File<'_>>::new();
        for (key, value) in self.leaves.values().flat_map(Node::items) {
            let file = files.entry(key.inode()).or_default();
            match key.part() {
                Some(Part::Inode) => file.inode = record::decode(value).ok(),
                _ => file.items.push((key, value)),
            }
        }
        files
    }
}

/// What is left of one file. Its items are valid each by itself, as their leaves are.
#[derive(Default)]
pub(super) struct File<'a> {
    pub(super) inode: Option<Inode>,
    /// All but the inode, in order.
    pub(super) items: Vec<(Key, &'a [u8])>,
}

impl<'a> File<'a> {
    pub(super) fn part(&self, part: Part) -> &[(Key, &'a [u8])] {
        let start = |code: u8| {
            self.items.partition_point(|(key, _)| key.part().is_some_and(|it| (it as u8) < code))
        };
        &self.items[start(part as u8)..start(part as u8 + 1)]
    }

    pub(super) fn extents(&self) -> impl DoubleEndedIterator<Item = Extent> {
        self.part(Part::Extent).iter().filter_map(|&(key, value)| Extent::decode(key, value).ok())
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (Key, Entry<'a>)> {
        let items = self.part(Part::Entry).iter();
        items.filter_map(|&(key, value)| Some((key, Entry::decode(value).ok()?)))
    }
}
