//! A hold on a mount that cannot come to mean another.
//!
//! The kernel gives a mount's id and device number to the next mount at once, and its folder then
//! leads to whatever was underneath. A descriptor of its root keeps both numbers taken, and a call
//! through that descriptor fails once the mount has gone.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sys::statfs::{Statfs, fstatfs};

use super::attach::{FolderLock, unmount_as_user};
use super::table::Mounted;
use crate::faults::Process;

/// While it lives the mount is busy, so only a forced detach takes that away.
pub(super) struct MountHandle {
    root: File,
    pub(super) mounted: Mounted,
}

impl MountHandle {
    /// `None` if its folder no longer leads to it. The mount gets no request, so it may be dead.
    pub(super) fn open(mounted: &Mounted) -> Option<Self> {
        let flags = libc::O_PATH | libc::O_NOFOLLOW;
        let root = File::options().read(true).custom_flags(flags).open(&mounted.folder).ok()?;
        let facts = std::fs::read(format!("/proc/thread-self/fdinfo/{}", root.as_raw_fd())).ok()?;
        let id = Process::field(&String::from_utf8_lossy(&facts), "mnt_id")?.parse().ok()?;
        Mounted::with_id(id).filter(|it| it == mounted).map(|mounted| Self { root, mounted })
    }

    /// Of the chosen mounts that nothing covers, the latest first.
    pub(super) fn open_all(is_chosen: impl Fn(&Mounted) -> bool) -> Vec<Self> {
        let chosen = Mounted::visible().into_iter().rev().filter(is_chosen);
        chosen.filter_map(|mounted| Self::open(&mounted)).collect()
    }

    fn path(&self) -> PathBuf {
        format!("/proc/thread-self/fd/{}", self.root.as_raw_fd()).into()
    }

    pub(super) fn is_attached(&self) -> bool {
        Mounted::with_id(self.mounted.id).is_some()
    }

    /// This is a request, and waits for the mount's process.
    pub(super) fn figures(&self) -> nix::Result<Statfs> {
        fstatfs(&self.root)
    }

    pub(super) fn set_flags(&self, flags: MsFlags) -> nix::Result<()> {
        mount(None::<&str>, &self.path(), None::<&str>, flags | MsFlags::MS_REMOUNT, None::<&str>)
    }

    /// Takes it away even if it is busy, unless it has gone or another covers it: the kernel would
    /// take that one. Root's detach also fails the requests that are waiting, one of which may hold
    /// a page that a thread of the mount's process needs in order to end.
    pub(super) fn detach(&self) -> Result<()> {
        let place = || Mounted::visible().into_iter().find(|it| it.id == self.mounted.id);
        let Some(Mounted { folder, .. }) = place() else { return Ok(()) };
        let outcome = match umount2(&self.path(), MntFlags::MNT_DETACH | MntFlags::MNT_FORCE) {
            Err(Errno::EPERM) => {
                // fusermount3 takes only a path.
                let _turn = FolderLock::take(&folder);
                place().map_or(Ok(()), |it| unmount_as_user(&it.folder, true))
            }
            outcome => outcome.map_err(|errno| std::io::Error::from(errno).into()),
        };
        if self.is_attached() { outcome } else { Ok(()) }
    }

    /// `None` if `/sys/fs/fuse/connections` is not mounted.
    pub(super) fn abort_switch(&self) -> Option<AbortSwitch> {
        let connection = self.mounted.device.trim_start_matches("0:");
        let path = format!("/sys/fs/fuse/connections/{connection}/abort");
        File::options().write(true).open(path).ok().map(AbortSwitch)
    }

    /// FUSE cannot ask for more than 128 KiB of readahead, but root can set more for this one mount.
    pub(super) fn widen_readahead(&self) {
        let setting = format!("/sys/class/bdi/{}/read_ahead_kb", self.mounted.device);
        if let Err(error) = std::fs::write(setting, "1024") {
            log::debug!("readahead stays as it is: {error}");
        }
    }
}

/// Fails every request to one mount, for good. It does nothing once that mount has gone.
pub(super) struct AbortSwitch(File);

impl AbortSwitch {
    pub(super) fn pull(&self) -> Result<()> {
        (&self.0).write_all(b"1").context("cannot abort the mount's requests")
    }
}
