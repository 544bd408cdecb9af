//! Passes the image's lock from one descriptor to another, with no moment in which a writer can take it.

use std::fs::File;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result};

use crate::medium::{Access, Error};

/// The same file, whatever has become of its name.
pub(super) fn reopen(image: &File, access: Access) -> Result<File> {
    let path = format!("/proc/self/fd/{}", image.as_raw_fd());
    let opened = File::options().read(true).write(access == Access::ReadWrite).open(path);
    opened.context("cannot open the image")
}

/// Linux changes a lock between shared and exclusive in one step, and two can share one. If others
/// share it too, `from` keeps its share.
pub(super) fn hand_over(from: &File, to: &File, access: Access) -> Result<()> {
    from.try_lock_shared().and_then(|()| to.try_lock_shared()).or(Err(Error::InUse))?;
    from.unlock()?;
    if access == Access::ReadWrite && to.try_lock().is_err() {
        from.try_lock_shared().context("the image's lock is lost")?;
        return Err(Error::InUse.into());
    }
    Ok(())
}
