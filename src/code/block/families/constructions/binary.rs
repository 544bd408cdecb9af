//! The parity-check matrix of a binary cyclic code, on packed bits.
//!
//! Column j is x^j modulo the generator g, of degree r. So `tH` is the output of a shift register
//! that starts in the state t: with g* the reversed generator, the power series
//! `(t g* mod x^r) / g*`. That takes two products by fixed polynomials, and no pass over H.

use super::polynomial::{Polynomial, shift_up};
use crate::base::vectors::with_vectors;
use crate::code::block::bits::{bit, xor_into};
use crate::code::paper::linear::{CellConstraint, hopeless_surplus};

fn pack(bits: impl ExactSizeIterator<Item = u64>) -> Vec<u64> {
    let mut words = vec![0; bits.len().div_ceil(64)];
    bits.enumerate().for_each(|(index, bit)| words[index / 64] |= bit << (index % 64));
    words
}

fn keep_lowest(words: &mut [u64], count: usize) {
    words[count / 64] &= (1 << (count % 64)) - 1;
}

#[derive(Default)]
pub(super) struct Scratch {
    numerator: Vec<u64>,
    /// Word by word, for each equation.
    equations: Vec<u64>,
    /// For each equation, all ones if it has the pivot's bit.
    flags: Vec<u64>,
    /// Each independent equation's number and lowest unknown.
    pivots: Vec<(usize, usize)>,
}

pub(super) struct BinaryCyclic {
    rows: usize,
    /// The words of a column or a mask, which have room for a bit beyond the rows.
    column_words: usize,
    columns: Vec<u64>,
    reversed_generator: Polynomial,
    series: Polynomial,
}

impl BinaryCyclic {
    /// `generator` has a byte for each coefficient, the constant first, and a degree of 1 or more.
    pub(super) fn new(generator: &[u8], length: usize) -> Self {
        let rows = generator.len() - 1;
        let coefficients = generator.iter().map(|&coefficient| u64::from(coefficient));
        let (modulus, reversed) = (pack(coefficients.clone()), pack(coefficients.rev()));
        let column_words = modulus.len();
        let mut columns = Vec::with_capacity((length + rows) * column_words);
        let mut column = vec![0; column_words];
        column[0] = 1;
        for _ in 0..length + rows {
            columns.extend_from_slice(&column);
            shift_up(&mut column);
            if bit(&column, rows) == 1 {
                xor_into(&mut column, &modulus);
            }
        }
        // The bottom row of H is 1 / g*, after r - 1 zeros.
        let bottom = columns.chunks(column_words).map(|column| bit(column, rows - 1));
        let series = Polynomial::new(&pack(bottom.skip(rows - 1).take(length)), column_words);
        let reversed_generator = Polynomial::new(&reversed, column_words);
        Self { rows, column_words, columns, reversed_generator, series }
    }

    pub(super) const fn mask_words(&self) -> usize {
        self.column_words
    }

    /// Sets `word` to `mask` times H. Its bits past the code's length are left with any values.
    pub(super) fn product(&self, mask: &[u64], scratch: &mut Scratch, word: &mut [u64]) {
        let numerator = &mut scratch.numerator;
        numerator.resize(self.column_words, 0);
        self.reversed_generator.multiply(mask, numerator);
        keep_lowest(numerator, self.rows);
        self.series.multiply(numerator, word);
    }

    /// Finds the mask whose product has each of these stuck cells' bit. Like the generic
    /// elimination, it takes the lowest unknowns that will do, and leaves the rest zero.
    pub(super) fn solve(
        &self,
        stuck: &[CellConstraint],
        scratch: &mut Scratch,
        mask: &mut [u64],
    ) -> Option<()> {
        /// With so many more unknowns than equations, those are all but surely independent.
        const SPARE_UNKNOWNS: usize = 12;
        if stuck.len() > self.rows + hopeless_surplus(2) {
            return None;
        }
        // H starts with an identity, so a cell there gives its unknown away.
        mask.fill(0);
        let (units, dense) = stuck.split_at(stuck.partition_point(|it| it.cell < self.rows));
        units
            .iter()
            .for_each(|it| mask[it.cell / 64] |= u64::from(it.range.min()) << (it.cell % 64));
        let few_words = (stuck.len() + SPARE_UNKNOWNS).div_ceil(64).min(self.column_words);
        with_vectors(
            #[inline(always)]
            || {
                self.set_up((units, dense), few_words, scratch);
                if !reduce(dense.len(), few_words, scratch) && few_words < self.column_words {
                    self.set_up((units, dense), self.column_words, scratch);
                    reduce(dense.len(), self.column_words, scratch);
                }
                substitute(dense.len(), scratch, mask)
            },
        )
    }

    /// Lists the equations on the unknowns in the first `words`, and then their right sides.
    #[inline(always)]
    fn set_up(
        &self,
        (units, dense): (&[CellConstraint], &[CellConstraint]),
        words: usize,
        Scratch { equations, .. }: &mut Scratch,
    ) {
        let count = dense.len();
        equations.resize((words + 1) * count, 0);
        let (unknowns, sides) = equations.split_at_mut(words * count);
        // Short loops let the columns' cache misses overlap.
        let word_of =
            |demand: &CellConstraint, word| self.columns[demand.cell * self.column_words + word];
        for (word, own) in unknowns.chunks_mut(count.max(1)).enumerate() {
            own.iter_mut().zip(dense).for_each(|(it, demand)| *it = word_of(demand, word));
        }
        sides.iter_mut().zip(dense).for_each(|(side, it)| *side = it.range.min().into());
        for unit in units.iter().filter(|it| it.range.min() == 1) {
            for (side, demand) in sides.iter_mut().zip(dense) {
                *side ^= word_of(demand, unit.cell / 64) >> (unit.cell % 64) & 1;
            }
        }
        for unit in units.iter().filter(|it| it.cell < 64 * words) {
            let own = &mut equations[unit.cell / 64 * count..][..count];
            own.iter_mut().for_each(|word| *word &= !(1 << (unit.cell % 64)));
        }
    }
}

/// Clears each equation's lowest unknown from the later ones. Tells whether all had one.
#[inline(always)]
fn reduce(
    count: usize,
    words: usize,
    Scratch { equations, flags, pivots, .. }: &mut Scratch,
) -> bool {
    pivots.clear();
    flags.resize(count, 0);
    for number in 0..count {
        let Some(first) = (0..words).find(|word| equations[word * count + number] != 0) else {
            continue;
        };
        let place = equations[first * count + number].trailing_zeros();
        pivots.push((number, 64 * first + place as usize));
        let later = &equations[first * count..][number + 1..count];
        flags.iter_mut().zip(later).for_each(|(flag, it)| *flag = (it >> place & 1).wrapping_neg());
        for word in first..=words {
            let (own, later) = equations[word * count..][number..count].split_at_mut(1);
            later.iter_mut().zip(&*flags).for_each(|(it, flag)| *it ^= own[0] & flag);
        }
    }
    pivots.len() == count
}

/// Adds the pivots' values to `mask`. `None` if an equation without a pivot is false.
#[inline(always)]
fn substitute(
    count: usize,
    Scratch { equations, pivots, .. }: &mut Scratch,
    mask: &mut [u64],
) -> Option<()> {
    let sides = equations.len() - count;
    for &(number, pivot) in pivots.iter().rev() {
        let terms = (number..sides).step_by(count).zip(&*mask);
        let sum = terms.fold(0, |sum, (at, known)| sum ^ equations[at] & known);
        let side = std::mem::take(&mut equations[sides + number]);
        mask[pivot / 64] |= (u64::from(sum.count_ones() % 2) ^ side) << (pivot % 64);
    }
    equations[sides..].iter().all(|&side| side == 0).then_some(())
}
