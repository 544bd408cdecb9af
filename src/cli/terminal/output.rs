//! Where results and messages go: standard output, standard error, or a file.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, ensure};

use crate::experiments::output::{check_plot_path, refuse_image, write_buffered, write_file};

/// A message for the user. `eprintln!` would panic on a closed standard error.
pub(crate) fn say(message: impl Display) {
    let _ = writeln!(io::stderr(), "psmcfs: {message}");
}

pub(crate) fn note(message: impl Display) {
    say(format_args!("note: {message}"));
}

#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
pub(crate) struct ClosedPipe;

/// The one way to standard output. `println!` would panic on a closed pipe.
pub(crate) fn output(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    match write_buffered(io::stdout().lock(), write) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(ClosedPipe.into()),
        Err(error) => Err(anyhow::Error::new(error).context("cannot write the output")),
    }
}

pub(crate) fn output_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    let text = serde_json::to_string_pretty(value)?;
    output(|stream| writeln!(stream, "{text}"))
}

/// JSON if asked for, and otherwise text for people.
pub(crate) fn output_as(
    json: bool,
    value: &impl serde::Serialize,
    text: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> anyhow::Result<()> {
    if json { output_json(value) } else { output(text) }
}

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

/// Writes to a file, or to standard output if `path` is `-`.
pub(crate) fn output_to(
    path: &Path,
    replace: bool,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> anyhow::Result<()> {
    if is_standard_stream(path) {
        return output(write);
    }
    refuse_image(path)?;
    let exists = path.symlink_metadata().is_ok();
    ensure!(replace || !exists, "{} exists: --force replaces it", path.display());
    write_file(path, replace, write).with_context(|| format!("cannot write {}", path.display()))
}

pub(crate) fn write_plot(path: &Path, svg: &str) -> anyhow::Result<()> {
    check_plot_path(path)?;
    output_to(path, true, |stream| stream.write_all(svg.as_bytes()))
}

pub(crate) fn write_csv(stream: &mut dyn Write, rows: &[impl serde::Serialize]) -> io::Result<()> {
    // The writer would hide a closed pipe in an error of its own.
    let mut table = csv::Writer::from_writer(Vec::new());
    rows.iter().try_for_each(|row| table.serialize(row))?;
    table.flush()?;
    stream.write_all(table.get_ref())
}
