//! Files of results, which appear whole or not at all, and never in place of an image.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::ensure;

use crate::base::signature::is_image;

/// No slip of the hand may put other output where an image is.
pub(crate) fn refuse_image(path: &Path) -> anyhow::Result<()> {
    ensure!(!is_image(path), "{} is a psmcfs image; choose another file", path.display());
    Ok(())
}

/// An earlier plot may be replaced, and nothing else. Lets long work fail before it starts.
pub(crate) fn check_plot_path(path: &Path) -> anyhow::Result<()> {
    refuse_image(path)?;
    ensure!(!path.is_dir(), "{} is a folder: give the plot a name", path.display());
    let is_svg = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("svg"));
    let holds_data = path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0);
    ensure!(is_svg || !holds_data, "{} exists: give a new name, or one in .svg", path.display());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    ensure!(folder.is_none_or(Path::is_dir), "cannot write {}: no such folder", path.display());
    Ok(())
}

/// A file gets its name only when it is whole: half a map, for one, is a valid map.
pub(crate) fn write_file<E: From<io::Error>>(
    path: &Path,
    replace: bool,
    write: impl FnOnce(&mut dyn Write) -> Result<(), E>,
) -> Result<(), E> {
    // A link, a pipe or a device is written through, not replaced.
    if replace && path.symlink_metadata().is_ok_and(|existing| !existing.is_file()) {
        return write_buffered(File::create(path)?, write);
    }
    let partial = partial_file_in(path.parent().unwrap_or(path))?;
    write_buffered(partial.as_file(), write)?;
    let named = if replace { partial.persist(path) } else { partial.persist_noclobber(path) };
    Ok(named.map(drop).map_err(io::Error::from)?)
}

fn partial_file_in(folder: &Path) -> io::Result<tempfile::NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let partial = builder.prefix("psmcfs-partial-").tempfile_in(folder);
    // The error would name the partial file.
    partial.map_err(|error| io::Error::from(error.kind()))
}

pub(crate) fn write_buffered<E: From<io::Error>>(
    sink: impl Write,
    write: impl FnOnce(&mut dyn Write) -> Result<(), E>,
) -> Result<(), E> {
    let mut stream = BufWriter::new(sink);
    write(&mut stream)?;
    Ok(stream.flush()?)
}
