//! Where results and messages go: standard output, standard error, or a file.

use std::fmt::Display;
use std::fs::{File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, ensure};

use super::values::is_standard_stream;
use crate::medium::is_image;

/// A message for the user. `eprintln!` would panic on a closed standard error.
pub(super) fn say(message: impl Display) {
    let _ = writeln!(io::stderr(), "psmcfs: {message}");
}

pub(super) fn note(message: impl Display) {
    say(format_args!("note: {message}"));
}

#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
pub(super) struct ClosedPipe;

/// The one way to standard output. `println!` would panic on a closed pipe.
pub(super) fn output(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    match write_buffered(io::stdout().lock(), write) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(ClosedPipe.into()),
        Err(error) => Err(anyhow::Error::new(error).context("cannot write the output")),
    }
}

pub(super) fn output_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    let text = serde_json::to_string_pretty(value)?;
    output(|stream| writeln!(stream, "{text}"))
}

/// JSON if asked for, and otherwise text for people.
pub(super) fn output_as(
    json: bool,
    value: &impl serde::Serialize,
    text: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> anyhow::Result<()> {
    if json { output_json(value) } else { output(text) }
}

/// No slip of the hand may put other output where an image is.
pub(crate) fn refuse_image(path: &Path) -> anyhow::Result<()> {
    ensure!(!is_image(path), "{} is a psmcfs image; choose another file", path.display());
    Ok(())
}

/// Writes to a file, or to standard output if `path` is `-`.
pub(super) fn output_to(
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

/// A file gets its name only when it is whole: half a map, for one, is a valid map.
fn write_file(
    path: &Path,
    replace: bool,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    // A link, a pipe or a device is written through, not replaced.
    if replace && path.symlink_metadata().is_ok_and(|existing| !existing.is_file()) {
        return write_buffered(File::create(path)?, write);
    }
    let partial = partial_file_in(path.parent().unwrap_or(path))?;
    write_buffered(partial.as_file(), write)?;
    let named = if replace { partial.persist(path) } else { partial.persist_noclobber(path) };
    Ok(named.map(drop)?)
}

pub(crate) fn partial_file_in(folder: &Path) -> io::Result<tempfile::NamedTempFile> {
    tempfile::Builder::new()
        .prefix("psmcfs-partial-")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(folder)
        .map_err(|error| io::Error::from(error.kind()))
}

fn write_buffered(
    sink: impl Write,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let mut stream = BufWriter::new(sink);
    write(&mut stream).and_then(|()| stream.flush())
}
