//! NumPy arrays in and out. A value that would change on its way into a byte is refused.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyMemoryView};

use super::{bad_value, within};
use crate::cell::{Defect, LevelRange, Levels};

/// As in the largest grid that a file may hold.
pub(super) const MOST_CELLS: usize = 1 << 31;

/// Whole numbers from 0 to 255, in row-major order.
pub(super) struct Array {
    pub(super) values: Vec<u8>,
    pub(super) shape: Vec<usize>,
}

impl Array {
    /// From bytes, or anything that NumPy makes an array of. `name` is for messages.
    pub(super) fn of(name: &str, object: &Bound<'_, PyAny>, highest: u8) -> PyResult<Self> {
        let numpy = object.py().import("numpy")?;
        // `asarray` would show what the mask hides.
        if object.hasattr("mask")?
            && numpy.getattr("ma")?.call_method1("is_masked", (object,))?.is_truthy()?
        {
            return Err(bad_value(format!("{name} has masked values: fill them in")));
        }
        let is_bytes = object.is_instance_of::<PyBytes>() || object.is_instance_of::<PyByteArray>();
        let source = if is_bytes { PyMemoryView::from(object)?.into_any() } else { object.clone() };
        let array = numpy.call_method1("asarray", (source,))?;
        let kind: char = array.getattr("dtype")?.getattr("kind")?.extract()?;
        if !"biuf".contains(kind) {
            let found = array.getattr("dtype")?;
            return Err(PyTypeError::new_err(format!("{name} must hold numbers, not {found}")));
        }
        let size = within("an array's size", array.getattr("size")?.extract()?, 0..=MOST_CELLS)?;
        for end in ["min", "max"].into_iter().filter(|_| size > 0) {
            let value: f64 = array.call_method0(end)?.call_method0("item")?.extract()?;
            within(&format!("a value of {name}"), value, 0.0..=highest.into())?;
        }
        let bytes = array.call_method1("astype", ("uint8",))?;
        if kind == 'f' && !numpy.call_method1("array_equal", (&array, &bytes))?.is_truthy()? {
            return Err(bad_value(format!("{name} must hold whole numbers")));
        }
        let values = bytes.call_method0("tobytes")?.cast::<PyBytes>()?.as_bytes().to_vec();
        Ok(Self { values, shape: array.getattr("shape")?.extract()? })
    }
}

/// [`Array::of`], with exactly `count` values in any shape.
pub(super) fn exactly(
    count: usize,
    name: &str,
    object: &Bound<'_, PyAny>,
    highest: u8,
) -> PyResult<Vec<u8>> {
    match Array::of(name, object, highest)?.values {
        values if values.len() == count => Ok(values),
        values => Err(bad_value(format!("{name} must have {count} values, not {}", values.len()))),
    }
}

/// A new array of `uint8`, which the caller may change.
pub(super) fn to_numpy<'py>(py: Python<'py>, values: &[u8]) -> PyResult<Bound<'py, PyAny>> {
    let buffer = PyByteArray::new_with(py, values.len(), |buffer| {
        buffer.copy_from_slice(values);
        Ok(())
    })?;
    py.import("numpy")?.call_method1("frombuffer", (buffer, "uint8"))
}

pub(super) fn range_of(cell: usize, [low, high]: [u8; 2], levels: Levels) -> PyResult<LevelRange> {
    LevelRange::new(low, high, levels).map_err(|error| bad_value(format!("cell {cell}: {error}")))
}

/// The defects of `count` cells, from the lowest and the highest level of each. A side that is not
/// given is healthy.
pub(super) fn defects_of(
    low: Option<&Bound<'_, PyAny>>,
    high: Option<&Bound<'_, PyAny>>,
    count: usize,
    levels: Levels,
) -> PyResult<Vec<Defect>> {
    let side = |name, object: Option<&Bound<'_, PyAny>>, healthy| match object {
        Some(object) => exactly(count, name, object, levels.top()),
        None => Ok(vec![healthy; count]),
    };
    let ends = side("low", low, 0)?.into_iter().zip(side("high", high, levels.top())?);
    let defective = ends.enumerate().filter(|&(_, ends)| ends != (0, levels.top()));
    let defect = |(cell, ends): (usize, (u8, u8))| {
        Ok(Defect { cell: cell as u32, range: range_of(cell, ends.into(), levels)? })
    };
    defective.map(defect).collect()
}

/// Undoes [`defects_of`].
pub(super) fn ends_of(defects: &[Defect], count: usize, levels: Levels) -> [Vec<u8>; 2] {
    let (mut low, mut high) = (vec![0; count], vec![levels.top(); count]);
    for &Defect { cell, range } in defects {
        (low[cell as usize], high[cell as usize]) = range.ends();
    }
    [low, high]
}
