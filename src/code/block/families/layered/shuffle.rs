//! Scatters a layer's last cells, those of its mask at least, among the others.
//!
//! A run of defects on a mask whose cells stood together would fix nearly all of it, and leave the
//! rest of the run no columns to work with.

use crate::base::seeded::{Fixed, Generator};
use crate::cell::Defect;

/// Runs give each defect at least so many further ones in its word. A small tile has less by chance.
const RUN_PAIRS: f64 = 0.3;

/// Whether defects share words more often than independent ones do, in blocks of so many cells.
pub(in crate::code::block) fn has_runs<'a>(
    blocks: impl Iterator<Item = &'a [Defect]>,
    cells: usize,
) -> bool {
    let pairs = |count: usize| (count * count.saturating_sub(1)) as f64;
    let surplus = |defects: &[Defect]| {
        let words = defects.chunk_by(|one, other| one.cell / 64 == other.cell / 64);
        let by_chance = pairs(defects.len()) * 63.0 / cells as f64;
        words.map(|it| pairs(it.len())).sum::<f64>() - by_chance - RUN_PAIRS * defects.len() as f64
    };
    blocks.map(surplus).sum::<f64>() > 0.0
}

/// Each of those cells in turn changes places with one at or before it.
pub(in crate::code::block) struct Shuffle {
    /// Each cell that moves, and the cell that it changes places with.
    swaps: Vec<(u32, u32)>,
    /// For each cell as stored, where it was before.
    origins: Vec<u32>,
}

impl Shuffle {
    pub(in crate::code::block) fn new(layer: usize, first: usize, end: usize) -> Self {
        let mut random = Generator::fixed(Fixed::Shuffle, layer as u64);
        let (first, end) = (first as u32, end as u32);
        let swap = |cell: u32| (cell, random.below(u64::from(cell) + 1) as u32);
        let swaps: Vec<(u32, u32)> = (first..end).map(swap).collect();
        let mut origins: Vec<u32> = (0..end).collect();
        swaps.iter().for_each(|&(one, other)| origins.swap(one as usize, other as usize));
        Self { swaps, origins }
    }

    /// Cells past the end stay where they are.
    #[inline(always)]
    pub(in crate::code::block) fn origin(&self, cell: usize) -> usize {
        self.origins.get(cell).map_or(cell, |&origin| origin as usize)
    }

    #[inline(always)]
    pub(in crate::code::block) fn origins(&self) -> impl Iterator<Item = usize> {
        self.origins.iter().map(|&origin| origin as usize)
    }

    /// In the order that shuffles; backwards, they undo that.
    #[inline(always)]
    pub(in crate::code::block) fn swaps(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> {
        self.swaps.iter().map(|&(one, other)| (one as usize, other as usize))
    }
}
