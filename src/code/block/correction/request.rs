//! The correction that a code is sized for.

use crate::cell::drift::DriftModel;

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
        self.cells.map_or_else(|| self.drift().is_none_or(DriftModel::is_still), |it| it == 0)
    }

    /// `None` for [`auto`](Self::auto).
    pub(crate) const fn cells(&self) -> Option<u32> {
        self.cells
    }

    pub(crate) const fn drift(&self) -> Option<&DriftModel> {
        self.drift.as_ref()
    }
}
