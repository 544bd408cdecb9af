//! `psmcfs.simulate` and `psmcfs.lines`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use anyhow::Result;
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyString};

use super::block_code::sizing_of;
use super::contenders::contender;
use super::defect_map::DefectMap;
use super::drift::{correction_of, drift_of};
use super::{CannotServe, as_json, bad_value, levels_of, raised, within};
use crate::code::block::MESSAGE_BYTES;
use crate::defects;
use crate::experiments::contenders::{CHECK_BITS, MOST_OVERHEAD_BITS};
use crate::experiments::failure_rate::{self, Correct, Experiment, MOST_BLOCKS};
use crate::experiments::lines::{self as line_experiment, MOST_VARIATION, Unfit, check_line_bits};
use crate::experiments::output::{check_plot_path, write_file};
use crate::experiments::parallel::{MOST_THREADS, Progress, all_threads};

/// Measures how often each code loses a block, and gives the rows of `psmcfs simulate --json`.
///
/// `codes` has names, `BlockCode`s, `PaperCode`s and codes of your own (see `Codec`). The defects
/// are `chip`'s, or are generated for each `defect_rate`. `sizing`, `correct` and `drift_rate` may be
/// lists too. `progress` is called with the blocks done and their total. `plot` names an SVG file.
#[pyfunction]
#[pyo3(signature = (
    codes = None, *, chip = None, levels = None, defect_rate = None, defect_kind = None,
    defect_level = None, plan_rate = None, sizing = None, layout = "auto", overhead_bits = None,
    check_bits = 64,
    correct = None, block_error_rate = 1e-12, drift_rate = None, drift_direction = None,
    drift_matrix = None, block_bytes = 4096, blocks = 10_000, seed = 0, threads = None, plot = None,
    progress = None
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
    sizing: Option<Bound<'py, PyAny>>,
    layout: &str,
    overhead_bits: Option<u32>,
    check_bits: u32,
    correct: Option<Bound<'py, PyAny>>,
    block_error_rate: f64,
    drift_rate: Option<Bound<'py, PyAny>>,
    drift_direction: Option<&str>,
    drift_matrix: Option<Bound<'py, PyAny>>,
    block_bytes: usize,
    blocks: u32,
    seed: u64,
    threads: Option<u32>,
    plot: Option<PathBuf>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let has_kind = defect_kind.is_some() || defect_level.is_some();
    let maps = match (chip, defect_rate) {
        (Some(chip), None) if !has_kind => {
            let own = chip.0.levels().count();
            within("levels, for this chip,", levels.unwrap_or(own), own..=own)?;
            vec![chip.0.clone()]
        }
        (None, None) if !has_kind && (drift_rate.is_some() || drift_matrix.is_some()) => {
            vec![defects::DefectMap::perfect(levels_of(levels.unwrap_or(4))?)]
        }
        (None, rates @ Some(_)) => {
            let (levels, kind) = (levels.unwrap_or(4), defect_kind.unwrap_or("floor"));
            each("defect_rate", rates, |rate| {
                Ok(DefectMap::generated(levels, rate.extract()?, kind, defect_level, seed)?.0)
            })?
        }
        _ => return Err(bad_value("give either chip, or defect_rate with its kind and level")),
    };
    let (levels, block_bytes) =
        (maps[0].levels(), within("block_bytes", block_bytes, MESSAGE_BYTES)?);
    let still = drift_matrix.is_none().then(|| PyFloat::new(py, 0.0).into_any());
    let drift_at = |rate| drift_of(rate, drift_direction, drift_matrix.as_ref(), levels);
    let drifts = match drift_rate.or(still) {
        None => vec![drift_at(None)?],
        rates => each("drift_rate", rates, |it| {
            drift_at(Some(within("drift_rate", it.extract()?, 0.0..=1.0)?))
        })?,
    };
    let corrections = each("correct", correct.or(Some(PyInt::new(py, 0).into_any())), |it| {
        Ok(Correct(correction_of(Some(&it), None, block_error_rate, levels)?.cells()))
    })?;
    let sizings = each("sizing", sizing, |it| sizing_of(Some(&it.extract::<String>()?)))?;
    let codes = codes.or(Some(PyString::new(py, "auto").into_any()));
    let matrix_file = drift_matrix.as_ref().and_then(|it| it.extract::<PathBuf>().ok());
    let experiment = Experiment {
        contenders: each("codes", codes, |code| contender(&code, levels, block_bytes))?,
        sizings: sizings.into_iter().flatten().collect(),
        layout: crate::code::block::Layout::named(layout).map_err(bad_value)?,
        corrections,
        drifts: drifts.into_iter().flatten().collect(),
        maps,
        files: [String::new(), matrix_file.unwrap_or_default().display().to_string()],
        plan_rate: plan_rate.map(|rate| within("plan_rate", rate, 0.0..=1.0)).transpose()?,
        block_error_rate,
        check_bits: within("check_bits", check_bits, 0..=CHECK_BITS)?,
        overhead_bits: overhead_of(overhead_bits)?,
        block_bytes,
        blocks: within("blocks", blocks, 1..=MOST_BLOCKS)?.into(),
        seed,
        threads: threads_of(threads)?,
    };
    if experiment.unable_to_correct().len() == experiment.contenders.len() {
        return Err(bad_value(
            "correct needs the name of a code for images, such as planes or auto",
        ));
    }
    let watch = Watch { steps: experiment.steps(), plot, progress };
    watch.run(py, |tell| experiment.run(tell), |rows| failure_rate::plot::svg(&experiment, rows))
}

/// Measures how many stuck bits a line survives with each code, and gives the rows of
/// `psmcfs lines --json`. The codes are as for `simulate`, on cells of two levels.
#[pyfunction]
#[pyo3(signature = (
    codes, *, overhead_bits = None, line_bits = 512, variation = 0.25, lines_per_page = 64,
    trials = 2000, seed = 0, threads = None, plot = None, progress = None
))]
#[expect(clippy::too_many_arguments, reason = "they are Python's keywords")]
pub(super) fn lines<'py>(
    py: Python<'py>,
    codes: Bound<'py, PyAny>,
    overhead_bits: Option<u32>,
    line_bits: u64,
    variation: f64,
    lines_per_page: u32,
    trials: u32,
    seed: u64,
    threads: Option<u32>,
    plot: Option<PathBuf>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let (levels, line_bits) = (levels_of(2)?, check_line_bits(line_bits).map_err(bad_value)?);
    let experiment = line_experiment::Experiment {
        contenders: each("codes", Some(codes), |code| contender(&code, levels, line_bits / 8))?,
        overhead_bits: overhead_of(overhead_bits)?,
        line_bits,
        variation: within("variation", variation, 0.0..=MOST_VARIATION)?,
        lines_per_page: within("lines_per_page", lines_per_page, 1..=1 << 24)?,
        trials: within("trials", trials, 1..=u32::MAX)?.into(),
        seed,
        threads: threads_of(threads)?,
    };
    let run = |tell: Progress<'_>| {
        let unfit = |error: anyhow::Error| match error.downcast::<Unfit>() {
            Ok(unfit) => CannotServe::new_err(unfit.to_string()).into(),
            Err(error) => error,
        };
        experiment.run(tell).map_err(unfit)
    };
    Watch { steps: experiment.steps(), plot, progress }.run(py, run, |rows| experiment.svg(rows))
}

fn overhead_of(bits: Option<u32>) -> PyResult<Option<u32>> {
    bits.map(|bits| within("overhead_bits", bits, 0..=MOST_OVERHEAD_BITS)).transpose()
}

fn threads_of(threads: Option<u32>) -> PyResult<usize> {
    threads.map_or_else(
        || Ok(all_threads()),
        |it| Ok(within("threads", it, 1..=MOST_THREADS)? as usize),
    )
}

/// What the caller sees of an experiment beside its rows.
struct Watch {
    steps: u64,
    plot: Option<PathBuf>,
    progress: Option<Py<PyAny>>,
}

impl Watch {
    fn run<'py, Row: serde::Serialize + Send>(
        &self,
        py: Python<'py>,
        run: impl FnOnce(Progress<'_>) -> Result<Vec<Row>> + Send,
        draw: impl FnOnce(&[Row]) -> Result<String>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let unwritable = |error: anyhow::Error| PyOSError::new_err(format!("{error:#}"));
        self.plot.iter().try_for_each(|path| check_plot_path(path)).map_err(unwritable)?;
        let mut tell = |done: u64| {
            Python::attach(|py| {
                py.check_signals()?;
                let call = |progress: &Py<PyAny>| progress.call1(py, (done, self.steps));
                Ok(self.progress.as_ref().map(call).transpose().map(drop)?)
            })
        };
        let rows = py.detach(|| run(&mut tell)).map_err(raised)?;
        tell(self.steps).map_err(raised)?;
        if let Some(path) = &self.plot {
            let svg = draw(&rows).map_err(raised)?;
            let write = |stream: &mut dyn Write| stream.write_all(svg.as_bytes());
            let cause = || format!("cannot write {}", path.display());
            check_plot_path(path)
                .and_then(|()| write_file(path, true, write).with_context(cause))
                .map_err(unwritable)?;
        }
        as_json(py, &rows)
    }
}

/// `convert` for each of one or more, or for none.
fn each<'py, T>(
    name: &str,
    object: Option<Bound<'py, PyAny>>,
    convert: impl FnMut(Bound<'py, PyAny>) -> PyResult<T>,
) -> PyResult<Vec<T>> {
    let items = object.map(|it| one_or_more(name, it)).transpose()?;
    items.into_iter().flatten().map(convert).collect()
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
