//! Takes a mount away, and waits until its process has closed the image.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::attach::unmount_unless_busy;
use super::control::{Absence, Connection, remove_dead_sockets};
use super::handle::MountHandle;
use super::table::{Mounted, NOT_MOUNTED};

/// A handle would make the mount busy, so the kernel can be given only its path. The mount's process
/// does that for all commands in turn, so that a late one cannot hit what was underneath.
pub(crate) fn unmount(folder: &Path) -> Result<()> {
    let mounted = Mounted::on(folder).context(NOT_MOUNTED)?;
    let mut connection = match Connection::to(&mounted) {
        Ok(connection) => connection,
        Err(absence @ Absence::Silent) => bail!(absence),
        Err(_) => {
            let handle = MountHandle::open(&mounted).context(NOT_MOUNTED)?;
            match Connection::to(&mounted) {
                Ok(connection) => connection,
                Err(absence) => return clear_dead_mount(&handle, absence),
            }
        }
    };
    if connection.check_permitted().is_ok() && connection.unmount(&mounted)? {
        return Ok(());
    }
    let unmounted = unmount_unless_busy(&mounted);
    if !connection.is_permitted() {
        return unmounted.map(drop).or_else(|_| connection.check_permitted());
    }
    unmounted.and_then(|_| connection.await_end())
}

/// Ends the mount on a folder, or of an image, whoever still uses it and wherever it has copies.
pub(crate) fn force_unmount(target: &Path) -> Result<()> {
    // They are opened first, so that the process which answers for their device is theirs.
    let handles;
    let mut connection = if let Some(mounted) = Mounted::on(target) {
        handles =
            MountHandle::open_all(|it| it.device == mounted.device && it.image == mounted.image);
        let handle = handles.iter().find(|it| it.mounted == mounted).context(NOT_MOUNTED)?;
        match Connection::to(&mounted) {
            Ok(connection) => connection,
            Err(absence) => return clear_dead_mount(handle, absence),
        }
    } else {
        let image = target.canonicalize().unwrap_or_default();
        handles = MountHandle::open_all(|it| it.is_of(&image));
        Connection::to_mount_of(target).context(
            "it is neither a folder on which a psmcfs image is mounted, nor such an image",
        )?
    };
    connection.check_permitted()?;
    let ended = connection.end();
    // The process has taken away what it sees, which may be less than is seen from here.
    let mut own = handles.iter().filter(|it| connection.is_to(&it.mounted));
    own.try_for_each(MountHandle::detach).and(ended)
}

fn clear_dead_mount(handle: &MountHandle, absence: Absence) -> Result<()> {
    ensure!(handle.is_attached(), NOT_MOUNTED);
    match absence {
        Absence::OutOfReach | Absence::Silent => bail!(absence),
        // Root's detach aborts the requests by itself.
        Absence::Stuck if !nix::unistd::geteuid().is_root() => handle
            .abort_switch()
            .context("its process was killed, and only root can free it here; unmount as root")?
            .pull()?,
        Absence::Stuck | Absence::Gone => {}
    }
    handle.detach()?;
    remove_dead_sockets(&handle.mounted);
    log::warn!("the mount's process had ended; the image is as of its last commit");
    Ok(())
}
