//! What a simulation tells of one code under one set of settings.

use std::fmt;

use serde::{Serialize, Serializer};

/// The field names are the columns of the output. A code that could not be sized has no blocks and
/// no figures, and its description says why.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Row {
    pub(crate) code: String,
    pub(crate) defect_rate: f64,
    pub(crate) code_redundancy: Option<f64>,
    pub(crate) limit_redundancy: f64,
    pub(crate) blocks: u64,
    /// The sum of the three ways to fail, below.
    pub(crate) failed: u64,
    pub(crate) failure_rate: Option<f64>,
    pub(crate) failure_low: Option<f64>,
    pub(crate) failure_high: Option<f64>,
    pub(crate) cannot_mask: u64,
    pub(crate) undecodable: u64,
    pub(crate) decoded_wrongly: u64,
    pub(crate) mask_redundancy: Option<f64>,
    pub(crate) cells_per_block: Option<usize>,
    pub(crate) description: String,
    /// The name with `auto` and any size resolved.
    pub(crate) chosen: String,
    pub(crate) overhead_bits: Option<f64>,
    pub(crate) check_bits: Option<u32>,
    pub(crate) correctable_cells: Option<u32>,
    pub(crate) correctable_slips: Option<u32>,
    pub(crate) block_error_rate: Option<f64>,
    pub(crate) error_rate: f64,
    pub(crate) drift_redundancy: f64,
    pub(crate) rungs: Option<usize>,
    pub(crate) combined_redundancy: Option<f64>,
    // The settings that the columns above do not show.
    pub(crate) levels: u32,
    pub(crate) block_bytes: usize,
    pub(crate) defect_kind: &'static str,
    pub(crate) defect_level: Option<u8>,
    pub(crate) defects: String,
    pub(crate) tile: Option<u64>,
    pub(crate) plan_rate: Option<f64>,
    pub(crate) sizing: &'static str,
    pub(crate) layout: &'static str,
    pub(crate) most_overhead_bits: Option<u32>,
    pub(crate) length: Option<u64>,
    pub(crate) masks: Option<u64>,
    pub(crate) correct: Correct,
    pub(crate) target_block_error_rate: f64,
    pub(crate) drift_rate: Option<f64>,
    pub(crate) drift_direction: &'static str,
    pub(crate) drift_matrix: String,
    pub(crate) seed: u64,
}

/// The wrong cells to correct, or `None` for as many as the drift needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Correct(pub(crate) Option<u32>);

impl Serialize for Correct {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Some(cells) => serializer.serialize_u32(cells),
            None => serializer.collect_str(self),
        }
    }
}

impl fmt::Display for Correct {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(cells) => cells.fmt(formatter),
            None => formatter.write_str("auto"),
        }
    }
}
