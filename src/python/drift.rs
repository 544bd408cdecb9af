//! The keywords that describe a chip's drift, and the correction that it gets.

use std::path::PathBuf;

use pyo3::prelude::*;

use super::{bad_value, named, within};
use crate::cell::Levels;
use crate::cell::drift::{Direction, DriftModel};
use crate::code::block::{Correction, MOST_CORRECTED};
use crate::defects::file::{ReadError, read_drift_matrix};

/// The drift of `drift_rate` and `drift_direction`, or of `drift_matrix`: a file, or an array.
pub(super) fn drift_of(
    rate: Option<f64>,
    direction: Option<&str>,
    matrix: Option<&Bound<'_, PyAny>>,
    levels: Levels,
) -> PyResult<Option<DriftModel>> {
    let model = match (rate, direction, matrix) {
        (None, None, None) => return Ok(None),
        (None, Some(_), None) => return Err(bad_value("drift_direction needs drift_rate")),
        (Some(rate), _, None) => {
            let choices =
                [Direction::Down, Direction::Up, Direction::Both].map(|it| (it.as_str(), it));
            let direction = named("drift_direction", direction.unwrap_or("down"), &choices)?;
            DriftModel::slips(rate, direction).map_err(bad_value)?
        }
        (None, None, Some(matrix)) => measured(matrix)?,
        _ => return Err(bad_value("give drift_matrix in place of drift_rate and drift_direction")),
    };
    model.check_levels(levels).map_err(bad_value)?;
    Ok(Some(model))
}

fn measured(matrix: &Bound<'_, PyAny>) -> PyResult<DriftModel> {
    if let Ok(path) = matrix.extract::<PathBuf>() {
        return read_drift_matrix(&path).map_err(|error| {
            let message = format!("{}: {error}", path.display());
            match error {
                ReadError::Io(error) => std::io::Error::new(error.kind(), message).into(),
                _ => bad_value(message),
            }
        });
    }
    let array = matrix.py().import("numpy")?.call_method1("asarray", (matrix, "float64"))?;
    match array.getattr("shape")?.extract::<Vec<usize>>()?[..] {
        [..=256, ..=256] => {
            let rows: Vec<Vec<f64>> = array.call_method0("tolist")?.extract()?;
            DriftModel::from_matrix(&rows).map_err(bad_value)
        }
        ref shape => {
            Err(bad_value(format!("drift_matrix must be q by q, not of the shape {shape:?}")))
        }
    }
}

/// `correct` is a number of cells, or "auto", which is the default.
pub(super) fn correction_of(
    correct: Option<&Bound<'_, PyAny>>,
    drift: Option<DriftModel>,
    block_error_rate: f64,
    levels: Levels,
) -> PyResult<Correction> {
    let correction = match correct.map(|it| (it, it.extract::<String>())) {
        None => Correction::auto(),
        Some((_, Ok(name))) if name.eq_ignore_ascii_case("auto") => Correction::auto(),
        Some((_, Ok(name))) => {
            return Err(bad_value(format!("correct is \"auto\" or a number, not {name:?}")));
        }
        Some((cells, _)) => {
            Correction::of_cells(within("correct", cells.extract()?, 0..=MOST_CORRECTED)?)
        }
    };
    let correction = drift.into_iter().fold(correction, Correction::with_drift);
    let correction = correction.with_block_error_rate(block_error_rate);
    correction.check(levels).map_err(bad_value)?;
    Ok(correction)
}
