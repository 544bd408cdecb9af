//! The depth-first search for a mask, from the highest column down.
//!
//! A rule is judged at the lowest column of its window. All its other digits are known there, and
//! its coefficient is 1, so it allows a stretch of that column's values.

use std::array::from_fn;

use super::equations::Equations;
use super::problem::Problem;
use super::tables::Tables;
use crate::base::seeded::Generator;
use crate::code::CannotMask;
use crate::code::block::families::digits::matrix::{HIGHEST_COEFFICIENT, Matrix};

#[derive(Clone, Copy)]
pub(super) struct Budget {
    /// In columns entered and rules tested.
    pub(super) work: u64,
    /// After so much work that got no further, the search backs well away and starts afresh.
    pub(super) patience: u64,
    /// It gives up after so many such starts in a row.
    pub(super) restarts: u32,
}

#[derive(Default)]
pub(super) struct Search {
    /// For each column, and a band of zeros after the last.
    pub(super) digits: Vec<u16>,
    /// Likewise each column's digit and the three above, lowest first. One product of this and four
    /// coefficients has their dot product in its top quarter.
    fours: Vec<u64>,
    /// For each column, the set of the values that are allowed and not yet tried.
    untried: Vec<u64>,
}

/// Takes remainders of 32-bit numbers with two products (Lemire, Kaser and Kurz, 2019).
#[derive(Clone, Copy)]
struct Remainder {
    base: u32,
    fraction: u64,
}

impl Remainder {
    /// Of `number - less`, for a `less` that a band's dot product can be.
    #[inline(always)]
    fn of_difference(self, number: u8, less: u32) -> usize {
        let positive = (u32::from(number) + (self.base << 16)).wrapping_sub(less);
        ((u128::from(self.fraction.wrapping_mul(positive.into())) * u128::from(self.base)) >> 64)
            as usize
    }
}

// Sixteen products stay within a quarter of a word.
const _: () = assert!(16 * 254 * HIGHEST_COEFFICIENT as u32 <= u16::MAX as u32);

impl Search {
    /// With sets of N words.
    #[inline(always)]
    pub(super) fn run<const N: usize>(
        &mut self,
        (matrix, tables): (&Matrix, &Tables),
        (problem, equations): (&Problem, &Equations),
        budget: Budget,
        random: &mut Generator,
    ) -> Result<(), CannotMask> {
        let (columns, band, base) = (problem.columns.len(), matrix.band(), matrix.modulus.value());
        self.digits.clear();
        self.digits.resize(columns + band, 0);
        self.fours.clear();
        self.fours.resize(columns + band + 1, 0);
        self.untried.resize(N * columns, 0);
        let (digits, fours) = (&mut self.digits[..], &mut self.fours[..]);
        let (untried, steps) =
            (self.untried.as_chunks_mut::<N>().0, tables.steps.as_chunks::<N>().0);
        let (tails, sixteens) = (tables.tails.as_chunks::<4>().0, band / 16);
        let remainder = Remainder { base: base.into(), fraction: u64::MAX / u64::from(base) + 1 };
        let (mut column, mut work, mut dice) = (columns, 0, random.clone());
        let (mut deepest, mut work_then, mut restarts) = (columns, 0, 0);
        random.word();
        while column > 0 {
            column -= 1;
            let mut allowed =
                steps[if column < matrix.mask.overhang.into() { 1 } else { base.into() }];
            let pivot = equations.pivots[column];
            if pivot.divisor != 0 {
                let row = &equations.rows[pivot.row as usize..][..band];
                let rest =
                    remainder.of_difference(pivot.constant, dot(row, &digits[column..][..band]));
                allowed = solutions(rest, pivot.divisor.into(), base.into());
            }
            let rules = &problem.rules_of(column)[problem.columns[column].equations as usize..];
            let above = fours[column + 1..][..band].as_chunks::<16>().0;
            for rule in rules {
                let tail = &tails[rule.segment as usize * sixteens..][..sixteens];
                let sixteen = |(tail, above): (&[u64; 4], &[u64; 16])| {
                    let products = (0..4).map(|at| tail[at].wrapping_mul(above[4 * at]));
                    (products.fold(0, u64::wrapping_add) >> 48) as u32
                };
                let sum = match (tail, above) {
                    ([tail], [above]) => sixteen((tail, above)),
                    _ => tail.iter().zip(above).map(sixteen).fold(0, u32::wrapping_add),
                };
                let first = remainder.of_difference(rule.allowed.first, sum);
                let (from, to) = (steps[first], steps[first + usize::from(rule.allowed.count)]);
                allowed = from_fn(|at| allowed[at] & (from[at] ^ to[at]));
            }
            work += 1 + rules.len() as u64;
            if column < deepest {
                (deepest, work_then, restarts) = (column, work, 0);
            } else if work - work_then > budget.patience {
                if work > budget.work || restarts == budget.restarts {
                    return Err(CannotMask);
                }
                column = (column.max(deepest + (band << (restarts / 2).min(8))) + 1).min(columns);
                (work_then, restarts) = (work, restarts + 1);
                continue;
            }
            while allowed == [0; N] {
                column += 1;
                allowed = *untried.get(column).ok_or(CannotMask)?;
            }
            let digit = pick(allowed, steps[dice.below(base.into()) as usize]);
            allowed[digit / 64 % N] ^= 1 << (digit % 64);
            (untried[column], digits[column]) = (allowed, digit as u16);
            fours[column] = fours[column + 1] << 16 | digit as u64;
        }
        Ok(())
    }
}

#[inline(always)]
fn dot(row: &[u16], digits: &[u16]) -> u32 {
    let pairs = row.as_chunks::<16>().0.iter().zip(digits.as_chunks::<16>().0);
    let mut sums = [0u32; 16];
    for (row, digits) in pairs {
        (0..16).for_each(|at| {
            sums[at] = sums[at].wrapping_add(row[at].wrapping_mul(digits[at]).into())
        });
    }
    sums.into_iter().fold(0, u32::wrapping_add)
}

/// The digits that give `product`, a multiple of `divisor`, when multiplied by that.
#[inline(always)]
fn solutions<const N: usize>(product: usize, divisor: usize, base: usize) -> [u64; N] {
    let mut set = [0; N];
    let mut add = |digit: usize| set[digit / 64 % N] |= 1 << (digit % 64);
    match divisor {
        1 => add(product),
        _ => (product / divisor..base).step_by(base / divisor).for_each(add),
    }
    set
}

/// The first of `allowed` that is not in `passed`, or else its first. It is not empty.
#[inline(always)]
fn pick<const N: usize>(allowed: [u64; N], passed: [u64; N]) -> usize {
    let later: [u64; N] = from_fn(|at| allowed[at] & !passed[at]);
    let set = std::hint::select_unpredictable(later == [0; N], allowed, later);
    let word = set[..N - 1].iter().take_while(|&&it| it == 0).count();
    64 * word + set[word].trailing_zeros() as usize
}
