//! All that a report shows of a volume, as plain data that a running mount can send.
//!
//! Rates, shares and redundancies are fractions. Wear is the number of writes that a block has had.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Portrait {
    /// The image or folder, as the user named it.
    pub(crate) target: String,
    pub(crate) levels: u32,
    pub(crate) code: String,
    pub(crate) code_description: String,
    pub(crate) size_bytes: u64,
    pub(crate) cells: u64,
    pub(crate) cells_per_block: u64,
    pub(crate) defect_rate: f64,
    pub(crate) code_redundancy: f64,
    pub(crate) limit_redundancy: f64,
    pub(crate) total_redundancy: f64,
    /// How many wrong cells in a block are corrected.
    pub(crate) correct: u32,
    /// The mean number of writes that a cell survives, if cells wear out.
    pub(crate) endurance: Option<u64>,
    pub(crate) blocks: BlockCounts,
    /// Up to 4096 stretches that cover the medium, in order.
    pub(crate) regions: Vec<Region>,
    /// Whether the figures of regions and margins come from a sample of the blocks.
    pub(crate) sampled: bool,
    pub(crate) defects: Vec<DefectShare>,
    /// For each of a sample of blocks, 1 less its load; negative if its defects overload the code.
    pub(crate) margins: Vec<f64>,
    /// In rising order.
    pub(crate) wear: Vec<WearBin>,
    /// The least redundancy that any code can have, for defects of this medium's kinds.
    pub(crate) limit_curve: Vec<CurvePoint>,
    pub(crate) code_curves: Vec<Curve>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct BlockCounts {
    pub(crate) physical: u64,
    pub(crate) used: u64,
    pub(crate) spare: u64,
    pub(crate) retired: u64,
    pub(crate) corrected: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Region {
    pub(crate) first_cell: u64,
    pub(crate) cell_count: u64,
    pub(crate) defect_rate: f64,
    pub(crate) mean_wear: f64,
    pub(crate) retired_blocks: u64,
}

/// The share of all cells that hold only the levels `min..=max`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct DefectShare {
    pub(crate) min: u8,
    pub(crate) max: u8,
    pub(crate) share: f64,
}

/// The blocks that have been written `fewest_writes..=most_writes` times.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct WearBin {
    pub(crate) fewest_writes: u64,
    pub(crate) most_writes: u64,
    pub(crate) blocks: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Curve {
    /// The code's name, as in [`Portrait::code`].
    pub(crate) name: String,
    /// By rising rate, and only at rates that the code can serve.
    pub(crate) points: Vec<CurvePoint>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct CurvePoint {
    pub(crate) defect_rate: f64,
    pub(crate) redundancy: f64,
}
