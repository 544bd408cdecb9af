//! Checks what no construction proves: a code's distance, and the condition of Theorems 7 and 11.
//!
//! Both problems are hard in general, so every check has a bounded [`Effort`] and may give up.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Matrix;
use crate::code::paper::field::Field;

const MOST_BYTES_REMEMBERED: usize = 1 << 27;

/// What is left of a check's allowance, in operations on field elements.
pub(super) struct Effort(usize);

impl Effort {
    /// For improving on a code that is proved already: some tens of milliseconds.
    pub(super) const SEARCH: Self = Self(16_000_000);
    /// For half of the check of a user's matrix: a second or two.
    pub(super) const MATRIX: Self = Self(1_000_000_000);
    /// Handling a vector costs this much beyond its entries.
    const PER_VECTOR: usize = 64;

    /// Whether what is left pays for a whole run of [`columns_are_independent`].
    pub(super) fn covers(
        &self,
        field: &Field,
        rows: usize,
        length: usize,
        strength: usize,
    ) -> bool {
        let factors = field.order() as usize - 1;
        let heaviest = (1..strength.div_ceil(2)).try_fold(length, |count, weight| {
            Some(count.checked_mul((length - weight) * factors)? / (weight + 1))
        });
        heaviest.is_some_and(|count| count < self.0 / (rows + Self::PER_VECTOR))
    }

    pub(super) fn spend(&mut self, vectors: usize, entries_each: usize) -> Option<()> {
        self.0 = self.0.checked_sub(vectors.saturating_mul(entries_each + Self::PER_VECTOR))?;
        Some(())
    }
}

/// Whether any `strength` of the columns are independent; `None` if that takes too long to tell.
///
/// They are unless two combinations of half as many are proportional.
pub(super) fn columns_are_independent(
    field: &Field,
    columns: Vec<Vec<u8>>,
    strength: usize,
    effort: &mut Effort,
) -> Option<bool> {
    let rows = columns.first().map_or(0, Vec::len);
    let strength = strength.min(columns.len());
    if strength > rows {
        return Some(false);
    }
    let mut seen = FxHashSet::from_iter([vec![0; rows]]);
    // The combinations of one weight that start with 1, each with the next column that it may take.
    let mut combinations = vec![(vec![0; rows], 0)];
    let mut point = vec![0; rows];
    for weight in 1..=strength.div_ceil(2) {
        let factors = if weight == 1 { 1 } else { (field.order() - 1) as u8 };
        for (lighter, next) in std::mem::take(&mut combinations) {
            for (index, column) in columns.iter().enumerate().skip(next) {
                effort.spend(factors.into(), rows)?;
                for factor in 1..=factors {
                    point.copy_from_slice(&lighter);
                    field.add_scaled(&mut point, factor, column);
                    if 2 * weight < strength {
                        combinations.push((point.clone(), index + 1));
                    }
                    field.normalise(&mut point);
                    if seen.contains(&point) {
                        return Some(false);
                    }
                    if 2 * weight <= strength {
                        seen.insert(point.clone());
                    }
                }
                if seen.len() * (rows + Effort::PER_VECTOR) > MOST_BYTES_REMEMBERED {
                    return None;
                }
            }
        }
    }
    Some(true)
}

/// Any `masks` columns have an echelon form in which no row has more than `per_row` of them.
///
/// With one for each row, this says that they are independent, as Theorem 1 needs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RowCondition {
    pub(crate) masks: usize,
    pub(crate) per_row: usize,
}

/// Why a matrix is not accepted.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Unmet {
    /// These columns have no such form.
    By(Vec<usize>),
    /// Some columns are dependent, but there are too many sets to say which.
    Dependent,
    /// There are too many sets of columns to tell.
    TooHard,
}

impl RowCondition {
    /// The strength of a code whose columns meet the condition even if each stands `per_row` times.
    ///
    /// Either the distinct columns of a set are independent, and a row has the copies of just one;
    /// or they fill at least this many rows, which leaves at most `per_row` for the fullest.
    pub(crate) const fn sufficient_strength(self) -> usize {
        match self.masks {
            0 => 0,
            masks => masks.saturating_sub(self.per_row) + 1,
        }
    }

    pub(crate) fn check(self, matrix: &Matrix) -> Result<(), Unmet> {
        let sufficient = self.meets_sufficient_strength(matrix, &mut { Effort::MATRIX });
        if sufficient == Some(true) {
            return Ok(());
        }
        let refuted = sufficient == Some(false) && self.per_row == 1;
        let mut effort = Effort::MATRIX;
        let mut cells: Vec<usize> = (0..self.masks).collect();
        loop {
            match self.order_of(matrix, &cells, &mut effort) {
                None => return Err(if refuted { Unmet::Dependent } else { Unmet::TooHard }),
                Some(None) => return Err(Unmet::By(cells)),
                Some(Some(_)) if next_subset(&mut cells, matrix.columns()) => {}
                Some(Some(_)) => return Ok(()),
            }
        }
    }

    pub(super) fn meets_sufficient_strength(
        self,
        matrix: &Matrix,
        effort: &mut Effort,
    ) -> Option<bool> {
        let mut copies: FxHashMap<Vec<u8>, usize> = FxHashMap::default();
        for cell in 0..matrix.columns() {
            let mut column: Vec<u8> = matrix.column(cell).collect();
            matrix.field().normalise(&mut column);
            *copies.entry(column).or_default() += 1;
        }
        if self.masks > self.per_row && copies.values().any(|&count| count > self.per_row) {
            return Some(false);
        }
        let columns = copies.into_keys().collect();
        columns_are_independent(matrix.field(), columns, self.sufficient_strength(), effort)
    }

    /// An order of the sorted `cells` whose echelon form meets the condition.
    ///
    /// They are made up to a full set, so that the search is one that [`Self::check`] has finished.
    pub(crate) fn arrange(self, matrix: &Matrix, cells: &[usize]) -> Option<Vec<usize>> {
        let is_given = |cell: &usize| cells.binary_search(cell).is_ok();
        let others = (0..matrix.columns()).filter(|cell| !is_given(cell));
        let missing = self.masks.checked_sub(cells.len())?;
        let mut full: Vec<usize> = others.take(missing).chain(cells.iter().copied()).collect();
        full.sort_unstable();
        let order = self.order_of(matrix, &full, &mut { Effort::MATRIX })??;
        Some(order.into_iter().filter(is_given).collect())
    }

    /// The outer `None` is for effort spent, the inner one for no order.
    fn order_of(
        self,
        matrix: &Matrix,
        cells: &[usize],
        effort: &mut Effort,
    ) -> Option<Option<Vec<usize>>> {
        // The search keeps a copy of the remaining columns for each row that it has filled.
        let depth = cells.len().min(matrix.rows());
        if depth * cells.len() * (matrix.rows() + Effort::PER_VECTOR) > MOST_BYTES_REMEMBERED {
            return None;
        }
        effort.spend(cells.len(), matrix.rows())?;
        let mut columns = Vec::new();
        for &cell in cells {
            let mut column: Vec<u8> = matrix.column(cell).collect();
            if matrix.field().normalise(&mut column).is_none() {
                return Some(None);
            }
            columns.push((cell, column));
        }
        self.order(matrix.field(), &columns, effort)
    }

    /// Tries each column as the top row's. `columns` are normalised, and none is zero.
    fn order(
        self,
        field: &Field,
        columns: &[(usize, Vec<u8>)],
        effort: &mut Effort,
    ) -> Option<Option<Vec<usize>>> {
        if columns.len() <= self.per_row {
            return Some(Some(columns.iter().map(|(cell, _)| *cell).collect()));
        }
        for (_, top) in columns {
            effort.spend(columns.len(), top.len())?;
            let (row, mut below): (Vec<_>, Vec<_>) =
                columns.iter().cloned().partition(|(_, column)| column == top);
            if row.len() > self.per_row {
                // Proportional columns share a row in every order.
                return Some(None);
            }
            let pivot = top.iter().position(|&entry| entry != 0)?;
            for (_, column) in &mut below {
                field.eliminate(column, pivot, top);
                field.normalise(column);
            }
            if let Some(rest) = self.order(field, &below, effort)? {
                return Some(Some(row.into_iter().map(|(cell, _)| cell).chain(rest).collect()));
            }
            if self.per_row == 1 {
                // Dependent columns are dependent in every order.
                break;
            }
        }
        Some(None)
    }
}

/// Steps to the next subset of `0..count` of the same size; false after the last.
fn next_subset(subset: &mut [usize], count: usize) -> bool {
    let slack = count - subset.len();
    let Some(index) = (0..subset.len()).rfind(|&index| subset[index] < slack + index) else {
        return false;
    };
    let start = subset[index] + 1;
    subset[index..].iter_mut().zip(start..).for_each(|(member, next)| *member = next);
    true
}
