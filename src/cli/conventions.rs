//! What all commands share: how values are spelled, where output goes, and the exit codes.

use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressStyle};

use crate::cell::Levels;
use crate::volume::Progress;

/// A mistake in the call that only shows after parsing. It exits with 2, like clap's own.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct WrongCall(String);

pub(super) fn wrong_call(cause: impl ToString) -> anyhow::Error {
    WrongCall(cause.to_string()).into()
}

pub(super) fn exit_code(outcome: anyhow::Result<()>) -> ExitCode {
    outcome.map_or_else(|error| fail(&error, 1), |()| ExitCode::SUCCESS)
}

/// Reports `error` and gives its exit code. A reader that has left is no failure.
pub(super) fn fail(error: &anyhow::Error, failure_code: u8) -> ExitCode {
    if error.is::<ClosedPipe>() {
        return ExitCode::SUCCESS;
    }
    note(format_args!("psmcfs: {error:#}"));
    ExitCode::from(if error.is::<WrongCall>() { 2 } else { failure_code })
}

/// A message for the user. `eprintln!` would panic on a closed standard error.
pub(super) fn note(message: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{message}");
}

#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
pub(super) struct ClosedPipe;

/// The one way to standard output. `println!` would panic on a closed pipe.
pub(super) fn output(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    let mut stream = BufWriter::new(io::stdout().lock());
    match write(&mut stream).and_then(|()| stream.flush()) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(ClosedPipe.into()),
        Err(error) => Err(anyhow::Error::new(error).context("cannot write the output")),
    }
}

pub(super) fn output_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    let text = serde_json::to_string_pretty(value)?;
    output(|stream| writeln!(stream, "{text}"))
}

/// A file gets its name only when it is whole: half a map, for one, is a valid map.
pub(super) fn write_file(
    path: &Path,
    force: bool,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let fill = |file: &File| {
        let mut stream = BufWriter::new(file);
        write(&mut stream).and_then(|()| stream.flush())
    };
    // A link, a pipe or a device is written through, not replaced.
    if force && path.symlink_metadata().is_ok_and(|existing| !existing.is_file()) {
        return fill(&File::create(path)?);
    }
    let partial = tempfile::Builder::new()
        .prefix("psmcfs-partial-")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(path.parent().unwrap_or(path))
        .map_err(|error| io::Error::from(error.kind()))?;
    fill(partial.as_file())?;
    if force {
        partial.persist(path)?
    } else {
        partial.persist_noclobber(path)?
    };
    Ok(())
}

/// A bar on standard error, shown only if that is a terminal.
pub(super) fn progress_bar(work: &'static str, steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} [{wide_bar}] {percent:>3}%, {eta} left")
        .expect("the template is valid")
        .progress_chars("=> ");
    ProgressBar::new(steps)
        .with_style(style)
        .with_message(work)
        .with_finish(indicatif::ProgressFinish::AndClear)
}

/// Runs `work` with a bar that appears when it first tells of progress.
pub(super) fn with_progress<T>(label: &'static str, work: impl FnOnce(Progress<'_>) -> T) -> T {
    let mut bar = None;
    work(&mut |done, total| {
        bar.get_or_insert_with(|| progress_bar(label, total)).update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
        Ok(())
    })
}

/// Shows that work of unknown length goes on, for as long as the result lives.
pub(super) fn spinner(work: &'static str) -> ProgressBar {
    let spinner = ProgressBar::new_spinner()
        .with_message(work)
        .with_finish(indicatif::ProgressFinish::AndClear);
    spinner.enable_steady_tick(std::time::Duration::from_millis(120));
    spinner
}

/// JSON if asked for, and otherwise text for people.
pub(super) fn output_as(
    json: bool,
    value: &impl serde::Serialize,
    text: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> anyhow::Result<()> {
    if json { output_json(value) } else { output(text) }
}

pub(super) fn parse_levels(text: &str) -> Result<Levels, String> {
    let count = text.parse().map_err(|_| "give a whole number from 2 to 256")?;
    Levels::new(count).map_err(|error| error.to_string())
}

/// `0.01` or `1%`; both give the same number, and so the same generated defects.
pub(super) fn parse_rate(text: &str) -> Result<f64, String> {
    let rate = match text.strip_suffix('%').map(str::trim) {
        Some(percent) => (format!("{percent}e-2").parse())
            .or_else(|_| percent.parse().map(|percent: f64| percent / 100.0)),
        None => text.parse(),
    };
    rate.ok()
        .filter(|rate| (0.0..=1.0).contains(rate))
        .map(f64::abs)
        .ok_or_else(|| "give a rate from 0 to 1, such as 0.01 or 1%".into())
}

/// A whole number with an optional K, M, G or T, in powers of 1024.
pub(super) fn parse_size(text: &str) -> Result<u64, String> {
    let upper = text.to_ascii_uppercase();
    let unit = upper.trim_start_matches(|it: char| it.is_ascii_digit());
    let shift = match unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(unit) {
        "" => Some(0),
        "K" => Some(10),
        "M" => Some(20),
        "G" => Some(30),
        "T" => Some(40),
        _ => None,
    };
    let number = upper[..upper.len() - unit.len()].parse::<u64>().ok();
    (number.zip(shift))
        .and_then(|(number, shift)| number.checked_mul(1 << shift))
        .ok_or_else(|| "give a whole number with an optional K, M, G or T, such as 256M".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentage_is_exactly_its_fraction() {
        for (percent, fraction) in [("1%", "0.01"), ("0.7%", "0.007"), ("1.1 %", "0.011")] {
            assert_eq!(parse_rate(percent).unwrap(), parse_rate(fraction).unwrap());
        }
        for wrong in ["", "%", "101%", "-0.1", "nan", "2"] {
            assert!(parse_rate(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn sizes_are_powers_of_1024() {
        assert_eq!(parse_size("4096"), Ok(4096));
        assert_eq!(parse_size("3k"), Ok(3072));
        assert_eq!(parse_size("2GiB"), Ok(2 << 30));
        for wrong in ["", "M", "1.5G", "-1", "1Q", "99999999999T"] {
            assert!(parse_size(wrong).is_err(), "{wrong}");
        }
    }
}
