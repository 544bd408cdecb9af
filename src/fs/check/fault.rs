//! What is wrong with a filesystem, and what would put it right.

use std::collections::BTreeMap;
use std::ops::Range;

use super::census::{Census, File};
use super::rebuild;
use crate::fs::mirror::Address;
use crate::fs::paths::Paths;
use crate::fs::record::{Inode, Key, Kind, Part};
use crate::fs::runs::Run;
use crate::fs::superblock::Superblock;
use crate::fs::tree::Link;

/// The order of repair. A remedy may take for granted that no earlier stage has a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    Tree,
    Leaks,
    Items,
    Blocks,
    Entries,
    Names,
    Salvage,
    Counts,
    Copies,
}

pub(super) enum Remedy {
    RebuildTree,
    Discard(Run),
    RemoveItem(Key),
    PutItem(Key, Vec<u8>),
    ReplaceInode(u64, Option<Inode>),
    /// Makes an inode for a file of which only other items are left.
    Revive {
        inode: u64,
        kind: Kind,
        size_bytes: u64,
    },
    /// Marks blocks of one extent as lost, and frees them if they are this file's alone.
    Lose {
        inode: u64,
        blocks: Range<u64>,
        free: bool,
    },
    /// Names a file in lost+found.
    Adopt(u64, Kind),
    /// Keeps readable data that belongs to no file in lost+found.
    Salvage(Run),
    RewriteNode(Link),
    RewriteSuperblock,
}

pub(super) struct Fault {
    pub(super) stage: Stage,
    pub(super) remedy: Remedy,
    pub(super) inode: Option<u64>,
    /// The file has lost something that no remedy brings back.
    pub(super) is_loss: bool,
    pub(super) description: String,
}

impl Fault {
    pub(super) fn new(stage: Stage, description: impl Into<String>, remedy: Remedy) -> Self {
        Self { stage, remedy, inode: None, is_loss: false, description: description.into() }
    }

    pub(super) fn about(self, number: u64) -> Self {
        Self { inode: Some(number), ..self }
    }

    pub(super) fn damaging(self, number: u64) -> Self {
        Self { is_loss: true, ..self.about(number) }
    }
}

pub(super) struct Diagnosis<'a> {
    pub(super) files: BTreeMap<u64, File<'a>>,
    /// In the order of their stages.
    pub(super) faults: Vec<Fault>,
}

impl<'a> Diagnosis<'a> {
    pub(super) fn new(census: &'a Census<'a>) -> Self {
        let files = census.files();
        let mut faults = tree_faults(census, &files);
        faults.extend(superblock_fault(census, &files));
        faults.extend(super::items::faults(census.device, &files));
        faults.extend(super::blocks::faults(census, &files));
        faults.extend(super::names::faults(census.device, &files));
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

fn tree_faults(census: &Census<'_>, files: &BTreeMap<u64, File<'_>>) -> Vec<Fault> {
    let lost = |description: String| Fault::new(Stage::Tree, description, Remedy::RebuildTree);
    let mut faults = Vec::new();
    for link in &census.lost_nodes {
        let block = link.address.first();
        faults.push(lost(format!("both copies of the metadata in block {block} are lost")));
    }
    for Address([first, second]) in &census.displaced_nodes {
        faults.push(lost(format!("the metadata in blocks {first} and {second} shares a block")));
    }
    for link in &census.degraded_nodes {
        let description =
            format!("one copy of the metadata in block {} is bad", link.address.first());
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

fn superblock_fault(census: &Census<'_>, files: &BTreeMap<u64, File<'_>>) -> Option<Fault> {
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
