//! Solves a plane's hard equations over GF(2), in time linear in their number.
//!
//! Banded equations, B words wide, are reduced first, each to a pivot column of its own. The few
//! dense ones, from forced parity cells, are then reduced to the free columns and fix some of those.

use super::kernel::{Equation, Kernel, Sorted};
use super::row::{Known, Row};
use crate::base::seeded::Generator;
use crate::code::CannotMask;
use crate::code::block::bits::{bit, dot, first_set, xor_into};

#[derive(Default)]
pub(super) struct Solver {
    /// Those that are one word wide.
    pub(super) equations: Vec<Equation>,
    sorted: Sorted,
    /// For each column, the B words of the equation that starts there; zero if the column is free.
    pub(super) pivots: Vec<u64>,
    /// Each pivot equation's right side.
    pub(super) sides: Vec<u8>,
    /// The values of the free columns, one bit each.
    pub(super) free: Vec<u64>,
    /// The reduced dense equations, back to back, each with B spare words for shifted rows.
    dense: Vec<u64>,
    /// Each dense equation's pivot column and right side.
    dense_pivots: Vec<(usize, bool)>,
    /// A bit for each column that has a banded pivot. Only dense equations need it.
    has_pivot: Vec<u64>,
}

impl Solver {
    /// Starts on a mask of `columns` bits, whose free ones are drawn at random.
    #[inline(always)]
    pub(super) fn reset<const B: usize>(&mut self, columns: usize, random: &mut Generator) {
        self.pivots.clear();
        self.pivots.resize(columns * B, 0);
        self.sides.clear();
        self.sides.resize(columns, 0);
        self.free.clear();
        self.free.extend((0..columns.div_ceil(64)).map(|_| random.word()));
        self.dense.clear();
        self.dense_pivots.clear();
        self.has_pivot.clear();
    }

    /// Takes all the banded equations: rows, each with its right side, in two lists.
    #[inline(always)]
    pub(super) fn reduce_banded<const B: usize>(
        &mut self,
        kernel: Kernel,
        some: impl ExactSizeIterator<Item = (Row<B>, bool)>,
        more: impl ExactSizeIterator<Item = (Row<B>, bool)>,
    ) -> Result<(), CannotMask> {
        let Self { sorted, pivots, sides, .. } = self;
        if B > 1 {
            return kernel.reduce_wide(some.chain(more), sorted, pivots.as_chunks_mut().0, sides);
        }
        let equation = |(row, side): (Row<B>, bool)| Equation {
            coefficients: row.bits[0],
            start: row.column,
            side,
        };
        self.equations.resize(some.len() + more.len(), Equation::default());
        let (first, second) = self.equations.split_at_mut(some.len());
        // Plain loops stay inline, and so keep the caller's instructions.
        for (place, it) in first.iter_mut().zip(some) {
            *place = equation(it);
        }
        for (place, it) in second.iter_mut().zip(more) {
            *place = equation(it);
        }
        self.reduce_listed(kernel)
    }

    /// Takes those that are in `equations`.
    #[inline(always)]
    pub(super) fn reduce_listed(&mut self, kernel: Kernel) -> Result<(), CannotMask> {
        kernel.reduce(&self.equations, &mut self.sorted, &mut self.pivots, &mut self.sides)
    }

    /// The banded equations must have been reduced before.
    pub(super) fn add_dense<const B: usize>(
        &mut self,
        row: &[u64],
        mut side: bool,
    ) -> Result<(), CannotMask> {
        let (length, earlier_words) = (self.free.len() + B, self.dense.len());
        let pivots = self.pivots.as_chunks::<B>().0;
        if self.has_pivot.is_empty() {
            let word =
                |pivots: &[[u64; B]]| pivots.iter().rfold(0, |word, it| word << 1 | it[0] & 1);
            self.has_pivot.extend(pivots.chunks(64).map(word));
        }
        self.dense.extend(row.iter().chain(&[0; B]));
        let (earlier, row) = self.dense.split_at_mut(earlier_words);
        for (first, &has_pivot) in self.has_pivot.iter().enumerate() {
            let window = &mut row[first..=first + B];
            while window[0] & has_pivot != 0 {
                let shift = (window[0] & has_pivot).trailing_zeros();
                let (column, mut carry) = (64 * first + shift as usize, 0);
                for (word, bits) in window.iter_mut().zip(pivots[column]) {
                    *word ^= bits << shift | carry;
                    carry = bits >> 1 >> (63 - shift);
                }
                window[B] ^= carry;
                side ^= self.sides[column] == 1;
            }
        }
        for (other, &(column, other_side)) in earlier.chunks(length).zip(&self.dense_pivots) {
            if bit(row, column) == 1 {
                xor_into(row, other);
                side ^= other_side;
            }
        }
        match first_set(row) {
            Some(column) => self.dense_pivots.push((column, side)),
            None if side => return Err(CannotMask),
            None => self.dense.truncate(earlier_words),
        }
        Ok(())
    }

    /// Dense equations change the lowest free columns, on which the fewest others depend.
    #[inline(always)]
    pub(super) fn solve<const B: usize>(&mut self, mask: &mut [u64]) {
        let dense = self.dense.chunks(self.free.len() + B).zip(&self.dense_pivots);
        for (row, &(column, side)) in dense.rev() {
            self.free[column / 64] ^= (dot(row, &self.free) ^ u64::from(side)) << (column % 64);
        }
        let mut known = Known([0; B]);
        let words = self.pivots.as_chunks::<B>().0.chunks(64).zip(self.sides.chunks(64));
        for ((word, &free), (pivots, sides)) in mask.iter_mut().zip(&self.free).zip(words).rev() {
            for (column, (pivot, &side)) in pivots.iter().zip(sides).enumerate().rev() {
                known.decide(pivot, u64::from(side) | (free >> column & !pivot[0] & 1));
            }
            *word = known.0[0];
        }
    }
}
