//! What a defect map cannot be.

use crate::cell::LevelError;

/// No map reaches this cell, which leaves room to add cell numbers without overflow.
pub(crate) const MAX_CELLS: u64 = 1 << 56;

/// Why a description is no defect map.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum MapError {
    /// The rate is no probability.
    #[error("a defect rate is between 0 and 1 (or 0% and 100%), not {0}")]
    Rate(f64),
    /// The level makes no defect of this kind.
    #[error("a {kind} defect of these cells has a level from {lowest} to {highest}, not {level}")]
    KindLevel {
        /// The kind's name.
        kind: &'static str,
        /// The level asked for.
        level: u8,
        /// The lowest level that makes a defect.
        lowest: u8,
        /// The highest level that makes a defect.
        highest: u8,
    },
    /// Mixed defects were given a level.
    #[error("mixed defects have random levels: leave the level out, or choose one kind")]
    MixedLevel,
    /// A run's levels do not fit the cells.
    #[error(transparent)]
    Level(#[from] LevelError),
    /// The run at this cell starts before the previous one ends.
    #[error("defects must be sorted and listed once, and cell {0} is not")]
    Unsorted(u64),
    /// A cell lies beyond the tile or the medium.
    #[error("cell {cell} is out of range: there are {cells} cells, counted from 0")]
    Cell {
        /// The cell listed.
        cell: u64,
        /// The number of cells that there are.
        cells: u64,
    },
    /// The tile is empty or absurdly large.
    #[error("a tile has 1 to 2^56 cells, not {0}")]
    Tile(u64),
}

pub(crate) fn check_rate(rate: f64) -> Result<(), MapError> {
    if (0.0..=1.0).contains(&rate) { Ok(()) } else { Err(MapError::Rate(rate)) }
}
