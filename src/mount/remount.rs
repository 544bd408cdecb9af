//! Changes the options of a running mount, both in the kernel and in the mount's process.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use nix::errno::Errno;

use super::control::Connection;
use super::handle::MountHandle;
use super::options::{MountOptions, MountWords};
use super::table::{Mounted, NOT_MOUNTED};

pub(crate) fn remount(image: &Path, folder: &Path, words: &[String]) -> Result<()> {
    let mounted = Mounted::on(folder).context(NOT_MOUNTED)?;
    ensure!(nix::unistd::geteuid().is_root(), "only root may remount; unmount and mount again");
    let handle = MountHandle::open(&mounted).context(NOT_MOUNTED)?;
    let mut connection = Connection::to(&mounted)?;
    ensure!(
        image == mounted.image || connection.serves(image),
        "{} is mounted there, and not {}",
        mounted.image.display(),
        image.display()
    );
    let old = connection.options()?;
    let new = MountWords::parse(old, words).map_err(anyhow::Error::msg)?.options;
    ensure!(
        new.fixed() == old.fixed(),
        "allow_other, allow_root, writeback, volatile, nopoll, commit and log cannot change while it \
         is mounted"
    );
    ensure!(!new.needs_root() || mounted.owner == 0, "only root's own mounts can be trusted");
    let mut tell_process = |options| connection.remount(options);
    let tell_kernel = |options| set_flags(&handle, options);
    // At no time may the kernel send writes to a process that takes none.
    if new.is_read_only {
        tell_kernel(new)?;
        tell_process(new).inspect_err(|_| drop(tell_kernel(old)))
    } else {
        tell_process(new)?;
        tell_kernel(new).inspect_err(|_| drop(tell_process(old)))
    }
}

fn set_flags(handle: &MountHandle, options: MountOptions) -> Result<()> {
    match handle.set_flags(options.mount_flags()) {
        Err(Errno::EBUSY) => bail!("it is busy: a file is open for writing, or open and deleted"),
        outcome => Ok(outcome.map_err(std::io::Error::from)?),
    }
}
