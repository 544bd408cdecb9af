//! The bits that a `corrupt` fault flips, and keeping them off the medium.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::base::seeded::Generator;
use crate::fs::InodeNumber;

/// For each byte that differs, its offset and the bits.
pub(super) struct Flips(BTreeMap<u64, u8>);

impl Flips {
    /// `count` different bits of `bytes`, or all if they are fewer.
    pub(super) fn draw(bytes: Range<u64>, count: u64, seed: u64) -> Self {
        let (mut generator, mut chosen) = (Generator::stream(seed, 1), BTreeSet::new());
        let bits = bytes.end.saturating_sub(bytes.start).saturating_mul(8);
        // Floyd's way to draw without replacement.
        for bound in bits.saturating_sub(count)..bits {
            if !chosen.insert(generator.below(bound + 1)) {
                chosen.insert(bound);
            }
        }
        let mut masks = BTreeMap::new();
        chosen
            .into_iter()
            .for_each(|bit| *masks.entry(bytes.start + bit / 8).or_default() |= 1 << (bit % 8));
        Self(masks)
    }

    pub(super) fn within(&self, bytes: Range<u64>) -> Vec<(u64, u8)> {
        self.0.range(bytes).map(|(&offset, &mask)| (offset, mask)).collect()
    }
}

/// The bytes on each side of a flipped one that tell whether a program has written over it.
const MARGIN_BYTES: usize = 4;

/// The flipped bytes that have gone into the page cache. When a program changes another part of
/// such a page, the kernel writes all of it back.
#[derive(Default)]
pub(super) struct CachedFlips(BTreeMap<(InodeNumber, u64), Served>);

struct Served {
    mask: u8,
    /// Each ends, or starts, with the flipped byte.
    before: Vec<u8>,
    after: Vec<u8>,
}

impl CachedFlips {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn record(
        &mut self,
        inode: InodeNumber,
        start: u64,
        data: &[u8],
        masks: &BTreeMap<u64, u8>,
    ) {
        self.forget(inode, start..start + data.len() as u64);
        for (&offset, &mask) in masks {
            let at = (offset - start) as usize;
            let before = data[at.saturating_sub(MARGIN_BYTES)..=at].to_vec();
            let after = data[at..data.len().min(at + 1 + MARGIN_BYTES)].to_vec();
            self.0.insert((inode, offset), Served { mask, before, after });
        }
    }

    pub(super) fn forget(&mut self, inode: InodeNumber, bytes: Range<u64>) {
        self.0.extract_if((inode, bytes.start)..(inode, bytes.end), |_, _| true).for_each(drop);
    }

    /// Pages that are written back, with the flips undone; `None` if they have none. A byte counts
    /// as the program's own if it has changed, or if its neighbours on both sides have.
    pub(super) fn undo(&self, inode: InodeNumber, start: u64, data: &[u8]) -> Option<Vec<u8>> {
        let mut restored = None;
        for (&(_, offset), served) in
            self.0.range((inode, start)..(inode, start + data.len() as u64))
        {
            let at = (offset - start) as usize;
            let Served { mask, before, after } = served;
            let is_as_served = before.len() > 1 && data[..=at].ends_with(before)
                || after.len() > 1 && data[at..].starts_with(after)
                || data[at..=at] == *before && before == after;
            if is_as_served {
                restored.get_or_insert_with(|| data.to_vec())[at] ^= mask;
            }
        }
        restored
    }
}
