//! The temporary folders of a test.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::statvfs::{FsFlags, statvfs};
use nix::unistd::geteuid;

use super::folder;

const MEMORY: &str = "/dev/shm";
/// What is left free in memory for the checks' own files.
const SPARE_BYTES: u64 = 512 << 20;
/// So much of the end of a command's output is shown.
const TAIL_BYTES: i64 = 2000;

/// A folder that is removed with all in it.
pub(super) struct Scratch(PathBuf);

impl Scratch {
    pub(super) fn new() -> Result<Self> {
        Self::within(&std::env::temp_dir())
    }

    /// In memory, where syncs cost nothing, unless `TMPDIR` is set or a program could tell.
    pub(super) fn fast(bytes: u64) -> Result<Self> {
        let is_fit = statvfs(MEMORY).is_ok_and(|it| {
            it.blocks_available() * it.fragment_size() >= bytes.saturating_add(SPARE_BYTES)
                && !it.flags().contains(FsFlags::ST_NOEXEC)
        });
        if is_fit
            && std::env::var_os("TMPDIR").is_none()
            && let Ok(scratch) = Self::within(Path::new(MEMORY))
            && let mut direct = File::options()
            && direct
                .write(true)
                .create(true)
                .custom_flags(libc::O_DIRECT)
                .open(scratch.0.join("probe"))
                .is_ok()
        {
            return Ok(scratch);
        }
        Self::new()
    }

    fn within(parent: &Path) -> Result<Self> {
        // Root's commands may go on as another user, as database servers do.
        let mode = if geteuid().is_root() { 0o711 } else { 0o700 };
        let make = || {
            let mut builder = tempfile::Builder::new();
            builder.prefix("psmcfs-crash-").permissions(Permissions::from_mode(mode));
            builder.tempdir_in(fs::canonicalize(parent)?)
        };
        let made =
            make().with_context(|| format!("cannot make a folder in {}", parent.display()))?;
        Ok(Self(made.keep()))
    }

    pub(super) fn path(&self) -> &Path {
        &self.0
    }

    /// A file without a name, for a command's messages.
    pub(super) fn log(&self) -> io::Result<File> {
        tempfile::tempfile_in(&self.0)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if let Err(error) = folder::remove(&self.0) {
            log::warn!("cannot remove {}: {error}", self.0.display());
        }
    }
}

/// Frees all but the end of a log, which a command that hangs may fill without end.
pub(super) fn keep_short(log: &File) {
    let unwanted = log.metadata().map_or(0, |it| it.len()) as i64 - TAIL_BYTES;
    let mode = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
    if unwanted > 0 {
        let _ = fallocate(log, mode, 0, unwanted);
    }
}

/// The end of what a command wrote to its log.
pub(super) fn tail(mut log: &File) -> String {
    let mut bytes = Vec::new();
    let _ = log.seek(SeekFrom::End(-TAIL_BYTES)).or_else(|_| log.seek(SeekFrom::Start(0)));
    let _ = log.take(TAIL_BYTES as u64).read_to_end(&mut bytes);
    String::from_utf8_lossy(&bytes).trim_end().into()
}
