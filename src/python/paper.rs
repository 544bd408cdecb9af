//! `psmcfs.PaperCode`, `psmcfs.bounds` and `psmcfs.capacity`.

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyInt};

use super::arrays::{Array, defects_of, exactly, to_numpy};
use super::defect_map::kind_named;
use super::{CannotMask, Undecodable, as_json, bad_value, levels_of, named, patiently};
use crate::cell::Levels;
use crate::code::capacity::Channel;
use crate::code::paper::{BigUint, Bounds, Code, Construction, Design, EncodeError, ShiftStore};
use crate::defects::DefectKind;
use crate::experiments::bounds::bounds_json;
use crate::experiments::capacity::capacity_json;

const CONSTRUCTIONS: [(&str, Construction); 5] = [
    ("construction-1", Construction::One),
    ("construction-2", Construction::Two),
    ("construction-3", Construction::Three),
    ("stuck-at", Construction::StuckAt),
    ("trivial", Construction::Trivial),
];
const SHIFT_STORES: [(&str, ShiftStore); 4] = [
    ("marker", ShiftStore::Marker),
    ("plain", ShiftStore::Plain),
    ("digits", ShiftStore::Digits),
    ("implicit", ShiftStore::Implicit),
];

/// One codeword of a code of Wachter-Zeh and Yaakobi: `length` cells, of which any `masks` may be
/// defective. `level` is that of all defects, or a list with one for each. It also corrects any
/// `correct` wrong cells.
#[pyclass(frozen, module = "psmcfs")]
pub(super) struct PaperCode {
    pub(super) code: std::sync::Arc<Code>,
    levels: Levels,
}

#[pymethods]
impl PaperCode {
    #[new]
    #[pyo3(signature = (
        name, levels, length, masks, *, kind = "floor", level = None, matrix = None,
        shift_store = None, correct = 0
    ))]
    #[expect(clippy::too_many_arguments, reason = "they are Python's keywords")]
    fn new(
        py: Python<'_>,
        name: &str,
        levels: u32,
        length: u64,
        masks: u64,
        kind: &str,
        level: Option<&Bound<'_, PyAny>>,
        matrix: Option<&Bound<'_, PyAny>>,
        shift_store: Option<&str>,
        correct: u64,
    ) -> PyResult<Self> {
        let (construction, levels) = (named("name", name, &CONSTRUCTIONS)?, levels_of(levels)?);
        let any_ranges = construction == Construction::StuckAt;
        let mut design =
            masking(Design::new(levels, length), levels, masks, (kind, level), any_ranges)?
                .correcting(correct);
        if let Some(matrix) = matrix {
            let Array { values, shape } = Array::of("matrix", matrix, u8::MAX)?;
            let [_, columns @ (1..)] = shape[..] else {
                return Err(bad_value("matrix must have rows and columns"));
            };
            design = design.with_matrix(values.chunks(columns).map(Vec::from).collect());
        }
        if let Some(name) = shift_store {
            design = design.with_shift_store(named("shift_store", name, &SHIFT_STORES)?);
        }
        let code = patiently(py, move || Code::new(construction, &design))?.map_err(bad_value)?;
        Ok(Self { code: code.into(), levels })
    }

    /// The levels of a healthy cell.
    #[getter]
    fn levels(&self) -> u32 {
        self.levels.count()
    }

    /// The cells of a codeword.
    #[getter]
    fn length(&self) -> usize {
        self.code.cells()
    }

    /// How many messages there are. They are numbered from 0.
    #[getter]
    fn messages<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_int(py, &self.code.messages())
    }

    /// In cells: the length less the logarithm of `messages` to the base `levels`.
    #[getter]
    fn redundancy(&self) -> f64 {
        self.code.redundancy()
    }

    /// The construction and its inner code.
    #[getter]
    fn description(&self) -> String {
        self.code.to_string()
    }

    /// A level for each cell, from its `low` to its `high`, that together hold `message`.
    /// Raises `CannotMask` only for defects beyond those that the code was made for.
    #[pyo3(signature = (message, low = None, high = None))]
    fn encode<'py>(
        &self,
        message: &Bound<'py, PyAny>,
        low: Option<&Bound<'py, PyAny>>,
        high: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, number) = (message.py(), from_int(message)?);
        let defects = defects_of(low, high, self.code.cells(), self.levels)?;
        let word =
            py.detach(|| self.code.encode(&number, &defects)).map_err(|error| match error {
                EncodeError::CannotMask(_) => CannotMask::new_err(error.to_string()),
                _ => bad_value(error),
            })?;
        to_numpy(py, &word)
    }

    /// The message in these cells. Raises `Undecodable` if they are no codeword, nor near one.
    fn decode<'py>(&self, cells: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let word = exactly(self.code.cells(), "cells", cells, self.levels.top())?;
        let number = cells.py().detach(|| self.code.decode(&word));
        to_int(cells.py(), &number.map_err(|error| Undecodable::new_err(error.to_string()))?)
    }

    fn __repr__(&self) -> String {
        format!("<PaperCode: {}>", self.code)
    }
}

/// Bounds on the redundancy of any code for these defects, as `psmcfs code bounds --json` has them.
#[pyfunction]
#[pyo3(signature = (levels, length, masks, *, kind = "floor", level = None, correct = 0))]
pub(super) fn bounds<'py>(
    py: Python<'py>,
    levels: u32,
    length: u64,
    masks: u64,
    kind: &str,
    level: Option<&Bound<'py, PyAny>>,
    correct: u64,
) -> PyResult<Bound<'py, PyAny>> {
    let levels = levels_of(levels)?;
    let design = masking(Design::new(levels, length), levels, masks, (kind, level), false)?
        .correcting(correct);
    as_json(py, &bounds_json(&patiently(py, move || Bounds::new(&design))?.map_err(bad_value)?))
}

/// The capacity with floors at `level` in a share `rate` of the cells, and the rates that codes
/// reach, as `psmcfs code capacity --json` has them.
#[pyfunction]
#[pyo3(signature = (levels, rate, level = 1))]
pub(super) fn capacity(
    py: Python<'_>,
    levels: u32,
    rate: f64,
    level: u8,
) -> PyResult<Bound<'_, PyAny>> {
    as_json(py, &capacity_json(Channel::new(levels_of(levels)?, level, rate).map_err(bad_value)?))
}

/// `any_ranges` is for a code that does not depend on the defects' levels.
fn masking(
    design: Design,
    levels: Levels,
    masks: u64,
    (kind, level): (&str, Option<&Bound<'_, PyAny>>),
    any_ranges: bool,
) -> PyResult<Design> {
    let kind = match kind_named(kind)? {
        DefectKind::Stuck | DefectKind::Mixed if level.is_none() && any_ranges => DefectKind::Stuck,
        DefectKind::Stuck | DefectKind::Mixed if level.is_none() => {
            return Err(bad_value(
                "only the code stuck-at masks defects at any level: give a level",
            ));
        }
        kind => kind,
    };
    let range = |level| kind.range(level, levels).map_err(bad_value);
    match level.map(|it| Array::of("level", it, levels.top())).transpose()?.map(|it| it.values) {
        None => Ok(design.masking(masks, range(None)?)),
        Some(each) if each.len() == 1 => Ok(design.masking(masks, range(Some(each[0]))?)),
        Some(each) if each.len() as u64 == masks => {
            each.into_iter().try_fold(design, |design, it| Ok(design.masking(1, range(Some(it))?)))
        }
        Some(each) => {
            Err(bad_value(format!("level has {} values for {masks} defects", each.len())))
        }
    }
}

fn to_int<'py>(py: Python<'py>, number: &BigUint) -> PyResult<Bound<'py, PyAny>> {
    py.get_type::<PyInt>().call_method1("from_bytes", (number.to_bytes_le(), "little"))
}

fn from_int(object: &Bound<'_, PyAny>) -> PyResult<BigUint> {
    let number = object.py().import("operator")?.call_method1("index", (object,))?;
    if number.lt(0)? {
        return Err(bad_value(EncodeError::Message));
    }
    let length = number.call_method0("bit_length")?.extract::<usize>()?.div_ceil(8);
    let bytes = number.call_method1("to_bytes", (length, "little"))?;
    Ok(BigUint::from_bytes_le(bytes.cast::<PyBytes>()?.as_bytes()))
}
