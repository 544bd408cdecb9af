//! The result of a crash test.

use std::path::PathBuf;

use serde::Serialize;

use super::advice::printed_text;
use super::model::Model;
use super::trace::{Call, Trace};

#[derive(Serialize)]
pub(crate) struct Report {
    pub(crate) model: Model,
    pub(crate) seed: u64,
    pub(crate) operations: u64,
    /// The distinct ones that the search checked. Shrinking checks a few more.
    pub(crate) states: u64,
    pub(crate) exhaustive: bool,
    pub(crate) failed_states: u64,
    pub(crate) findings: Vec<Finding>,
    /// Sentences on what could not be recorded.
    pub(crate) unrecorded: Vec<&'static str>,
    /// Sentences on what else limits the result.
    pub(crate) notes: Vec<&'static str>,
}

#[derive(Serialize)]
pub(crate) struct Finding {
    pub(crate) after: Step,
    pub(crate) lost: Vec<Step>,
    pub(crate) advice: String,
    pub(crate) folder: Option<PathBuf>,
    /// How many of the failed states were put down to it.
    pub(crate) states: u64,
    pub(crate) check_hung: bool,
    pub(crate) check_output: String,
    /// Causes of the same kind in other files, where findings would be many.
    pub(crate) similar: Vec<Finding>,
}

#[derive(Serialize)]
pub(crate) struct Step {
    pub(crate) operation: Call,
    pub(crate) path: String,
    /// Counted from 1.
    pub(crate) number: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) to: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) text: Option<String>,
}

impl Step {
    /// The operation that leads to this point.
    pub(super) fn before(trace: &Trace, point: usize) -> Self {
        let operation = point.checked_sub(1).map(|index| &trace.operations[index]);
        Self {
            operation: operation.map_or(Call::Start, |it| it.call),
            path: operation.map_or(".", |it| &it.path).into(),
            number: point,
            to: operation.and_then(|it| it.to.clone()),
            text: operation.filter(|it| it.call == Call::Print).map(|it| printed_text(trace, it)),
        }
    }
}
