//! The correction that a code is sized for.

use crate::cell::Levels;
use crate::cell::drift::DriftModel;
use crate::code::block::bch::MOST_STRENGTH;

/// The most wrong cells that a block can be made to correct, if they have two levels. Each further
/// bit of a level takes its share of this.
pub(crate) const MOST_CORRECTED: u32 = MOST_STRENGTH as u32;

/// The least chance is far from where floating-point numbers end.
pub(crate) fn check_block_error_rate(rate: f64) -> Result<f64, String> {
    let refusal = || format!("a block error rate is at least 1e-100 and below 1, not {rate:e}");
    Some(rate).filter(|it| (1e-100..1.0).contains(it)).ok_or_else(refusal)
}

/// How much error correction a code is to have, and the drift that it will meet.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Correction {
    /// `None` stands for as much as the drift needs.
    cells: Option<u32>,
    drift: Option<DriftModel>,
    block_error_rate: f64,
}

impl Default for Correction {
    fn default() -> Self {
        Self::none()
    }
}

impl Correction {
    /// The chance of losing a block that correction is sized for, unless another is given.
    pub const DEFAULT_BLOCK_ERROR_RATE: f64 = 1e-12;

    /// No correction.
    pub const fn none() -> Self {
        Self::of_cells(0)
    }

    /// Any `cells` wrong cells in a block, however far they moved.
    pub const fn of_cells(cells: u32) -> Self {
        Self { cells: Some(cells), drift: None, block_error_rate: Self::DEFAULT_BLOCK_ERROR_RATE }
    }

    /// As much as the drift needs, which is none until [`with_drift`](Self::with_drift) gives one.
    pub const fn auto() -> Self {
        Self { cells: None, drift: None, block_error_rate: Self::DEFAULT_BLOCK_ERROR_RATE }
    }

    /// For cells that drift like this.
    pub fn with_drift(self, drift: DriftModel) -> Self {
        Self { drift: Some(drift), ..self }
    }

    /// Lets [`auto`](Self::auto) lose a stored block to drift by this chance at most.
    pub fn with_block_error_rate(self, block_error_rate: f64) -> Self {
        Self { block_error_rate, ..self }
    }

    /// Whether a code without correction will do.
    pub(crate) fn is_none(&self) -> bool {
        self.cells.map_or_else(|| self.moving_drift().is_none(), |cells| cells == 0)
    }

    /// `None` for [`auto`](Self::auto).
    pub(crate) const fn cells(&self) -> Option<u32> {
        self.cells
    }

    pub(crate) const fn drift(&self) -> Option<&DriftModel> {
        self.drift.as_ref()
    }

    /// The drift, unless it never moves a cell.
    pub(super) fn moving_drift(&self) -> Option<&DriftModel> {
        self.drift().filter(|drift| !drift.is_still())
    }

    pub(crate) const fn block_error_rate(&self) -> f64 {
        self.block_error_rate
    }

    /// Whether this can be asked of a code for such cells, or why not.
    pub(crate) fn check(&self, levels: Levels) -> Result<(), String> {
        check_block_error_rate(self.block_error_rate)?;
        self.drift().map_or(Ok(()), |drift| drift.check_levels(levels).map_err(|it| it.to_string()))
    }
}
