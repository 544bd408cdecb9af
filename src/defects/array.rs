//! The shape of a memory array.

use std::fmt;

use super::MAX_CELLS;

/// Word lines by bit lines. The cell at a row and a column is `row * columns + column`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ArrayShape {
    rows: u64,
    columns: u64,
}

impl ArrayShape {
    /// `None` unless the array has 1 to 2^56 cells.
    pub fn new(rows: u64, columns: u64) -> Option<Self> {
        (1..=MAX_CELLS).contains(&rows.checked_mul(columns)?).then_some(Self { rows, columns })
    }

    /// The word lines.
    pub const fn rows(self) -> u64 {
        self.rows
    }

    /// The bit lines.
    pub const fn columns(self) -> u64 {
        self.columns
    }

    pub(crate) const fn cells(self) -> u64 {
        self.rows * self.columns
    }
}

impl fmt::Display for ArrayShape {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}x{}", self.rows, self.columns)
    }
}
