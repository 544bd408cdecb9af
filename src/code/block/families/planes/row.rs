//! One cell's row of a banded matrix over GF(2).

use crate::code::CannotMask;
use crate::code::block::bits::funnel;

/// The widths that a band can have.
pub(super) const BANDS: [u16; 5] = [64, 128, 256, 512, 1024];

/// The coefficients of the 64 B bits of a mask from `column` on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Row<const B: usize> {
    pub(super) bits: [u64; B],
    pub(super) column: u32,
}

impl<const B: usize> Row<B> {
    /// The row of a cell that holds this bit of the mask itself.
    #[inline(always)]
    pub(super) fn unit(column: usize) -> Self {
        Self { bits: std::array::from_fn(|word| u64::from(word == 0)), column: column as u32 }
    }

    /// Moves on to the first coefficient that is 1, and tells whether there is one.
    #[inline(always)]
    pub(super) fn skip_zeros(&mut self) -> bool {
        while self.bits[0] == 0 {
            if self.bits == [0; B] {
                return false;
            }
            self.bits = std::array::from_fn(|word| self.bits.get(word + 1).map_or(0, |&it| it));
            self.column = self.column.wrapping_add(64);
        }
        let zeros = self.bits[0].trailing_zeros();
        self.bits = std::array::from_fn(|word| {
            funnel(self.bits[word], self.bits.get(word + 1).map_or(0, |&it| it), zeros as usize)
        });
        self.column = self.column.wrapping_add(zeros);
        true
    }

    /// Reduces the equation "this row times the mask is `side`" until it starts in a column that
    /// has no pivot, and makes it that column's.
    #[inline(always)]
    pub(super) fn insert(
        mut self,
        side: bool,
        pivots: &mut [[u64; B]],
        sides: &mut [u8],
    ) -> Result<(), CannotMask> {
        let (mut side, sides) = (u8::from(side), &mut sides[..pivots.len()]);
        while self.skip_zeros() {
            let column = self.column as usize;
            if pivots[column][0] == 0 {
                (pivots[column], sides[column]) = (self.bits, side);
                return Ok(());
            }
            self.bits = std::array::from_fn(|word| self.bits[word] ^ pivots[column][word]);
            side ^= sides[column];
        }
        if side == 0 { Ok(()) } else { Err(CannotMask) }
    }
}

/// The bits of a mask from the latest column that was decided upwards, lowest first.
#[derive(Clone, Copy, Debug)]
pub(super) struct Known<const B: usize>(pub(super) [u64; B]);

impl<const B: usize> Known<B> {
    /// 0 or 1.
    #[inline(always)]
    pub(super) fn times(&self, row: &[u64; B]) -> u64 {
        u64::from((0..B).fold(0, |sum, word| sum ^ self.0[word] & row[word]).count_ones() & 1)
    }

    /// Goes on to the next lower column, whose bit is `side` plus `pivot` times the higher ones.
    /// A free column has a pivot of zeros.
    #[inline(always)]
    pub(super) fn decide(&mut self, pivot: &[u64; B], side: u64) {
        let carry = |word: usize| if word == 0 { 0 } else { self.0[word - 1] >> 63 };
        self.0 = std::array::from_fn(|word| self.0[word] << 1 | carry(word));
        self.0[0] |= side ^ self.times(pivot);
    }
}
