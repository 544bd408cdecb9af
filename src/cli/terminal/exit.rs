//! How a command ends: its last message and its exit code.

use std::process::ExitCode;

use super::output::{ClosedPipe, say};

/// A mistake in the call that only shows after parsing. It exits with 2, like clap's own.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct WrongCall(String);

pub(crate) fn wrong_call(cause: impl ToString) -> anyhow::Error {
    WrongCall(cause.to_string()).into()
}

pub(crate) fn exit_code(outcome: anyhow::Result<()>) -> ExitCode {
    outcome.map_or_else(|error| fail(&error, 1), |()| ExitCode::SUCCESS)
}

/// Reports `error` and gives its exit code. A reader that has left is no failure.
pub(crate) fn fail(error: &anyhow::Error, failure_code: u8) -> ExitCode {
    if error.is::<ClosedPipe>() {
        return ExitCode::SUCCESS;
    }
    say(format_args!("{error:#}"));
    ExitCode::from(if error.is::<WrongCall>() { 2 } else { failure_code })
}
