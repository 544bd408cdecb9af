//! Faults that show in the items of a single file.

use std::collections::BTreeMap;

use super::census::File;
use super::fault::{Fault, Remedy, Stage};
use crate::device::Device;
use crate::fs::namespace::target_keys;
use crate::fs::numbers::{FileBlock, InodeNumber, MAX_FILE_BYTES, ROOT};
use crate::fs::record::{Extent, Inode, Key, Kind, MAX_VALUE_BYTES, Part, Place};
use crate::fs::xattr;

pub(super) fn faults(device: &Device, files: &BTreeMap<InodeNumber, File<'_>>) -> Vec<Fault> {
    let mut faults = Vec::new();
    let no_root = File::default();
    let root = (!files.contains_key(&ROOT)).then_some((&ROOT, &no_root));
    for (&number, file) in root.into_iter().chain(files) {
        let mut report = |description: &str, remedy| {
            faults.push(Fault::new(Stage::Items, description, remedy).damaging(number));
        };
        match file.inode.filter(|inode| number != ROOT || inode.is_directory()) {
            Some(inode) => examine(device, number, &inode, file, &mut report),
            None => match revival(number, file) {
                Some(remedy) => report("its inode is lost: owner, mode, size and times", remedy),
                None => file.items.iter().for_each(|&(key, _)| {
                    report("only a fragment of it is left", Remedy::RemoveItem(key));
                }),
            },
        }
    }
    faults
}

/// Tells the kind of a file from what is left of it.
fn revival(inode: InodeNumber, file: &File<'_>) -> Option<Remedy> {
    let (kind, size_bytes) = if inode == ROOT || file.entries().next().is_some() {
        (Kind::Directory, 0)
    } else if let Some(last) = file.extents().next_back() {
        (Kind::File, last.blocks.end.offset().min(MAX_FILE_BYTES))
    } else {
        // Only a short last piece proves that no more followed.
        let length = target(inode, file).map(|bytes| bytes.len());
        (Kind::Symlink, length.filter(|length| length % MAX_VALUE_BYTES != 0)? as u64)
    };
    Some(Remedy::Revive { inode, kind, size_bytes })
}

/// The pieces joined, if they are numbered from `first` on without a gap.
fn joined(first: Key, pieces: &[(Key, &[u8])]) -> Option<Vec<u8>> {
    let is_gapless = pieces.iter().zip(first.0..).all(|((key, _), expected)| key.0 == expected);
    is_gapless.then(|| pieces.iter().flat_map(|(_, piece)| *piece).copied().collect())
}

fn target(number: InodeNumber, file: &File<'_>) -> Option<Vec<u8>> {
    let (keys, pieces) = (target_keys(number), file.part(Part::Target));
    joined(*keys.start(), pieces).filter(|_| pieces.last().is_some_and(|it| keys.contains(&it.0)))
}

fn examine(
    device: &Device,
    number: InodeNumber,
    inode: &Inode,
    file: &File<'_>,
    report: &mut impl FnMut(&str, Remedy),
) {
    let owners =
        [(Part::Target, Kind::Symlink), (Part::Entry, Kind::Directory), (Part::Extent, Kind::File)];
    for (part, _) in owners.into_iter().filter(|&(_, kind)| kind != inode.kind) {
        for &(key, _) in file.part(part) {
            report("it has a record that does not suit its type", Remedy::RemoveItem(key));
        }
    }
    if inode.kind == Kind::Symlink
        && target(number, file).is_none_or(|target| target.len() as u64 != inode.size_bytes)
    {
        report("its target is lost", Remedy::ReplaceInode(number, None));
    }
    let keys_around = |item: &(Key, &[u8])| xattr::pieces_around(item.0);
    for pieces in file.part(Part::Xattr).chunk_by(|a, b| keys_around(a) == keys_around(b)) {
        let keys = keys_around(&pieces[0]);
        let is_whole = joined(*keys.start(), pieces).is_some_and(|bytes| {
            let expected = xattr::parse(&bytes).and_then(|it| xattr::keys_of(device, number, it.0));
            expected.is_ok_and(|expected| expected == keys)
        });
        for &(key, _) in pieces.iter().filter(|_| !is_whole) {
            report("a piece of an extended attribute is useless", Remedy::RemoveItem(key));
        }
    }
    let mut covered_end = FileBlock::FIRST;
    for extent in file.extents().filter(|_| inode.kind == Kind::File) {
        if extent.blocks.start < covered_end {
            let rest = Extent { blocks: covered_end..extent.blocks.end, place: Place::Lost };
            report("two of its extents overlap", Remedy::PutItem(rest.key(number), rest.encode()));
        }
        covered_end = extent.blocks.end;
    }
}
