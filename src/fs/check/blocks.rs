//! Faults that show when the extents are held against the device and against one another.

use std::collections::BTreeMap;

use super::census::{Census, File};
use super::fault::{Fault, Remedy, Stage};
use crate::fs::numbers::{BlockNumber, InodeNumber, length};
use crate::fs::record::FIXED_BLOCKS;
use crate::fs::runs::{RunSet, steps};
use crate::fs::superblock::Superblock;

/// The blocks that extents claim, and those that more than one does.
pub(super) fn claims(files: &BTreeMap<InodeNumber, File<'_>>) -> (RunSet, RunSet) {
    let (mut claimed, mut shared) = (RunSet::default(), RunSet::default());
    for run in files.values().flat_map(File::extents).filter_map(|extent| extent.run()) {
        shared.extend(claimed.within(run.clone()));
        claimed.insert(run);
    }
    (claimed, shared)
}

/// Blocks in use that hold nothing worth keeping, given which are `needed`.
pub(super) fn leaked(census: &Census<'_>, needed: &RunSet) -> RunSet {
    let mut useless: RunSet = census.metadata.iter().chain(census.unreadable.iter()).collect();
    useless.remove(FIXED_BLOCKS);
    useless.without(needed)
}

pub(super) fn faults(census: &Census<'_>, files: &BTreeMap<InodeNumber, File<'_>>) -> Vec<Fault> {
    let (claimed, mut disputed) = claims(files);
    disputed.extend(census.nodes.iter().chain(census.metadata.iter()));
    let unreadable = census.unreadable.clone().without(&disputed);
    let superblock = census.superblock.as_ref().map_or(Superblock::LOST, |found| found.value);
    let empty = match superblock.has_unwritten_blocks {
        true => RunSet::default(),
        false => claimed.clone().without(&census.data).without(&disputed).without(&unreadable),
    };
    let kinds = [
        (&unreadable, "are unreadable", true),
        (&disputed, "lie in blocks that have another owner", false),
        (&empty, "lie in blocks that hold nothing", false),
    ];
    let mut faults = Vec::new();
    for (&inode, file) in files {
        for extent in file.extents() {
            let Some(run) = extent.run() else { continue };
            let in_file = |block| extent.blocks.start.plus(length(&(run.start..block)));
            for (bad, cause, free) in kinds {
                let parts = bad.within(run.clone());
                for part in parts.flat_map(|part| steps(census.device, part)) {
                    let blocks = in_file(part.start)..in_file(part.end);
                    let (first, last) = (blocks.start.offset(), blocks.end.offset() - 1);
                    let description = format!("bytes {first} to {last} {cause}");
                    let remedy = Remedy::Lose { inode, blocks, free };
                    faults.push(Fault::new(Stage::Blocks, description, remedy).damaging(inode));
                }
            }
        }
    }
    faults.extend(ownerless(census, claimed));
    faults
}

fn ownerless(census: &Census<'_>, mut owned: RunSet) -> Vec<Fault> {
    owned.extend(census.nodes.iter().chain([FIXED_BLOCKS]));
    let mut faults = Vec::new();
    for run in leaked(census, &owned).iter() {
        let description =
            format!("blocks {} to {} are in use for nothing", run.start.0, run.end.0 - 1);
        faults.push(Fault::new(Stage::Leaks, description, Remedy::Discard(run)));
    }
    for run in census.data.clone().without(&census.unreadable).without(&owned).iter() {
        let description =
            format!("blocks {} to {} hold data of no file", run.start.0, run.end.0 - 1);
        faults.push(Fault::new(Stage::Salvage, description, Remedy::Salvage(run)));
    }
    faults
}
