//! Scatters a mask's cells among the body's.
//!
//! A run of defects on a mask whose cells stood together would fix nearly all of it, and leave the
//! rest of the run no columns to work with.

use crate::base::seeded::{Fixed, Generator};

/// Each cell of the mask in turn changes places with one at or before it.
pub(super) struct Shuffle {
    /// Each mask cell, and the cell that it changes places with.
    swaps: Vec<(u32, u32)>,
    /// For each cell as stored, where it was before: in the body, or in the mask that follows.
    origins: Vec<u32>,
}

impl Shuffle {
    pub(super) fn new(layer: usize, body_cells: usize, mask_cells: usize) -> Self {
        let mut random = Generator::fixed(Fixed::MaskPlaces, layer as u64);
        let (first, end) = (body_cells as u32, (body_cells + mask_cells) as u32);
        let swap = |cell: u32| (cell, random.below(u64::from(cell) + 1) as u32);
        let swaps: Vec<(u32, u32)> = (first..end).map(swap).collect();
        let mut origins: Vec<u32> = (0..end).collect();
        swaps.iter().for_each(|&(one, other)| origins.swap(one as usize, other as usize));
        Self { swaps, origins }
    }

    /// Cells past the mask stay where they are.
    #[inline(always)]
    pub(super) fn origin(&self, cell: usize) -> usize {
        self.origins.get(cell).map_or(cell, |&origin| origin as usize)
    }

    /// In the order that shuffles; backwards, they undo that.
    #[inline(always)]
    pub(super) fn swaps(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> {
        self.swaps.iter().map(|&(one, other)| (one as usize, other as usize))
    }
}
