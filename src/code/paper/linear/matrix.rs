//! Parity-check matrices in reduced row echelon form.
//!
//! Row i has the only entry that is not zero in column `pivots[i]`, and that entry is 1. So a word
//! `zH` shows z in the pivot cells, and those are the redundancy cells, wherever they lie.

use std::ops::Range;

use crate::cell::bytes_and_bits::gather;
use crate::code::paper::field::Field;

#[derive(Clone)]
pub(crate) struct Matrix {
    field: &'static Field,
    /// Row after row, each of `stored_columns` entries.
    entries: Vec<u8>,
    stored_columns: usize,
    /// The stored columns repeat until there are this many.
    columns: usize,
    pivots: Vec<usize>,
}

impl Matrix {
    /// Elimination takes up to a third of the cube of this.
    pub(crate) const MAX_ROWS: usize = 2048;
    pub(crate) const MAX_ENTRIES: usize = 1 << 26;

    pub(crate) const fn is_within_limits(rows: usize, columns: usize) -> bool {
        rows <= Self::MAX_ROWS && rows.saturating_mul(columns) <= Self::MAX_ENTRIES
    }

    /// The matrix with the same row space as `entries`. Dependent rows drop out.
    pub(crate) fn reduced(field: &'static Field, columns: usize, entries: &[u8]) -> Self {
        let mut rows: Vec<(usize, Vec<u8>)> = Vec::new();
        for given in entries.chunks(columns.max(1)) {
            let mut row = given.to_vec();
            for (pivot, other) in &rows {
                field.eliminate(&mut row, *pivot, other);
            }
            let Some((pivot, _)) = field.normalise(&mut row) else { continue };
            for (_, other) in &mut rows {
                field.eliminate(other, pivot, &row);
            }
            rows.push((pivot, row));
        }
        rows.sort_unstable_by_key(|(pivot, _)| *pivot);
        let (pivots, rows): (_, Vec<_>) = rows.into_iter().unzip();
        Self { field, entries: rows.concat(), stored_columns: columns, columns, pivots }
    }

    /// The same columns over and over, until there are `columns` of them.
    pub(crate) fn repeated_to(self, columns: usize) -> Self {
        debug_assert!(columns >= self.columns);
        Self { columns, ..self }
    }

    pub(crate) const fn field(&self) -> &'static Field {
        self.field
    }

    pub(crate) const fn rows(&self) -> usize {
        self.pivots.len()
    }

    pub(crate) const fn columns(&self) -> usize {
        self.columns
    }

    pub(crate) fn pivots(&self) -> &[usize] {
        &self.pivots
    }

    /// The columns from this one on repeat the first.
    pub(crate) const fn period(&self) -> usize {
        self.stored_columns
    }

    pub(crate) fn column(&self, column: usize) -> impl Iterator<Item = u8> {
        let from_top = self.entries.get(column % self.stored_columns..).unwrap_or_default();
        from_top.iter().step_by(self.stored_columns).copied()
    }

    /// `word += multipliers * H`, in the field.
    pub(crate) fn add_product(&self, word: &mut [u8], multipliers: &[u8]) {
        self.add_product_with(word, multipliers, &mut Vec::new());
    }

    /// As [`Self::add_product`], with room for the columns that repeat.
    pub(crate) fn add_product_with(&self, word: &mut [u8], multipliers: &[u8], once: &mut Vec<u8>) {
        let sum_rows = |sum: &mut [u8]| {
            // Most multipliers are zero, and a branch on each would be guessed wrong too often.
            for (first, some) in (0..).step_by(64).zip(multipliers.chunks(64)) {
                let mut used = not_zero(some);
                while used != 0 {
                    let row = first + used.trailing_zeros() as usize;
                    let entries = &self.entries[row * self.stored_columns..][..self.stored_columns];
                    self.field.add_scaled(sum, multipliers[row], entries);
                    used &= used - 1;
                }
            }
        };
        if self.columns == self.stored_columns {
            return sum_rows(word);
        }
        once.clear();
        once.resize(self.stored_columns, 0);
        sum_rows(once);
        word.chunks_mut(once.len()).for_each(|part| self.field.add_scaled(part, 1, once));
    }

    /// The runs of cells between the pivots.
    fn message_runs(&self) -> impl Iterator<Item = Range<usize>> {
        // Nearly every matrix starts with an identity, and then there is one run.
        let is_identity = self.pivots.last().is_some_and(|last| last + 1 == self.rows());
        let (first, pivots) =
            if is_identity { (self.rows(), &[][..]) } else { (0, &self.pivots[..]) };
        let starts = std::iter::once(first).chain(pivots.iter().map(|pivot| pivot + 1));
        let ends = pivots.iter().copied().chain([self.columns]);
        starts.zip(ends).map(|(start, end)| start..end).filter(|run| !run.is_empty())
    }

    /// Lays the message out in the cells that are no pivots, and zeros in those that are.
    pub(crate) fn spread(&self, mut message: &[u8], word: &mut [u8]) {
        word.fill(0);
        for run in self.message_runs() {
            let (part, rest) = message.split_at(run.len());
            word[run].copy_from_slice(part);
            message = rest;
        }
    }

    /// Undoes [`Self::spread`].
    pub(crate) fn gather(&self, word: &[u8], message: &mut [u8]) {
        let mut filled = 0;
        for run in self.message_runs() {
            message[filled..][..run.len()].copy_from_slice(&word[run.clone()]);
            filled += run.len();
        }
    }
}

/// A bit for each of up to 64 entries.
fn not_zero(entries: &[u8]) -> u64 {
    let (mut flags, mut bits) = ([0; 64], [0]);
    flags.iter_mut().zip(entries).for_each(|(flag, &entry)| *flag = entry.min(1));
    gather(&[flags], 0, &mut bits);
    bits[0]
}
