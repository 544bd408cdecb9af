//! Takes a mount away, and waits until its process has closed the image.

use std::path::Path;

use anyhow::{Context, Result, bail};

use super::attach::{abort_requests, detach};
use super::control::{Absence, Command, Connection, remove_dead_sockets};
use super::table::Mounted;

pub(crate) fn unmount(folder: &Path) -> Result<()> {
    let mounted = Mounted::on(folder).context("no psmcfs image is mounted there")?;
    match Connection::to(&mounted) {
        Ok(connection) => {
            let detached = detach(&mounted.folder, false);
            if detached.is_err() && !connection.is_permitted() {
                connection.check_permitted()?;
            }
            detached?;
            if connection.is_permitted() { connection.await_end() } else { Ok(()) }
        }
        Err(absence) => clear_dead_mount(&mounted, absence, false),
    }
}

/// Ends the mount on a folder, or of an image, whoever still uses it and wherever it has copies.
pub(crate) fn force_unmount(target: &Path) -> Result<()> {
    let mut connection = match Mounted::on(target) {
        Some(mounted) => match Connection::to(&mounted) {
            Ok(connection) => connection,
            Err(absence) => return clear_dead_mount(&mounted, absence, true),
        },
        None => Connection::to_mount_of(target).context(
            "it is neither a folder on which a psmcfs image is mounted, nor such an image",
        )?,
    };
    let device = connection.device().to_owned();
    connection.check_permitted()?;
    let ended = connection.command(Command::End);
    // The process has taken away what it sees, which may be less than is seen from here.
    if ended.is_ok() || !Connection::is_served(&device) {
        Mounted::for_each_copy(&device, |folder| detach(folder, true))?;
    }
    ended.map(drop)
}

fn clear_dead_mount(mounted: &Mounted, absence: Absence, is_forced: bool) -> Result<()> {
    match absence {
        Absence::OutOfReach => bail!(absence),
        Absence::Stuck => abort_requests(mounted).and_then(|()| detach(&mounted.folder, true))?,
        Absence::Gone => detach(&mounted.folder, is_forced)?,
    }
    remove_dead_sockets(mounted);
    log::warn!("the mount's process had ended; the image is as of its last commit");
    Ok(())
}
