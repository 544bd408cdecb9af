//! `psmcfs.simulate`, and a code that is written in Python.

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use anyhow::Result;
use pyo3::exceptions::{PyOSError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

use super::arrays::{ends_of, exactly, to_numpy};
use super::block_code::{BlockCode, sizing_of};
use super::defect_map::DefectMap;
use super::{CannotMask, Undecodable, as_json, bad_value, named, raised, within};
use crate::cell::drift::Direction;
use crate::cell::{Defect, Levels};
use crate::code::block::{MESSAGE_BYTES, MOST_CORRECTED};
use crate::defects;
use crate::experiments::failure_rate::plot::svg;
use crate::experiments::failure_rate::{
    Codec, Contender, Experiment, MOST_BLOCKS, MOST_THREADS, all_threads,
};
use crate::experiments::output::{check_plot_path, write_file};

const MOST_OWN_CELLS: usize = 1 << 24;
const DIRECTIONS: [(&str, Direction); 3] =
    [("down", Direction::Down), ("up", Direction::Up), ("both", Direction::Both)];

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

    /// It may keep state, and Ctrl-C reaches only the main thread's code.
    fn is_serial(&self) -> bool {
        true
    }
}

/// Measures how often each code loses a block, and gives the rows of `psmcfs simulate --json`.
///
/// `codes` has names, `BlockCode`s and codes of your own (see `Codec`). The defects are `chip`'s,
/// or are generated for each `defect_rate`. `progress` is called with the blocks done and their
/// total. `plot` names an SVG file to draw.
#[pyfunction]
#[pyo3(signature = (
    codes = None, *, chip = None, levels = None, defect_rate = None, defect_kind = None,
    defect_level = None, plan_rate = None, sizing = None,
    correct = 0, drift_rate = 0.0, drift_direction = "down",
    block_bytes = 4096, blocks = 10_000, seed = 0, threads = None, plot = None, progress = None
))]
#[expect(clippy::too_many_arguments, reason = "they are Python's keywords")]
pub(super) fn simulate<'py>(
    py: Python<'py>,
    codes: Option<Bound<'py, PyAny>>,
    chip: Option<&DefectMap>,
    levels: Option<u32>,
    defect_rate: Option<Bound<'py, PyAny>>,
    defect_kind: Option<&str>,
    defect_level: Option<u8>,
    plan_rate: Option<f64>,
    sizing: Option<&str>,
    correct: u32,
    drift_rate: f64,
    drift_direction: &str,
    block_bytes: usize,
    blocks: u32,
    seed: u64,
    threads: Option<u32>,
    plot: Option<PathBuf>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let maps = match (chip, defect_rate) {
        (Some(chip), None) if defect_kind.is_none() && defect_level.is_none() => {
            let own = chip.0.levels().count();
            within("levels, for this chip,", levels.unwrap_or(own), own..=own)?;
            vec![chip.0.clone()]
        }
        (None, Some(rates)) => {
            let (levels, kind) = (levels.unwrap_or(4), defect_kind.unwrap_or("floor"));
            let map = |rate: Bound<'_, PyAny>| {
                Ok(DefectMap::generated(levels, rate.extract()?, kind, defect_level, seed)?.0)
            };
            one_or_more("defect_rate", rates)?.into_iter().map(map).collect::<PyResult<_>>()?
        }
        _ => return Err(bad_value("give either chip, or defect_rate with its kind and level")),
    };
    let block_bytes = within("block_bytes", block_bytes, MESSAGE_BYTES)?;
    let codes = one_or_more("codes", codes.unwrap_or(PyString::new(py, "auto").into_any()))?;
    let contenders = codes.iter().map(|code| contender(code, &maps[0], block_bytes));
    let threads = threads.map(|count| within("threads", count, 1..=MOST_THREADS)).transpose()?;
    let experiment = Experiment {
        contenders: contenders.collect::<PyResult<_>>()?,
        maps,
        plan_rate: plan_rate.map(|rate| within("plan_rate", rate, 0.0..=1.0)).transpose()?,
        sizing: sizing_of(sizing)?,
        correct: within("correct", correct, 0..=MOST_CORRECTED)?,
        drift_rate: within("drift_rate", drift_rate, 0.0..=1.0)?,
        drift_direction: named("drift_direction", drift_direction, &DIRECTIONS)?,
        block_bytes,
        blocks: within("blocks", blocks, 1..=MOST_BLOCKS)?.into(),
        seed,
        threads: threads.map_or_else(all_threads, |count| count as usize),
    };
    if correct > 0 && !experiment.contenders.iter().any(Contender::can_correct) {
        return Err(bad_value("only the plane code corrects: correct needs planes or auto"));
    }
    run(py, &experiment, plot, progress)
}

fn run<'py>(
    py: Python<'py>,
    experiment: &Experiment,
    plot: Option<PathBuf>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let unwritable = |error: anyhow::Error| PyOSError::new_err(format!("{error:#}"));
    plot.iter().try_for_each(|path| check_plot_path(path)).map_err(unwritable)?;
    let mut tell = |done: u64| {
        Python::attach(|py| {
            py.check_signals()?;
            let call = |progress: &Py<PyAny>| progress.call1(py, (done, experiment.steps()));
            Ok(progress.as_ref().map(call).transpose().map(drop)?)
        })
    };
    let rows = py.detach(|| experiment.run(&mut tell)).map_err(raised)?;
    tell(experiment.steps()).map_err(raised)?;
    if let Some(path) = plot {
        let picture = svg(experiment, &rows).map_err(raised)?;
        let write = |stream: &mut dyn Write| stream.write_all(picture.as_bytes());
        (check_plot_path(&path))
            .and_then(|()| {
                write_file(&path, true, write)
                    .with_context(|| format!("cannot write {}", path.display()))
            })
            .map_err(unwritable)?;
    }
    as_json(py, &rows)
}

/// The items of a list or the like, or else the thing itself.
fn one_or_more<'py>(name: &str, object: Bound<'py, PyAny>) -> PyResult<Vec<Bound<'py, PyAny>>> {
    const MOST_ITEMS: usize = 10_000;
    let Some(items) = object.try_iter().ok().filter(|_| !object.is_instance_of::<PyString>())
    else {
        return Ok(vec![object]);
    };
    let items: Vec<_> = items.take(MOST_ITEMS + 1).collect::<PyResult<_>>()?;
    within(&format!("the length of {name}"), items.len(), 1..=MOST_ITEMS)?;
    Ok(items)
}

fn contender(
    code: &Bound<'_, PyAny>,
    map: &defects::DefectMap,
    block_bytes: usize,
) -> PyResult<Contender> {
    let levels = map.levels();
    if let Ok(name) = code.cast::<PyString>() {
        return name.to_cow()?.parse().map_err(bad_value);
    } else if let Ok(code) = code.cast::<BlockCode>().map(Bound::get) {
        if (code.levels, code.block_bytes) != (levels, block_bytes) {
            let (levels, bytes) = (code.levels.count(), code.block_bytes);
            return Err(bad_value(format!("that code needs levels={levels}, block_bytes={bytes}")));
        }
        return Ok(Contender::Given(code.codec.clone()));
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
