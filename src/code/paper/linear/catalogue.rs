//! Finds the inner code with the fewest check symbols for a length and a strength (distance - 1).

use rustc_hash::FxHashMap;

use super::condition::{Effort, columns_are_independent};
use super::cyclic::Roots;
use super::{Inner, Matrix};
use crate::code::paper::field::{Extension, Field};

/// The codes that take next to no time to find: the elementary ones and primitive BCH codes.
pub(crate) struct Catalogue {
    field: &'static Field,
    /// By period and first root, the redundancy for each run of roots.
    ladders: FxHashMap<(u32, u32), Vec<usize>>,
}

impl Catalogue {
    pub(crate) fn new(field: &'static Field) -> Self {
        Self { field, ladders: FxHashMap::default() }
    }

    /// The code and its redundancy. No more columns than there are need to be independent.
    pub(crate) fn best(&mut self, length: usize, strength: usize) -> Option<(Inner, usize)> {
        let (field, strength) = (self.field, strength.min(length));
        if strength > Matrix::MAX_ROWS {
            return None;
        }
        let elementary = [
            Inner::Full,
            Inner::Parity,
            Inner::ReedSolomon { rows: strength as u32 },
            Inner::Hamming,
            Inner::Repetition,
            Inner::Zero,
        ];
        let elementary = (elementary.into_iter())
            .filter(|inner| inner.strength(length) >= strength)
            .filter_map(|inner| Some((inner, inner.redundancy(field, length)?)));
        // The binary Hamming code is a BCH code too, and as such has a faster product.
        let elementary = elementary.filter(|&(it, _)| it != Inner::Hamming || field.order() > 2);
        let cyclic = [1, 0].map(|first| self.primitive(length, strength, first));
        elementary.chain(cyclic.into_iter().flatten()).min_by_key(|&(_, rows)| rows)
    }

    /// The code with the fewest check symbols that has at least `rows`, or all that it can have.
    pub(crate) fn with_rows(&mut self, length: usize, rows: usize) -> Option<(Inner, usize)> {
        let (mut low, mut high) = (1, rows.min(length));
        while low < high {
            let middle = low.midpoint(high);
            match self.best(length, middle) {
                Some((_, found)) if found < rows => low = middle + 1,
                _ => high = middle,
            }
        }
        self.best(length, low)
    }

    fn primitive(&mut self, length: usize, strength: usize, first: u32) -> Option<(Inner, usize)> {
        let order = self.field.order();
        // The parity cell of a code with roots from 1 on is one cell and one strength more.
        let cyclic_length = u32::try_from(length).ok()?.checked_sub(first)?;
        let period = order.checked_pow(cyclic_length.checked_ilog(order)? + 1)? - 1;
        let extended = length > period as usize;
        let run = strength.checked_sub(usize::from(extended))?;
        let roots = Roots::new(self.field, period, first)?;
        let ladder = (self.ladders.entry((period, first)))
            .or_insert_with(|| roots.redundancies(Matrix::MAX_ROWS - 1).collect());
        let rows = ladder.get(run.checked_sub(1)?)? + usize::from(extended);
        (rows <= length).then_some((Inner::Bch { period, first, run: run as u32, extended }, rows))
    }
}

/// The best code of the [`Catalogue`], unless another BCH code beats it: one of another period or
/// offset, or a short one whose true distance is found to exceed what its roots prove.
pub(crate) fn search(
    field: &'static Field,
    length: usize,
    strength: usize,
) -> Option<(Inner, usize)> {
    let strength = strength.min(length);
    let mut best = Catalogue::new(field).best(length, strength)?;
    let least = least_redundancy(field, length, strength);
    let mut effort = Effort::SEARCH;
    for period in periods(field, length) {
        if best.1 <= least {
            break;
        }
        let extended = length > period as usize;
        for first in offsets(period, strength) {
            let Some(roots) = Roots::new(field, period, first) else { continue };
            let checkable = is_worth_checking(roots, period, first, length);
            for (run, cyclic_rows) in (1..).zip(roots.redundancies(best.1)) {
                let inner = Inner::Bch { period, first, run, extended };
                let rows = cyclic_rows + usize::from(extended);
                let mut passes_check = || {
                    effort.covers(field, rows, length, strength).then_some(())?;
                    let matrix = inner.matrix(field, length)?;
                    let columns = (0..length).map(|at| matrix.column(at).collect()).collect();
                    columns_are_independent(field, columns, strength, &mut effort)
                };
                if (least..best.1).contains(&rows)
                    && (inner.strength(length) >= strength
                        || checkable && passes_check() == Some(true))
                {
                    best = (inner, rows);
                }
            }
        }
    }
    Some(best)
}

/// The periods, from one below `length` up, whose roots of unity are within reach.
pub(super) fn periods(field: &Field, length: usize) -> Vec<u32> {
    let degrees = 1..=Extension::MAX_ORDER.ilog(field.order());
    let divisors = |number: u32| {
        let small = (1..=number.isqrt()).filter(move |&divisor| number.is_multiple_of(divisor));
        small.flat_map(move |divisor| [divisor, number / divisor])
    };
    let mut periods: Vec<u32> = (degrees.flat_map(|it| divisors(field.order().pow(it) - 1)))
        .filter(|&period| (length.max(3) - 1..=8 * length).contains(&(period as usize)))
        .collect();
    periods.sort_unstable();
    periods.dedup();
    periods
}

/// Every offset for a short period. For a long one, the usual two and those that centre the run
/// on 0 or on half the period, where a root and its inverse can be conjugates.
pub(super) fn offsets(period: u32, strength: usize) -> Vec<u32> {
    const LONGEST_EXHAUSTED: u32 = 300;
    if period <= LONGEST_EXHAUSTED {
        return (0..period).collect();
    }
    let half_run = (strength / 2) as u32 % period;
    vec![0, 1, (period - half_run) % period, (period.div_ceil(2) + period - half_run) % period]
}

/// The cyclic codes that are much better than their roots prove are short, and have roots near 1.
pub(super) fn is_worth_checking(roots: Roots, period: u32, first: u32, length: usize) -> bool {
    period as usize <= (2 * length).min(130)
        && (first <= 1 || first == period - 1)
        && roots.extension_order() <= 1 << 16
}

/// The Singleton and sphere-packing bounds.
pub(super) fn least_redundancy(field: &Field, length: usize, strength: usize) -> usize {
    let order = f64::from(field.order());
    // At an odd strength, puncturing takes off one check symbol and leaves the same radius.
    let punctured = strength % 2;
    let length = (length - punctured) as f64;
    // Both are logarithms to the base q: the sizes themselves overflow.
    let (mut shell, mut sphere) = (0.0, 0.0);
    for radius in (1..=strength / 2).map(|radius| radius as f64) {
        shell += ((length - radius + 1.0) / radius * (order - 1.0)).log(order);
        sphere += (1.0 + order.powf(shell - sphere)).log(order);
    }
    strength.max((sphere - 1e-6).ceil() as usize + punctured)
}
