//! Faults of the directory tree: bad entries, files that no path leads to, and wrong counts.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::census::File;
use super::fault::{Fault, Remedy, Stage};
use crate::device::Device;
use crate::fs::directory::positions;
use crate::fs::numbers::{FileBlock, InodeNumber, ROOT, length};
use crate::fs::paths::printable;
use crate::fs::record::{Entry, Inode, Key};

/// What the sound entries say of one inode.
#[derive(Clone, Copy, Default)]
struct Names {
    count: u32,
    /// One of the entries; a directory has no other.
    entry: Option<Key>,
    subdirectories: u32,
}

pub(super) fn faults(device: &Device, files: &BTreeMap<InodeNumber, File<'_>>) -> Vec<Fault> {
    let mut faults = Vec::new();
    let names = count_names(device, files, &mut faults);
    faults.extend(cycles(files, &names));
    for (&number, file) in files {
        let Some(inode) = file.inode else { continue };
        let names = names.get(&number).copied().unwrap_or_default();
        let is_nameless = names.count == 0 && number != ROOT;
        if is_nameless && (inode.links > 0 || file.entries().next().is_some()) {
            let remedy = Remedy::Adopt(number, inode.kind);
            faults.push(Fault::new(Stage::Names, "no directory has it", remedy).about(number));
            continue;
        }
        let stored = file.extents().filter_map(|extent| extent.run());
        let data_blocks = stored.fold(0, |sum, run| FileBlock::END.0.min(sum + length(&run)));
        let (links, parent) = match inode.is_directory() {
            _ if is_nameless => (0, inode.parent),
            true => (names.subdirectories.saturating_add(2), names.entry.map_or(ROOT, Key::inode)),
            false => (names.count, InodeNumber::NONE),
        };
        let right = Inode { links, parent, data_blocks, ..inode };
        if inode != right {
            let description = "its count of links or blocks, or its parent, is wrong";
            let remedy = Remedy::ReplaceInode(number, Some(right));
            faults.push(Fault::new(Stage::Counts, description, remedy).about(number));
        }
    }
    faults
}

fn count_names(
    device: &Device,
    files: &BTreeMap<InodeNumber, File<'_>>,
    faults: &mut Vec<Fault>,
) -> FxHashMap<InodeNumber, Names> {
    let mut names = FxHashMap::<InodeNumber, Names>::default();
    for (&directory, file) in files {
        let mut seen = FxHashSet::default();
        for (key, entry) in file.entries() {
            let bad_entry = |what: &str, remedy| {
                let description = format!("its entry \"{}\" {what}", printable(entry.name));
                Fault::new(Stage::Entries, description, remedy).about(directory)
            };
            let Some(child) = files.get(&entry.inode) else {
                let fault = Fault::new(Stage::Entries, "it is lost", Remedy::RemoveItem(key));
                faults.push(fault.damaging(entry.inode));
                continue;
            };
            // Without an inode, the earlier stages have yet to decide what becomes of it.
            let Some(inode) = child.inode else { continue };
            let counted = names.entry(entry.inode).or_default();
            if !positions(device, entry.name).contains(&key.offset()) || !seen.insert(entry.name) {
                faults.push(bad_entry("is out of place", Remedy::RemoveItem(key)));
            } else if entry.inode == ROOT || inode.is_directory() && counted.count > 0 {
                faults.push(bad_entry("is a directory's second name", Remedy::RemoveItem(key)));
            } else {
                (counted.count, counted.entry) = (counted.count.saturating_add(1), Some(key));
                let parent = names.entry(directory).or_default();
                parent.subdirectories =
                    parent.subdirectories.saturating_add(inode.is_directory().into());
                if entry.kind != inode.kind {
                    let right = Entry { kind: inode.kind, ..entry }.encode();
                    faults.push(bad_entry("has the wrong type", Remedy::PutItem(key, right)));
                }
            }
        }
    }
    names
}

/// Every directory has at most one parent by now, so climbing from each finds every cycle once.
fn cycles(
    files: &BTreeMap<InodeNumber, File<'_>>,
    names: &FxHashMap<InodeNumber, Names>,
) -> Vec<Fault> {
    let (mut faults, mut climbed_from) = (Vec::new(), FxHashMap::default());
    for (&start, _) in files.iter().filter(|(_, file)| file.entries().next().is_some()) {
        let mut number = start;
        while let Some(entry) = names.get(&number).and_then(|names| names.entry) {
            if let Some(&earlier) = climbed_from.get(&number) {
                if earlier == start {
                    let remedy = Remedy::RemoveItem(entry);
                    let fault = Fault::new(Stage::Entries, "it is its own ancestor", remedy);
                    faults.push(fault.about(number));
                }
                break;
            }
            climbed_from.insert(number, start);
            number = entry.inode();
        }
    }
    faults
}
