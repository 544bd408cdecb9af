//! All that a report shows of a volume, as plain data that a running mount can send.
//!
//! Rates, shares and redundancies are fractions. Wear is the number of writes that a block has had.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::code::block::Spending;
use crate::volume::Info;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct ReportData {
    pub(crate) info: Info,
    /// The physical blocks that hold a logical one.
    pub(crate) used_blocks: u64,
    pub(crate) spending: Spending,
    /// Of the first map that has a shape.
    pub(crate) array: Option<ArrayPicture>,
    /// Up to 4096 stretches that cover the medium, in order.
    pub(crate) regions: Vec<Region>,
    pub(crate) defects: Vec<DefectShare>,
    /// For each of a sample of blocks, 1 less its load; negative if its defects overload the code.
    pub(crate) margins: Vec<f64>,
    /// In rising order.
    pub(crate) wear: Vec<WearBin>,
    /// The least redundancy that any code can have, for defects of this medium's kinds.
    pub(crate) limit_curve: Vec<CurvePoint>,
    pub(crate) code_curves: Vec<Curve>,
}

/// Pairs have the rows first, then the columns.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ArrayPicture {
    pub(crate) sides: [u64; 2],
    /// The cells that one pixel stands for.
    pub(crate) pixel: [u64; 2],
    pub(crate) defect_rate: f64,
    /// The defect rate of each pixel, row by row.
    pub(crate) rates: Vec<f32>,
    /// The lines that are mostly defective, up to a thousand groups of them.
    pub(crate) dead_lines: [Vec<Range<u64>>; 2],
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Region {
    pub(crate) first_cell: u64,
    pub(crate) cell_count: u64,
    pub(crate) defect_rate: f64,
    /// The share of its cells that is not data in a block that its code serves.
    pub(crate) redundancy: f64,
    pub(crate) mean_wear: f64,
    pub(crate) retired_blocks: u64,
}

/// The share of all cells that hold only the levels `min..=max`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct DefectShare {
    pub(crate) min: u8,
    pub(crate) max: u8,
    pub(crate) share: f64,
}

/// The blocks that have been written `fewest_writes..=most_writes` times.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct WearBin {
    pub(crate) fewest_writes: u64,
    pub(crate) most_writes: u64,
    pub(crate) blocks: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Curve {
    /// The code's name, and its correction if it has any.
    pub(crate) name: String,
    /// Whether it is one of the paper's codes, used past its guarantee.
    pub(crate) by_trial: bool,
    /// By rising rate, and only at rates that the code can serve.
    pub(crate) points: Vec<CurvePoint>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct CurvePoint {
    pub(crate) defect_rate: f64,
    pub(crate) redundancy: f64,
}
