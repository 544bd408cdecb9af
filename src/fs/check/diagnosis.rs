//! Gathers the faults of every kind from a census.

use std::collections::BTreeMap;

use super::census::{Census, File};
use super::fault::{Fault, Remedy, Stage};
use super::{blocks, items, names, rebuild};
use crate::device::LogicalBlock;
use crate::fs::mirror::Address;
use crate::fs::numbers::InodeNumber;
use crate::fs::paths::Paths;
use crate::fs::record::{Inode, Key, Part};
use crate::fs::superblock::Superblock;

pub(super) struct Diagnosis<'a> {
    pub(super) files: BTreeMap<InodeNumber, File<'a>>,
    /// In the order of their stages.
    pub(super) faults: Vec<Fault>,
}

impl<'a> Diagnosis<'a> {
    pub(super) fn new(census: &'a Census<'a>) -> Self {
        let files = census.files();
        let mut faults = tree_faults(census, &files);
        faults.extend(superblock_fault(census, &files));
        faults.extend(items::faults(census.device, &files));
        faults.extend(blocks::faults(census, &files));
        faults.extend(names::faults(census.device, &files));
        if !census.lost_nodes.is_empty() {
            // Wrong counts and leaked blocks follow from that, and would only bury it.
            faults.retain(|fault| !matches!(fault.stage, Stage::Counts | Stage::Leaks));
        }
        faults.sort_by_key(|fault| fault.stage);
        Self { files, faults }
    }

    pub(super) fn paths(&self) -> Paths {
        let mut paths = Paths::default();
        for (&number, file) in &self.files {
            file.entries().for_each(|(_, entry)| paths.add(number, entry));
        }
        paths
    }
}

fn tree_faults(census: &Census<'_>, files: &BTreeMap<InodeNumber, File<'_>>) -> Vec<Fault> {
    let lost = |description: String| Fault::new(Stage::Tree, description, Remedy::RebuildTree);
    let mut faults = Vec::new();
    for link in &census.lost_nodes {
        let block = link.address.first().0;
        faults.push(lost(format!("both copies of the metadata in block {block} are lost")));
    }
    for Address([LogicalBlock(first), LogicalBlock(second)]) in &census.displaced_nodes {
        faults.push(lost(format!("the metadata in blocks {first} and {second} shares a block")));
    }
    for link in &census.degraded_nodes {
        let description =
            format!("one copy of the metadata in block {} is bad", link.address.first().0);
        faults.push(Fault::new(Stage::Copies, description, Remedy::RewriteNode(link.clone())));
    }
    for (gap, extents) in rebuild::lost_extents(census, files) {
        for (number, _) in extents {
            faults.push(lost("the place of some of its data is lost".into()).damaging(number));
        }
        let number = gap.start().inode();
        let entries = Key::onwards(number, Part::Entry, 0);
        if files.get(&number).and_then(|file| file.inode).is_some_and(|it| it.is_directory())
            && gap.start() <= entries.end()
            && entries.start() <= gap.end()
        {
            faults.push(lost("some of its entries may be lost".into()).damaging(number));
        }
    }
    faults
}

fn superblock_fault(census: &Census<'_>, files: &BTreeMap<InodeNumber, File<'_>>) -> Option<Fault> {
    let inodes = || files.values().filter_map(|file| file.inode);
    let has_right_totals = |stored: Superblock| {
        stored.inodes == inodes().count() as u64
            && stored.unfinished_inodes == inodes().filter(Inode::is_unfinished).count() as u64
            && files.keys().next_back().is_none_or(|&last| last < stored.next_inode)
    };
    let (stage, description) = match &census.superblock {
        None => (Stage::Copies, "both copies of the superblock are lost"),
        Some(found) if found.is_degraded => (Stage::Copies, "one copy of the superblock is bad"),
        Some(found) if has_right_totals(found.value) => return None,
        Some(_) => (Stage::Counts, "the superblock's totals are wrong"),
    };
    Some(Fault::new(stage, description, Remedy::RewriteSuperblock))
}
