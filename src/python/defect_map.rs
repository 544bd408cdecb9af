//! `psmcfs.DefectMap`.

use std::ffi::CString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::num::NonZeroU64;
use std::path::{Path, PathBuf};

use pyo3::exceptions::{PyMemoryError, PyOSError, PyUserWarning};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyType};

use super::arrays::{Array, MOST_CELLS, range_of, to_numpy};
use super::{bad_value, heed_signals, levels_of, named, patiently, raised, within};
use crate::cell::{Defect, Levels};
use crate::code::block::Chip;
use crate::defects::file::{Format, ReadError, Reader, Writer};
use crate::defects::{self, ArrayShape, DefectKind, DefectRun, MAX_CELLS, Recipe};
use crate::experiments::output::{refuse_image, write_file};

const WINDOW_CELLS: u64 = 1 << 20;

/// Which cells of a chip are defective, and which levels each of them can still hold.
#[pyclass(frozen, module = "psmcfs")]
pub(super) struct DefectMap(pub(super) defects::DefectMap);

pub(super) fn kind_named(name: &str) -> PyResult<DefectKind> {
    use DefectKind::{Ceiling, Floor, Mixed, Stuck};
    let kinds = [("floor", Floor), ("ceiling", Ceiling), ("stuck", Stuck), ("mixed", Mixed)];
    named("a defect's kind", name, &kinds)
}

#[pymethods]
impl DefectMap {
    /// The lowest and highest level of each cell, as arrays of one shape. They are the tile: the
    /// chip repeats them without end.
    #[staticmethod]
    fn from_arrays(
        py: Python<'_>,
        levels: u32,
        minimum: &Bound<'_, PyAny>,
        maximum: &Bound<'_, PyAny>,
    ) -> PyResult<Self> {
        let levels = levels_of(levels)?;
        let low = Array::of("minimum", minimum, levels.top())?;
        let high = Array::of("maximum", maximum, levels.top())?;
        if low.shape != high.shape {
            let (low, high) = (low.shape, high.shape);
            return Err(bad_value(format!("minimum has the shape {low:?}, and maximum {high:?}")));
        }
        let runs = py.detach(|| runs_of(&low.values, &high.values, levels))?;
        let shape = match low.shape[..] {
            [rows, columns] => ArrayShape::new(rows as u64, columns as u64),
            _ => None,
        };
        let map = match shape {
            Some(shape) => defects::DefectMap::of_array(levels, runs, shape),
            None => defects::DefectMap::listed(levels, runs, Some(low.values.len() as u64)),
        };
        map.map(Self).map_err(bad_value)
    }

    /// Independent defects: the chip that the commands make of the same values.
    #[staticmethod]
    #[pyo3(signature = (levels, rate, kind = "floor", level = None, seed = 0))]
    pub(super) fn generated(
        levels: u32,
        rate: f64,
        kind: &str,
        level: Option<u8>,
        seed: u64,
    ) -> PyResult<Self> {
        let recipe = Recipe::new(rate, kind_named(kind)?).with_seed(seed);
        let recipe = level.map_or(recipe, |level| recipe.with_level(level));
        defects::DefectMap::generated(levels_of(levels)?, recipe).map(Self).map_err(bad_value)
    }

    /// A chip with no defects.
    #[staticmethod]
    fn perfect(levels: u32) -> PyResult<Self> {
        Ok(Self(defects::DefectMap::perfect(levels_of(levels)?)))
    }

    /// Reads any file that `--defects` takes. What the command would note comes as a warning.
    #[staticmethod]
    #[pyo3(signature = (path, levels, *, format = None, tile = None, array = None, block_size = 1024))]
    fn read(
        py: Python<'_>,
        path: PathBuf,
        levels: u32,
        format: Option<&str>,
        tile: Option<u64>,
        array: Option<[u64; 2]>,
        block_size: u64,
    ) -> PyResult<Self> {
        let block_bytes =
            NonZeroU64::new(block_size).ok_or(bad_value("block_size may not be 0"))?;
        let formats = [
            ("csv", Format::Csv),
            ("grid", Format::Grid),
            ("badblocks", Format::Badblocks { block_bytes }),
            ("ddrescue", Format::Ddrescue),
        ];
        let shape = |[rows, columns]: [u64; 2]| {
            ArrayShape::new(rows, columns).ok_or(bad_value("an array has 1 to 2^56 cells"))
        };
        let reader = Reader {
            format: format.map(|name| named("format", name, &formats)).transpose()?,
            levels: levels_of(levels)?,
            tile_cells: tile,
            array: array.map(shape).transpose()?,
        };
        let (alive, own_path) = (std::sync::Arc::new(()), path.clone());
        let caller = std::sync::Arc::downgrade(&alive);
        let read = move || reader.read(&mut WhileWanted { file: File::open(own_path)?, caller });
        let listing = patiently(py, read)?.map_err(|error| unreadable(&path, error))?;
        for note in listing.notes() {
            let text = CString::new(format!("{}: {note}", path.display()))?;
            PyErr::warn(py, &py.get_type::<PyUserWarning>(), &text, 1)?;
        }
        Ok(Self(listing.map().clone()))
    }

    /// Writes the first `cells` cells as `cell,min,max`, for the commands. The default is the
    /// tile, or all that is listed.
    #[pyo3(signature = (path, cells = None))]
    fn write(&self, py: Python<'_>, path: PathBuf, cells: Option<u64>) -> PyResult<()> {
        let listed = self.0.finite_runs().map(|runs| runs.last().map_or(0, DefectRun::end));
        let cells = cells.or(self.0.tile_cells()).or(listed);
        let cells = cells.ok_or(bad_value("a generated map has no end: say how many cells"))?;
        refuse_image(&path).map_err(bad_value)?;
        let write = |stream: &mut dyn Write| {
            let mut writer = Writer::new(stream)?;
            self.for_each_window(0, cells, |first, defects| Ok(writer.write(first, defects)?))?;
            anyhow::Ok(())
        };
        py.detach(|| write_file(&path, true, write))
            .map_err(|error| error.downcast().map_or_else(raised, |it| os_error(&path, it)))
    }

    /// The levels of a healthy cell.
    #[getter]
    fn levels(&self) -> u32 {
        self.0.levels().count()
    }

    /// The number of cells after which the map repeats, if it does.
    #[getter]
    fn tile(&self) -> Option<u64> {
        self.0.tile_cells()
    }

    /// The tile's rows and columns, if they are known.
    #[getter]
    fn shape(&self) -> Option<(u64, u64)> {
        self.0.array().map(|shape| (shape.rows(), shape.columns()))
    }

    /// The share of the cells that are defective.
    #[getter]
    fn defect_rate(&self) -> f64 {
        Chip::unaged(&self.0, None).severity().defect_rate
    }

    /// The redundancy that no code can do without.
    #[getter]
    fn limit_redundancy(&self) -> f64 {
        Chip::unaged(&self.0, None).severity().limit_redundancy
    }

    /// The lowest and the highest level of each of `count` cells, from the cell `first` on.
    fn ranges<'py>(
        &self,
        py: Python<'py>,
        first: u64,
        count: usize,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let count = within("count", count, 0..=MOST_CELLS)?;
        let (mut low, mut high) = (filled(0, count)?, filled(self.0.levels().top(), count)?);
        self.for_each_defect(py, first, count, |cell, defect| {
            (low[cell], high[cell]) = defect.range.ends();
        })?;
        Ok((to_numpy(py, &low)?, to_numpy(py, &high)?))
    }

    /// What the cells from `first` on hold after they are programmed to these levels.
    #[pyo3(signature = (cells, first = 0))]
    fn clamp<'py>(&self, cells: &Bound<'py, PyAny>, first: u64) -> PyResult<Bound<'py, PyAny>> {
        let Array { mut values, shape } = Array::of("cells", cells, self.0.levels().top())?;
        self.for_each_defect(cells.py(), first, values.len(), |cell, defect| {
            values[cell] = defect.range.clamp(values[cell]);
        })?;
        to_numpy(cells.py(), &values)?.call_method1("reshape", (shape,))
    }

    #[classmethod]
    fn _unpickle(_class: &Bound<'_, PyType>, saved: &[u8]) -> PyResult<Self> {
        defects::DefectMap::from_bytes(saved).map(Self).ok_or(bad_value("that is no defect map"))
    }

    fn __reduce__<'py>(
        this: &Bound<'py, Self>,
    ) -> PyResult<(Bound<'py, PyAny>, (Bound<'py, PyBytes>,))> {
        let saved = PyBytes::new(this.py(), &this.get().0.to_bytes());
        Ok((this.get_type().getattr("_unpickle")?, (saved,)))
    }

    fn __repr__(&self) -> String {
        format!(
            "<DefectMap: {} levels, {:.4}% defective>",
            self.levels(),
            100.0 * self.defect_rate()
        )
    }
}

impl DefectMap {
    /// `visit` is given each defect's place, counted from `first`.
    fn for_each_defect(
        &self,
        py: Python<'_>,
        first: u64,
        count: usize,
        mut visit: impl FnMut(usize, &Defect) + Send,
    ) -> PyResult<()> {
        py.detach(|| {
            self.for_each_window(first, count as u64, |start, defects| {
                defects
                    .iter()
                    .for_each(|it| visit((start - first) as usize + it.cell as usize, it));
                Ok(())
            })
        })
    }

    fn for_each_window(
        &self,
        first: u64,
        count: u64,
        mut visit: impl FnMut(u64, &[Defect]) -> PyResult<()>,
    ) -> PyResult<()> {
        let end = within("the last cell", first.saturating_add(count), 0..=MAX_CELLS)?;
        let mut defects = Vec::new();
        for start in (first..end).step_by(WINDOW_CELLS as usize) {
            if start > first {
                heed_signals()?;
            }
            self.0.defects_in(start, WINDOW_CELLS.min(end - start) as u32, &mut defects);
            visit(start, &defects)?;
        }
        Ok(())
    }
}

/// A file that fails once nobody waits for it, so that Ctrl-C ends the reading too.
struct WhileWanted {
    file: File,
    caller: std::sync::Weak<()>,
}

impl Read for WhileWanted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.caller.upgrade().ok_or(io::ErrorKind::BrokenPipe)?;
        self.file.read(buffer)
    }
}

fn no_memory<E>(_: E) -> PyErr {
    PyMemoryError::new_err("there is no memory for so many cells")
}

fn filled(level: u8, count: usize) -> PyResult<Vec<u8>> {
    let mut cells = Vec::new();
    cells.try_reserve_exact(count).map_err(no_memory)?;
    cells.resize(count, level);
    Ok(cells)
}

fn runs_of(low: &[u8], high: &[u8], levels: Levels) -> PyResult<Vec<DefectRun>> {
    let mut runs: Vec<DefectRun> = Vec::new();
    for (cell, (&low, &high)) in low.iter().zip(high).enumerate() {
        if (cell as u64 + 1).is_multiple_of(16 * WINDOW_CELLS) {
            heed_signals()?;
        }
        let (first, range) = (cell as u64, range_of(cell, [low, high], levels)?);
        match runs.last_mut() {
            _ if range.is_healthy(levels) => {}
            Some(run) if run.end() == first && run.range == range => run.count += 1,
            _ => {
                runs.try_reserve(1).map_err(no_memory)?;
                runs.push(DefectRun { first, count: 1, range });
            }
        }
    }
    Ok(runs)
}

/// Python picks the subclass, such as `FileNotFoundError`, by the number.
fn os_error(path: &Path, error: io::Error) -> PyErr {
    match error.raw_os_error() {
        Some(number) => {
            let text = error.to_string().replace(&format!(" (os error {number})"), "");
            let path = path.as_os_str().to_owned();
            // On Windows the number is the system's own, which Python takes as a fourth argument.
            if cfg!(windows) {
                PyOSError::new_err((0, text, path, number))
            } else {
                PyOSError::new_err((number, text, path))
            }
        }
        None => io::Error::new(error.kind(), format!("{}: {error}", path.display())).into(),
    }
}

fn unreadable(path: &Path, error: ReadError) -> PyErr {
    let remedy = match error {
        ReadError::Io(error) => return os_error(path, error),
        ReadError::OtherFormat { likely, .. } => format!(": give format={likely:?}"),
        ReadError::NoShape { .. } => ": give array=(rows, columns)".into(),
        _ => String::new(),
    };
    bad_value(format!("{}: {error}{remedy}", path.display()))
}
