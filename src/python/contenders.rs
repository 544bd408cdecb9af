//! The codes that Python's experiments take: names, sized codes, and codes written in Python.

use std::sync::Arc;

use anyhow::Result;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

use super::arrays::{ends_of, exactly, to_numpy};
use super::block_code::BlockCode;
use super::paper::PaperCode;
use super::{CannotMask, Undecodable, bad_value, within};
use crate::cell::drift::DriftModel;
use crate::cell::{Defect, Levels};
use crate::experiments::contenders::{Codec, Codewords, Contender};

const MOST_OWN_CELLS: usize = 1 << 24;

/// Any object with `cells_per_block`, `encode(data, low, high)` and `decode(cells)`.
struct OwnCode {
    object: Py<PyAny>,
    name: String,
    cells: usize,
    levels: Levels,
    block_bytes: usize,
}

impl Codec for OwnCode {
    fn cells(&self) -> usize {
        self.cells
    }

    fn encode(&self, data: &[u8], defects: &[Defect]) -> Result<Option<Vec<u8>>> {
        let [low, high] = ends_of(defects, self.cells, self.levels);
        Python::attach(|py| {
            let arguments = (PyBytes::new(py, data), to_numpy(py, &low)?, to_numpy(py, &high)?);
            match self.object.bind(py).call_method1("encode", arguments) {
                Err(error) if error.is_instance_of::<CannotMask>(py) => Ok(None),
                cells => {
                    let name = format!("the result of {}.encode", self.name);
                    Ok(Some(exactly(self.cells, &name, &cells?, self.levels.top())?))
                }
            }
        })
    }

    fn decode(&self, cells: &[u8]) -> Result<Option<Vec<u8>>> {
        Python::attach(|py| {
            match self.object.bind(py).call_method1("decode", (to_numpy(py, cells)?,)) {
                Err(error) if error.is_instance_of::<Undecodable>(py) => Ok(None),
                data => {
                    let name = format!("the result of {}.decode", self.name);
                    Ok(Some(exactly(self.block_bytes, &name, &data?, u8::MAX)?))
                }
            }
        })
    }

    fn name(&self) -> String {
        self.name.clone()
    }

    fn description(&self) -> String {
        "Written in Python".into()
    }

    fn block_error_rate(&self, _: &DriftModel, _: Levels, _: bool) -> Option<f64> {
        None
    }

    /// It may keep state, and Ctrl-C reaches only the main thread's code.
    fn is_serial(&self) -> bool {
        true
    }
}

pub(super) fn contender(
    code: &Bound<'_, PyAny>,
    levels: Levels,
    block_bytes: usize,
) -> PyResult<Contender> {
    if let Ok(name) = code.cast::<PyString>() {
        return name.to_cow()?.parse().map_err(bad_value);
    } else if let Ok(code) = code.cast::<BlockCode>().map(Bound::get) {
        if (code.levels, code.block_bytes) != (levels, block_bytes) {
            let (levels, bytes) = (code.levels.count(), code.block_bytes);
            return Err(bad_value(format!("that code needs levels={levels}, block_bytes={bytes}")));
        }
        return Ok(Contender::Given(code.codec.clone()));
    } else if let Ok(PaperCode { code, .. }) = code.cast::<PaperCode>().map(Bound::get) {
        if code.levels() != levels {
            return Err(bad_value(format!("that code needs levels={}", code.levels().count())));
        }
        let codewords = Codewords::new(code.clone(), block_bytes).map_err(bad_value)?;
        return Ok(Contender::Given(Arc::new(codewords)));
    }
    for needed in ["cells_per_block", "encode", "decode"] {
        if !code.hasattr(needed)? {
            let cause = format!("a code is a name, or an object with {needed}, unlike {code:?}");
            return Err(PyTypeError::new_err(cause));
        }
    }
    let name = match code.getattr_opt("name")? {
        Some(name) => name.str()?,
        None => code.get_type().name()?,
    };
    let cells = code.getattr("cells_per_block")?.extract()?;
    Ok(Contender::Given(Arc::new(OwnCode {
        object: code.clone().unbind(),
        name: name.to_string(),
        cells: within("cells_per_block", cells, 1..=MOST_OWN_CELLS)?,
        levels,
        block_bytes,
    })))
}
