//! Which defective cells are forced in a plane, and which only prefer a value, given the planes above.

use crate::cell::Defect;
use crate::code::block::bits;

/// Defects are handled this many at a time.
pub(super) const GROUP: usize = 16;

/// A cell that must hold one value in the current plane: twice the cell, plus the value.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub(in crate::code::block::families::planes) struct Forced(u32);

/// An entry of a list of cells.
pub(in crate::code::block::families::planes) trait Listed:
    Copy
{
    fn cell(self) -> usize;
    fn moved_to(self, cell: usize) -> Self;
}

impl Listed for Forced {
    fn cell(self) -> usize {
        self.0 as usize / 2
    }

    fn moved_to(self, cell: usize) -> Self {
        Self(2 * cell as u32 + self.0 % 2)
    }
}

impl Forced {
    pub(in crate::code::block::families::planes) fn value(self) -> bool {
        self.0 & 1 == 1
    }

    /// Whether `words`, which start at `first_cell`, have the other value in this cell.
    pub(in crate::code::block::families::planes) fn differs_from(
        self,
        words: &[u64],
        first_cell: usize,
    ) -> bool {
        bits::bit(words, self.cell() - first_cell) != u64::from(self.value())
    }
}

/// A cell that can hold both values, but has more levels left under one of them: 256 times the
/// cell, plus what a 1 costs the lower planes beyond a 0, as a signed byte.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub(in crate::code::block::families::planes) struct Preferred(u32);

impl Listed for Preferred {
    fn cell(self) -> usize {
        self.0 as usize / 256
    }

    fn moved_to(self, cell: usize) -> Self {
        Self(256 * cell as u32 + self.0 % 256)
    }
}

impl Preferred {
    pub(in crate::code::block::families::planes) fn cost_of_one(self) -> i32 {
        (self.0 as i8).into()
    }
}

/// A number's bits as a float, shifted right by this, are its logarithm: straight between powers of
/// two, in the coarsest steps that tell the counts of levels in plane `bit` apart, at most eighths.
pub(super) fn logarithm_shift(bit: usize) -> u32 {
    f32::MANTISSA_DIGITS - bit.clamp(1, 4) as u32
}

/// The defects, in whole groups, each with the bits of its level that are settled so far.
#[derive(Default)]
pub(in crate::code::block::families::planes) struct Prefixes {
    pub(super) cells: Vec<u32>,
    /// From the lowest byte up: the range's min, its max, and the settled bits.
    pub(super) states: Vec<u32>,
}

impl Prefixes {
    #[inline(always)]
    pub(in crate::code::block::families::planes) fn reset(&mut self, defects: &[Defect]) {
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

    /// Counts the cells that prefer a value into `preferred`, which has room for all.
    #[inline(always)]
    pub(super) fn find_preferred(&self, bit: usize, preferred: &mut [Preferred]) -> usize {
        let logarithm = |levels: i32| (levels as f32).to_bits() >> logarithm_shift(bit);
        let mut count = 0;
        for (&cell, state) in self.cells.iter().zip(&self.states) {
            let [min, max, settled, _] = state.to_le_bytes().map(i32::from);
            let lowest_with_one = settled | 1 << bit;
            let [zeros, ones] =
                [lowest_with_one - min, max + 1 - lowest_with_one].map(|it| it.min(1 << bit));
            let cost = logarithm(zeros).wrapping_sub(logarithm(ones)) & 0xFF;
            preferred[count] = Preferred(cell << 8 | cost);
            count += usize::from((zeros.min(ones) > 0) & (cost != 0));
        }
        count
    }
}
