//! `psmcfs.BlockCode` and `psmcfs.plan`.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyTuple};

use super::arrays::{defects_of, exactly, to_numpy};
use super::defect_map::DefectMap;
use super::drift::{correction_of, drift_of};
use super::{
    CannotMask, CannotServe, Undecodable, as_json, bad_value, named, patiently, raised, within,
};
use crate::cell::Levels;
use crate::code::block::room::check_size;
use crate::code::block::{self, Chip, CodeName, Layout, MESSAGE_BYTES, Sizing, fit};
use crate::defects;
use crate::experiments::contenders::{Codec, Contender, Terms};
use crate::experiments::plan::Plan;

/// A code for whole blocks, sized for a chip. Its encoder knows the defects; its decoder does not.
#[pyclass(frozen, module = "psmcfs")]
pub(super) struct BlockCode {
    pub(super) codec: Arc<dyn Codec>,
    pub(super) levels: Levels,
    /// The bytes of data in a block.
    #[pyo3(get)]
    pub(super) block_bytes: usize,
}

impl BlockCode {
    fn of(code: block::BlockCode) -> Self {
        let (levels, block_bytes, code) = (code.levels(), code.message_bytes(), Arc::new(code));
        Self { codec: code, levels, block_bytes }
    }
}

#[pymethods]
impl BlockCode {
    /// The code of this name that spends least on `chip`. The names are those of `simulate`.
    #[staticmethod]
    #[pyo3(signature = (
        chip, name = "auto", *, correct = None, block_bytes = 4096, plan_rate = None, sizing = None,
        drift_rate = None, drift_direction = None, drift_matrix = None, block_error_rate = 1e-12
    ))]
    #[expect(clippy::too_many_arguments)]
    fn for_map(
        py: Python<'_>,
        chip: &DefectMap,
        name: &str,
        correct: Option<&Bound<'_, PyAny>>,
        block_bytes: usize,
        plan_rate: Option<f64>,
        sizing: Option<&str>,
        drift_rate: Option<f64>,
        drift_direction: Option<&str>,
        drift_matrix: Option<&Bound<'_, PyAny>>,
        block_error_rate: f64,
    ) -> PyResult<Self> {
        let contender: Contender = name.parse().map_err(bad_value)?;
        let (levels, block_bytes) =
            (chip.0.levels(), within("block_bytes", block_bytes, MESSAGE_BYTES)?);
        let chip = Chip::new(&chip.0, plan_rate, None)
            .map_err(bad_value)?
            .for_messages(block_bytes)
            .sized_by(sizing_of(sizing)?);
        let drift = drift_of(drift_rate, drift_direction, drift_matrix, levels)?;
        let correction = correction_of(correct, drift, block_error_rate, levels)?;
        let refused = |reason| CannotServe::new_err(format!("{name} cannot serve: {reason}"));
        match contender {
            Contender::Block(name) if name != CodeName::None => {
                let fit = patiently(py, move || fit(&chip, name, &correction))?;
                Ok(Self::of(fit.map_err(|refusal| refused(refusal.reason))?.ladder.into_first()))
            }
            _ if !correction.is_none() => {
                Err(bad_value(format!("{name} takes no error correction")))
            }
            _ => {
                let codec = patiently(py, move || contender.sized(chip, &Terms::default()))?
                    .map_err(refused)?;
                Ok(Self { codec, levels, block_bytes })
            }
        }
    }

    /// A code that `to_bytes` saved, in this release or an earlier one.
    #[staticmethod]
    fn from_bytes(saved: &[u8]) -> PyResult<Self> {
        block::BlockCode::from_bytes(saved).map(Self::of).map_err(bad_value)
    }

    /// All that fixes the code. A later release may size a code otherwise, but loads this one.
    fn to_bytes(&self) -> PyResult<Vec<u8>> {
        let refusal = || bad_value(format!("the name {} fixes this code: keep that", self.name()));
        self.codec.saved().ok_or_else(refusal)
    }

    /// The code's family, which for `auto` is the one chosen.
    #[getter]
    pub(super) fn name(&self) -> String {
        self.codec.name()
    }

    /// The construction and its parameters, in one line.
    #[getter]
    fn description(&self) -> String {
        self.codec.description()
    }

    /// The levels of a healthy cell.
    #[getter]
    fn levels(&self) -> u32 {
        self.levels.count()
    }

    /// The cells that one block takes.
    #[getter]
    fn cells_per_block(&self) -> usize {
        self.codec.cells()
    }

    /// The share of a block's cells that holds no data.
    #[getter]
    fn redundancy(&self) -> f64 {
        self.codec.redundancy(self.levels, self.block_bytes)
    }

    /// The redundancy without the check word and any parity.
    #[getter]
    fn mask_redundancy(&self) -> f64 {
        self.codec.mask_redundancy().unwrap_or(self.redundancy())
    }

    /// The wrong cells in a block that are corrected, however far they moved.
    #[getter]
    fn correct(&self) -> u32 {
        self.codec.correctable().0
    }

    /// The wrong cells in a block that are corrected, if each moved by one level.
    #[getter]
    fn correct_slips(&self) -> u32 {
        self.codec.correctable().1
    }

    /// The computed chance that this drift leaves more wrong cells in a block than are corrected.
    #[pyo3(signature = (*, drift_rate = None, drift_direction = None, drift_matrix = None))]
    fn block_error_rate(
        &self,
        drift_rate: Option<f64>,
        drift_direction: Option<&str>,
        drift_matrix: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<f64> {
        let drift = drift_of(drift_rate, drift_direction, drift_matrix, self.levels)?;
        let drift = drift.ok_or_else(|| bad_value("give drift_rate or drift_matrix"))?;
        Ok(self.codec.block_error_rate(&drift, self.levels, false).unwrap_or(1.0))
    }

    /// A level for each cell, from its `low` to its `high`, that together hold `data`.
    /// Raises `CannotMask` if none is found.
    #[pyo3(signature = (data, low = None, high = None))]
    fn encode<'py>(
        &self,
        data: &Bound<'py, PyAny>,
        low: Option<&Bound<'py, PyAny>>,
        high: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let bytes = exactly(self.block_bytes, "data", data, u8::MAX)?;
        let defects = defects_of(low, high, self.codec.cells(), self.levels)?;
        let cells = data.py().detach(|| self.codec.encode(&bytes, &defects)).map_err(raised)?;
        let unmasked = || CannotMask::new_err(crate::code::CannotMask.to_string());
        to_numpy(data.py(), &cells.ok_or_else(unmasked)?)
    }

    /// The data in these cells. Raises `Undecodable` if the code sees that they are wrong.
    fn decode(&self, cells: &Bound<'_, PyAny>) -> PyResult<Vec<u8>> {
        let held = exactly(self.codec.cells(), "cells", cells, self.levels.top())?;
        let data = cells.py().detach(|| self.codec.decode(&held)).map_err(raised)?;
        data.ok_or_else(|| Undecodable::new_err(block::Undecodable.to_string()))
    }

    fn __reduce__<'py>(
        this: &Bound<'py, Self>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyTuple>)> {
        let (py, code) = (this.py(), this.get());
        if let Some(saved) = code.codec.saved() {
            let arguments = (PyBytes::new(py, &saved),).into_pyobject(py)?;
            return Ok((this.get_type().getattr("from_bytes")?, arguments));
        }
        let chip = DefectMap(defects::DefectMap::perfect(code.levels));
        let keywords =
            pyo3::types::IntoPyDict::into_py_dict([("block_bytes", code.block_bytes)], py)?;
        let partial = py.import("functools")?.getattr("partial")?;
        let for_map = partial.call((this.get_type().getattr("for_map")?,), Some(&keywords))?;
        Ok((for_map, (chip, code.name()).into_pyobject(py)?))
    }

    fn __repr__(&self) -> String {
        format!("<BlockCode {}: {}>", self.name(), self.description())
    }
}

/// What each code would spend on `chip`: the dictionary that `psmcfs plan --json` prints.
#[pyfunction]
#[pyo3(signature = (
    chip, *, size = None, plan_rate = None, correct = None, sizing = None,
    drift_rate = None, drift_direction = None, drift_matrix = None, block_error_rate = 1e-12,
    layout = "auto", block_bytes = 4096
))]
#[expect(clippy::too_many_arguments)]
pub(super) fn plan<'py>(
    py: Python<'py>,
    chip: &DefectMap,
    size: Option<u64>,
    plan_rate: Option<f64>,
    correct: Option<&Bound<'_, PyAny>>,
    sizing: Option<&str>,
    drift_rate: Option<f64>,
    drift_direction: Option<&str>,
    drift_matrix: Option<&Bound<'_, PyAny>>,
    block_error_rate: f64,
    layout: &str,
    block_bytes: usize,
) -> PyResult<Bound<'py, PyAny>> {
    size.map(check_size).transpose().map_err(bad_value)?;
    let drift = drift_of(drift_rate, drift_direction, drift_matrix, chip.0.levels())?;
    let correction = correction_of(correct, drift, block_error_rate, chip.0.levels())?;
    let block_bytes = within("block_bytes", block_bytes, MESSAGE_BYTES)?;
    let chip = Chip::of_device(&chip.0, plan_rate, size, block_bytes)
        .map_err(bad_value)?
        .with_layout(named("layout", layout, &Layout::NAMES)?)
        .sized_by(sizing_of(sizing)?);
    as_json(py, &patiently(py, move || Plan::new(&chip, &correction, &|| ()))?)
}

pub(super) fn sizing_of(name: Option<&str>) -> PyResult<Option<Sizing>> {
    name.map(|name| named("sizing", name, &Sizing::BOTH.map(|it| (it.as_str(), it)))).transpose()
}
