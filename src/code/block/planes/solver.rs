//! Solves a plane's equations over GF(2), in time linear in their number.
//!
//! Banded equations are reduced first, each to a pivot column of its own. The few dense
//! ones, from forced parity cells, are then reduced to the free columns and fix some of those.

use super::kernel::{Equation, Kernel, Sorted};
use crate::base::seeded::Generator;
use crate::code::CannotMask;
use crate::code::block::bits::{bit, dot, first_set, xor_into};

#[derive(Default)]
pub(super) struct Solver {
    pub(super) equations: Vec<Equation>,
    sorted: Sorted,
    /// For each column, the equation that starts there, from bit 0 on; zero if the column is free.
    pivots: Vec<u64>,
    /// Each pivot equation's right side.
    sides: Vec<u8>,
    /// The values of the free columns, one bit each.
    free: Vec<u64>,
    /// The reduced dense equations, back to back, each with a spare word for shifted rows.
    dense: Vec<u64>,
    /// Each dense equation's pivot column and right side.
    dense_pivots: Vec<(usize, bool)>,
}

impl Solver {
    /// Starts on a mask of `words` words, whose free bits are drawn at random.
    #[inline(always)]
    pub(super) fn reset(&mut self, words: usize, random: &mut Generator) {
        self.pivots.clear();
        self.pivots.resize(words * 64, 0);
        self.sides.clear();
        self.sides.resize(words * 64, 0);
        self.free.clear();
        self.free.extend((0..words).map(|_| random.word()));
        self.dense.clear();
        self.dense_pivots.clear();
    }

    #[inline(always)]
    pub(super) fn reduce_banded(&mut self, kernel: Kernel) -> Result<(), CannotMask> {
        kernel.reduce(&self.equations, &mut self.sorted, &mut self.pivots, &mut self.sides)
    }

    /// The banded equations must have been reduced before.
    pub(super) fn add_dense(&mut self, row: &[u64], mut side: bool) -> Result<(), CannotMask> {
        let (length, earlier_words) = (self.free.len() + 1, self.dense.len());
        self.dense.extend(row.iter().chain(&[0]));
        let (earlier, row) = self.dense.split_at_mut(earlier_words);
        for (column, &pivot) in self.pivots.iter().enumerate() {
            let used = bit(row, column) == 1;
            let shifted = u128::from(if used { pivot } else { 0 }) << (column % 64);
            row[column / 64] ^= shifted as u64;
            row[column / 64 + 1] ^= (shifted >> 64) as u64;
            side ^= used & (self.sides[column] == 1);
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

    #[inline(always)]
    pub(super) fn solve(&mut self, mask: &mut [u64]) {
        let dense = self.dense.chunks(self.free.len() + 1).zip(&self.dense_pivots);
        for (row, &(column, side)) in dense.rev() {
            self.free[column / 64] ^= (dot(row, &self.free) ^ u64::from(side)) << (column % 64);
        }
        // The 64 columns to the right of the current one.
        let mut known = 0u64;
        let words = self.pivots.as_chunks::<64>().0.iter().zip(self.sides.as_chunks::<64>().0);
        for ((word, &free), (pivots, sides)) in mask.iter_mut().zip(&self.free).zip(words).rev() {
            for column in (0..64).rev() {
                let own = u64::from(sides[column]) | (free >> column & !pivots[column] & 1);
                let others = (known & pivots[column] >> 1).count_ones() & 1;
                known = (known << 1 | own) ^ u64::from(others);
            }
            *word = known;
        }
    }
}
