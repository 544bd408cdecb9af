//! The flags that describe a chip's drift, and the correction that it gets.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::direction::DirectionName;
use super::values::{count_in, parse_rate};
use crate::cell::Levels;
use crate::cell::drift::{DriftError, DriftModel};
use crate::code::block::{Correction, MOST_CORRECTED, check_block_error_rate};
use crate::defects::file::read_drift_matrix;

#[derive(clap::Args)]
#[command(next_help_heading = "Drift and correction")]
pub(crate) struct DriftFlags {
    /// The chance that a cell tries to slip by one level before it is read
    #[arg(long, value_name = "P", value_parser = parse_rate)]
    drift_rate: Option<f64>,
    /// Which way cells slip
    #[arg(long, value_name = "DIRECTION", default_value = "down", requires = "drift_rate")]
    drift_direction: DirectionName,
    /// A measured confusion matrix of q by q counts or shares: CSV, text or .npy
    #[arg(long, value_name = "FILE", conflicts_with_all = ["drift_rate", "drift_direction"])]
    drift_matrix: Option<PathBuf>,
    /// Correct any T wrong cells in a block; `auto` is what the drift needs, and none without drift
    #[arg(long, value_name = "T", default_value = "auto", value_parser = parse_correct)]
    correct: std::option::Option<u32>,
    /// The chance that drift loses a stored block, at most
    #[arg(long, value_name = "R", default_value = "1e-12", value_parser = parse_block_error_rate)]
    pub(crate) block_error_rate: f64,
}

impl DriftFlags {
    pub(crate) fn correction(&self, levels: Levels) -> Result<Correction> {
        let correction = (self.correct.map_or_else(Correction::auto, Correction::of_cells))
            .with_block_error_rate(self.block_error_rate);
        Ok(match (self.drift_rate, &self.drift_matrix) {
            (Some(rate), _) => {
                correction.with_drift(DriftModel::slips(rate, self.drift_direction.into())?)
            }
            (None, Some(path)) => correction.with_drift(load_matrix_for(path, levels)?),
            (None, None) => correction,
        })
    }
}

/// `None` for `auto`.
pub(crate) fn parse_correct(text: &str) -> Result<Option<u32>, String> {
    if text.trim().eq_ignore_ascii_case("auto") {
        return Ok(None);
    }
    let refusal = |_| format!("give `auto`, or a number of cells from 0 to {MOST_CORRECTED}");
    count_in(0..=MOST_CORRECTED)(text).map(Some).map_err(refusal)
}

pub(crate) fn parse_block_error_rate(text: &str) -> Result<f64, String> {
    check_block_error_rate(parse_rate(text)?)
}

pub(crate) fn load_matrix(path: &Path) -> Result<DriftModel> {
    read_drift_matrix(path).with_context(|| format!("cannot read the matrix {}", path.display()))
}

/// For a command that has `--levels`.
pub(crate) fn load_matrix_for(path: &Path, levels: Levels) -> Result<DriftModel> {
    let model = load_matrix(path)?;
    if let Err(error @ DriftError::Levels { matrix, .. }) = model.check_levels(levels) {
        bail!("{}: {error}; for this matrix, give --levels {matrix}", path.display());
    }
    Ok(model)
}
