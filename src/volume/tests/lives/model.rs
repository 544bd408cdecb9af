//! What a volume should hold: files of whole blocks, each known by the number of its contents.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use crate::base::seeded::Generator;
use crate::code::block::{BLOCK_BYTES, Block};

/// Numbers a block's contents.
pub(super) type Version = u64;
pub(super) const ZEROS: Version = 0;
pub(super) const ONES: Version = 1;
/// A read gives an error.
pub(super) const UNREADABLE: Version = u64::MAX;

pub(super) fn contents(version: Version) -> Block {
    let mut block = [if version == ONES { 0xFF } else { 0 }; BLOCK_BYTES];
    if version > ONES {
        Generator::new(version).fill(&mut block);
        block[..8].copy_from_slice(&version.to_le_bytes());
    }
    block
}

/// Panics at data that nobody wrote.
pub(super) fn version_of(block: &Block) -> Version {
    let first = u64::from_le_bytes(block.as_chunks().0[0]);
    let version = if first == u64::MAX { ONES } else { first };
    assert!(contents(version) == *block, "a read gave wrong data");
    version
}

/// A disk is file 0.
pub(super) type Name = u64;

#[derive(Clone, Debug)]
pub(super) enum Operation {
    Create(Name),
    Write(Name, u64, Vec<Version>),
    Punch(Name, Range<u64>),
    Resize(Name, u64),
    Rename(Name, Name),
    Delete(Name),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct State(pub(super) BTreeMap<Name, Rc<Vec<Version>>>);

impl State {
    fn file(&mut self, name: Name) -> &mut Vec<Version> {
        Rc::make_mut(self.0.entry(name).or_default())
    }

    pub(super) fn after(&self, operation: &Operation) -> Self {
        let mut next = self.clone();
        match *operation {
            Operation::Create(name) => _ = next.file(name),
            Operation::Write(name, first, ref versions) => {
                let (file, first) = (next.file(name), first as usize);
                file.resize(file.len().max(first + versions.len()), ZEROS);
                file[first..][..versions.len()].copy_from_slice(versions);
            }
            Operation::Punch(name, ref blocks) => {
                next.file(name)[blocks.start as usize..blocks.end as usize].fill(ZEROS)
            }
            Operation::Resize(name, blocks) => next.file(name).resize(blocks as usize, ZEROS),
            Operation::Rename(from, to) => {
                let file = next.0.remove(&from);
                next.0.extend(file.map(|file| (to, file)));
            }
            Operation::Delete(name) => _ = next.0.remove(&name),
        }
        next
    }

    /// Whether an operation that leads from `before` to `after` can have stopped here.
    pub(super) fn lies_between(&self, before: &Self, after: &Self) -> bool {
        if !before.0.keys().eq(after.0.keys()) || !self.0.keys().eq(after.0.keys()) {
            return self == before || self == after;
        }
        self.0.iter().all(|(name, file)| {
            let ends = [&before.0[name], &after.0[name]];
            let is_either = |(index, version): (usize, &Version)| {
                ends.iter().any(|end| end.get(index).unwrap_or(&ZEROS) == version)
            };
            let (one, other) = (ends[0].len(), ends[1].len());
            (one.min(other)..=one.max(other)).contains(&file.len())
                && file.iter().enumerate().all(is_either)
        })
    }

    /// The blocks that were readable in `earlier` and are not now. Panics at any other difference.
    pub(super) fn losses_since(&self, earlier: &Self) -> Vec<(Name, u64)> {
        assert!(self.0.keys().eq(earlier.0.keys()), "files came or went");
        let mut losses = Vec::new();
        for (&name, file) in &self.0 {
            assert_eq!(file.len(), earlier.0[&name].len(), "the size of file {name}");
            for (index, (&now, &was)) in (0..).zip(file.iter().zip(earlier.0[&name].iter())) {
                assert!(
                    now == was || now == UNREADABLE,
                    "block {index} of file {name} has changed"
                );
                losses.extend((now != was).then_some((name, index)));
            }
        }
        losses
    }
}
