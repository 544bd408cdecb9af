//! A measured confusion matrix: for each level held, the chance of each level read.

use serde::{Deserialize, Serialize};

use super::slips::{move_cells, picked_cells};
use crate::base::seeded::Generator;
use crate::cell::{Defect, Levels};

/// Shares that were rounded to two decimals still sum to 1 within this.
const ROUNDING: f64 = 0.03;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Vec<f64>>", into = "Vec<Vec<f64>>")]
pub(super) struct ConfusionMatrix {
    levels: Levels,
    /// A row for each level held, which sums to 1.
    rows: Vec<Vec<f64>>,
    highest_error_rate: f64,
}

impl ConfusionMatrix {
    pub(super) fn new(rows: &[&[f64]]) -> Result<Self, String> {
        let levels = check_entries(rows)?;
        let by_rows: Vec<Vec<f64>> = rows.iter().map(|row| row.to_vec()).collect();
        let by_columns = (0..rows.len()).map(|at| rows.iter().map(|row| row[at]).collect());
        let mut rows = held_first(by_rows, by_columns.collect())?;
        for (held, row) in rows.iter_mut().enumerate() {
            let sum: f64 = row.iter().sum();
            if sum == 0.0 {
                return Err(format!(
                    "the row of level {held} is all zeros: every level must have been measured"
                ));
            } else if sum.is_infinite() {
                return Err(format!("the counts of level {held} are too large to add up"));
            }
            row.iter_mut().for_each(|entry| *entry /= sum);
        }
        let matrix = Self { levels, rows, highest_error_rate: 0.0 };
        let error_rate = |held| matrix.moves_from(held).map(|it| it.1).sum::<f64>();
        let highest_error_rate = (0..=levels.top()).map(error_rate).fold(0.0, f64::max).min(1.0);
        Ok(Self { highest_error_rate, ..matrix })
    }

    pub(super) const fn levels(&self) -> Levels {
        self.levels
    }

    pub(super) const fn highest_error_rate(&self) -> f64 {
        self.highest_error_rate
    }

    /// Each other level, with the chance that a cell which holds `held` is read as that.
    pub(super) fn moves_from(&self, held: u8) -> impl Iterator<Item = (u8, f64)> {
        let row = self.rows.get(usize::from(held)).into_iter().flatten().copied();
        (0..=u8::MAX).zip(row).filter(move |&(read, _)| read != held)
    }

    /// Cells are picked as often as the worst level moves, and those at better levels may stay.
    pub(super) fn apply(&self, seed: u64, block: u64, defects: &[Defect], held: &mut [u8]) -> u64 {
        let (generator, rate) = (Generator::stream(seed, block), self.highest_error_rate);
        let aim = |word: u64, old: u8| {
            let mut left = rate * (word >> 11) as f64 / (1_u64 << 53) as f64;
            let reached = self.moves_from(old).find(|(_, chance)| {
                left -= chance;
                left < 0.0
            });
            reached.map_or(old, |(read, _)| read)
        };
        let picked = picked_cells(generator, rate, held.len() as u32, true);
        move_cells(picked, aim, self.levels, defects, held)
    }
}

impl TryFrom<Vec<Vec<f64>>> for ConfusionMatrix {
    type Error = String;

    fn try_from(rows: Vec<Vec<f64>>) -> Result<Self, String> {
        Self::new(&rows.iter().map(Vec::as_slice).collect::<Vec<_>>())
    }
}

impl From<ConfusionMatrix> for Vec<Vec<f64>> {
    fn from(matrix: ConfusionMatrix) -> Self {
        matrix.rows
    }
}

fn check_entries(rows: &[&[f64]]) -> Result<Levels, String> {
    let (height, width) = (rows.len(), rows.first().map_or(0, |row| row.len()));
    for (number, row) in (1..).zip(rows) {
        if row.len() != width {
            return Err(format!("row {number} has {} entries, and row 1 has {width}", row.len()));
        }
        let is_bad = |&(_, entry): &(u32, &f64)| !entry.is_finite() || *entry < 0.0;
        if let Some((column, entry)) = (1..).zip(*row).find(is_bad) {
            let fault = if *entry < 0.0 { "is negative" } else { "is not a finite number" };
            return Err(format!(
                "row {number}, column {column}: {entry} {fault}; give counts or shares"
            ));
        }
    }
    let levels = Levels::new(height.try_into().unwrap_or(u32::MAX)).ok();
    levels.filter(|_| height == width).ok_or_else(|| {
        format!(
            "the matrix is {height} by {width}, but must be square, with a row and a column for \
             each of 2 to 256 levels"
        )
    })
}

/// Of a matrix and its transpose, the one whose rows are the levels held.
fn held_first(rows: Vec<Vec<f64>>, columns: Vec<Vec<f64>>) -> Result<Vec<Vec<f64>>, String> {
    let sums = |lines: &[Vec<f64>]| lines.iter().map(|it| it.iter().sum()).collect::<Vec<f64>>();
    let (row_sums, column_sums) = (sums(&rows), sums(&columns));
    if rows.iter().flatten().all(|entry| entry.fract() == 0.0) {
        let are_percentages = |sums: &[f64]| sums.iter().all(|&sum| sum == 100.0);
        let is_by_columns = are_percentages(&column_sums) && !are_percentages(&row_sums);
        return Ok(if is_by_columns { columns } else { rows });
    }
    let miss = |sums: &[f64], whole: f64| {
        sums.iter().map(|sum| (sum / whole - 1.0).abs()).fold(0.0, f64::max)
    };
    for whole in [1.0, 100.0] {
        let (of_rows, of_columns) = (miss(&row_sums, whole), miss(&column_sums, whole));
        // Where few cells move, both ways come close to the whole. The nearer is meant.
        if of_rows.min(of_columns) <= ROUNDING {
            return Ok(if of_columns < of_rows - 1e-12 { columns } else { rows });
        }
    }
    // Shares of all cells together, or mean counts.
    if miss(&[row_sums.iter().sum()], 1.0) <= ROUNDING || row_sums.iter().any(|&sum| sum > 2.0) {
        return Ok(rows);
    }
    let furthest = |sums: &[f64]| {
        let by_miss = |one: &(u32, f64), other: &(u32, f64)| {
            (one.1 - 1.0).abs().total_cmp(&(other.1 - 1.0).abs())
        };
        (1..).zip(sums.iter().copied()).max_by(by_miss).unwrap_or_default()
    };
    let ((row, row_sum), (column, column_sum)) = (furthest(&row_sums), furthest(&column_sums));
    Err(format!(
        "the shares sum to 1 neither along the rows nor down the columns: row {row} sums to \
         {row_sum:.3}, and column {column} to {column_sum:.3}"
    ))
}
