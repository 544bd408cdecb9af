//! Takes a mount away, and waits until its process has closed the image.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail};
use nix::errno::Errno;
use nix::mount::{MntFlags, umount2};

use super::control::Absence;
use super::{Connection, Mounted};

const BUSY: &str = "cannot unmount, it is busy: a program has a file open there or works in it, \
                    or a loop device uses it; `fuser -vm` on the folder lists the programs";

pub(crate) fn unmount(folder: &Path) -> Result<()> {
    let mounted = Mounted::on(folder).context("no psmcfs image is mounted there")?;
    let connection = Connection::open(mounted.clone());
    let is_stuck = matches!(connection, Err(Absence::Stuck));
    if is_stuck {
        abort_requests(&mounted)?;
    }
    detach(&mounted.folder, is_stuck)?;
    match connection {
        Ok(connection) if connection.is_permitted() => connection.await_end(),
        Ok(_) => Ok(()),
        Err(_) => {
            log::warn!("the mount's process had ended; the image is as of its last commit");
            Ok(())
        }
    }
}

/// Fails every request to the mount, for good. Root's lazy detach does this by itself.
pub(super) fn abort_requests(mounted: &Mounted) -> Result<()> {
    if nix::unistd::geteuid().is_root() {
        return Ok(());
    }
    let connection = mounted.device.trim_start_matches("0:");
    let aborted = std::fs::write(format!("/sys/fs/fuse/connections/{connection}/abort"), "1");
    aborted.ok().context("its process was killed, and only root can free it here; unmount as root")
}

/// A lazy detach succeeds even while the mount is busy. Root's also fails the requests that are
/// waiting, one of which may hold a page that a thread of this process needs in order to end.
pub(super) fn detach(folder: &Path, is_lazy: bool) -> Result<()> {
    match umount2(
        folder,
        if is_lazy { MntFlags::MNT_DETACH | MntFlags::MNT_FORCE } else { MntFlags::empty() },
    ) {
        Ok(()) => return Ok(()),
        Err(Errno::EBUSY) => bail!(BUSY),
        Err(Errno::EPERM) => {}
        Err(error) => return Err(std::io::Error::from(error).into()),
    }
    let output = (Command::new("fusermount3").env("LC_ALL", "C"))
        .args([if is_lazy { "-uz" } else { "-u" }, "--"])
        .arg(folder)
        .output()
        .context("cannot run fusermount3; install the fuse3 package")?;
    match String::from_utf8_lossy(&output.stderr).trim() {
        _ if output.status.success() => Ok(()),
        complaint if complaint.ends_with("busy") => bail!(BUSY),
        complaint => bail!("{complaint}"),
    }
}
