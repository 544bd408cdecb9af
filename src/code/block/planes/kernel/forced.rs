//! Which defective cells are forced in a plane, given the planes above.

use crate::cell::Defect;
use crate::code::block::bits;

/// Defects are handled this many at a time.
pub(super) const GROUP: usize = 16;

/// A cell that must hold one value in the current plane: twice the cell, plus the value.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub(in crate::code::block::planes) struct Forced(u32);

impl Forced {
    pub(in crate::code::block::planes) fn cell(self) -> usize {
        self.0 as usize / 2
    }

    pub(in crate::code::block::planes) fn value(self) -> bool {
        self.0 & 1 == 1
    }

    /// Whether `words`, which start at `first_cell`, have the other value in this cell.
    pub(in crate::code::block::planes) fn differs_from(
        self,
        words: &[u64],
        first_cell: usize,
    ) -> bool {
        bits::bit(words, self.cell() - first_cell) != u64::from(self.value())
    }
}

/// The defects, in whole groups, each with the bits of its level that are settled so far.
#[derive(Default)]
pub(in crate::code::block::planes) struct Prefixes {
    pub(super) cells: Vec<u32>,
    /// From the lowest byte up: the range's min, its max, and the settled bits.
    pub(super) states: Vec<u32>,
}

impl Prefixes {
    #[inline(always)]
    pub(in crate::code::block::planes) fn reset(&mut self, defects: &[Defect]) {
        /// A range of all levels is never forced.
        const FILLER: u32 = 0xFF00;
        let state = |it: &Defect| u32::from(it.range.min()) | u32::from(it.range.max()) << 8;
        self.cells.clear();
        self.cells.extend(defects.iter().map(|defect| defect.cell));
        self.cells.resize(defects.len().next_multiple_of(GROUP), 0);
        self.states.clear();
        self.states.extend(defects.iter().map(state));
        self.states.resize(self.cells.len(), FILLER);
    }

    /// Counts the forced cells into `forced`, which has room for all.
    #[inline(always)]
    pub(super) fn find_forced(
        &mut self,
        bit: usize,
        above: Option<&[u64]>,
        forced: &mut [Forced],
    ) -> usize {
        let mut count = 0;
        for (&cell, state) in self.cells.iter().zip(&mut self.states) {
            if let Some(above) = above {
                *state |= (bits::bit(above, cell as usize) as u32) << (16 + bit + 1);
            }
            let [min, max, settled, _] = state.to_le_bytes();
            let lowest_with_one = settled | 1 << bit;
            // A branch here would be guessed wrong half the time.
            forced[count] = Forced(2 * cell + u32::from(min >= lowest_with_one));
            count += usize::from((min >= lowest_with_one) | (max < lowest_with_one));
        }
        count
    }
}
