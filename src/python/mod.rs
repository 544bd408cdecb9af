//! The Python module `psmcfs._native`. The package round it, with its types, is in `psmcfs/`.
//!
//! Comments on what Python sees are its docstrings.

mod arrays;
mod block_code;
mod contenders;
mod defect_map;
mod drift;
mod paper;
mod simulate;

use std::ffi::OsString;
use std::fmt::Display;
use std::process::ExitCode;

use pyo3::create_exception;
use pyo3::exceptions::{PyException, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::cell::Levels;
use crate::experiments::parallel::interruptibly;

create_exception!(
    psmcfs,
    CannotMask,
    PyException,
    "No codeword for this message fits the defects."
);
create_exception!(psmcfs, Undecodable, PyException, "The cells hold no codeword.");
create_exception!(psmcfs, CannotServe, PyValueError, "No code of this name suits the defect map.");

#[pymodule]
mod _native {
    #[pymodule_export]
    use crate::python::block_code::{BlockCode, plan};
    #[pymodule_export]
    use crate::python::defect_map::DefectMap;
    #[pymodule_export]
    use crate::python::paper::{PaperCode, bounds, capacity};
    #[pymodule_export]
    use crate::python::simulate::{lines, simulate};
    #[pymodule_export]
    use crate::python::{CannotMask, CannotServe, Undecodable, run_command};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

/// Runs the `psmcfs` command in place of the interpreter's own work, and gives its exit code.
/// `launcher` is the command line that starts it again, as a mount in the background needs.
#[pyfunction]
fn run_command(py: Python<'_>, words: Vec<OsString>, launcher: Vec<OsString>) -> u8 {
    let code = py.detach(|| crate::cli::main_within(words, launcher));
    (0..=u8::MAX).find(|&number| ExitCode::from(number) == code).unwrap_or(1)
}

fn bad_value(cause: impl Display) -> PyErr {
    PyValueError::new_err(cause.to_string())
}

fn levels_of(count: u32) -> PyResult<Levels> {
    Levels::new(count).map_err(bad_value)
}

fn within<T: PartialOrd + Display>(
    name: &str,
    value: T,
    range: std::ops::RangeInclusive<T>,
) -> PyResult<T> {
    if range.contains(&value) {
        return Ok(value);
    }
    Err(bad_value(format!("{name} is from {} to {}, not {value}", range.start(), range.end())))
}

/// The value that has this name, in any letter case.
fn named<T: Copy>(argument: &str, name: &str, choices: &[(&str, T)]) -> PyResult<T> {
    let choice = choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(name));
    choice.map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
        bad_value(format!("{argument} is one of {}; not {name:?}", names.join(", ")))
    })
}

/// An exception that passed through Rust comes out as it was raised.
fn raised(error: anyhow::Error) -> PyErr {
    error.downcast().unwrap_or_else(|error| PyRuntimeError::new_err(format!("{error:#}")))
}

/// Fails with `KeyboardInterrupt` after Ctrl-C. For a thread that has released the GIL.
fn heed_signals() -> PyResult<()> {
    Python::attach(|py| py.check_signals())
}

/// Does long work that cannot be stopped, with the GIL released and Ctrl-C heeded.
fn patiently<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> T + Send + 'static,
) -> PyResult<T> {
    py.detach(|| interruptibly(work, &mut || Ok(heed_signals()?))).map_err(raised)
}

/// What the commands print with `--json`, as dictionaries and lists.
fn as_json<'py>(py: Python<'py>, value: &impl serde::Serialize) -> PyResult<Bound<'py, PyAny>> {
    py.import("json")?.call_method1("loads", (serde_json::to_string(value).map_err(bad_value)?,))
}
