//! The daemon's hold on its own mount, through which it ends it, whatever the cause.
//!
//! A [`MountHandle`] would keep the mount busy. So it holds the [`Channel`], and opens handles when
//! it needs them: while the channel lives, a mount with its device number is its own.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;

use super::attach::{FolderLock, attach, unmount_unless_busy};
use super::channel::Channel;
use super::handle::{AbortSwitch, MountHandle};
use super::options::MountOptions;
use super::table::Mounted;

pub(crate) const MOUNTED_ALREADY: &str =
    "a psmcfs image is mounted there already; unmount it first";

pub(super) struct Attachment {
    pub(super) channel: Arc<Channel>,
    /// As it was at first.
    pub(super) mounted: Mounted,
    abort_switch: Option<AbortSwitch>,
    /// Held from looking at a folder to unmounting it, so that no two commands both do.
    detaching: Mutex<()>,
}

impl Attachment {
    pub(super) fn new(image: &Path, folder: &Path, options: &MountOptions) -> Result<Self> {
        let _turn = FolderLock::take(folder);
        ensure!(
            Mounted::on(folder).is_none(),
            "mount point {}: {MOUNTED_ALREADY}",
            folder.display()
        );
        let channel = Arc::new(Channel(attach(image, folder, options)?));
        let handle = Mounted::on(folder)
            .filter(|mounted| mounted.is_of(image))
            .and_then(|mounted| MountHandle::open(&mounted))
            .filter(|_| !channel.has_ended())
            .context("the new mount was covered or taken away at once")?;
        let (mounted, abort_switch) = (handle.mounted.clone(), handle.abort_switch());
        Ok(Self { channel, mounted, abort_switch, detaching: Mutex::new(()) })
    }

    fn handles(&self) -> Vec<MountHandle> {
        // Opening another's mount, even for a moment, could make its unmount fail as busy.
        let is_own = |it: &Mounted| it.device == self.mounted.device && !self.channel.has_ended();
        let handles = MountHandle::open_all(is_own);
        if self.channel.has_ended() { Vec::new() } else { handles }
    }

    /// The kernel sets its own value when the session starts, so this comes after.
    pub(super) fn widen_readahead(&self) {
        let _alone = self.detaching.lock();
        self.handles().first().inspect(|handle| handle.widen_readahead());
    }

    /// Unmounts the copy with this id. False if it is not to be seen from here.
    pub(super) fn unmount(&self, id: u64) -> Result<bool> {
        let _alone = self.detaching.lock();
        let is_meant = |it: &Mounted| it.id == id && it.device == self.mounted.device;
        match Mounted::visible().into_iter().find(is_meant) {
            Some(mounted) if !self.channel.has_ended() => unmount_unless_busy(&mounted),
            _ => Ok(false),
        }
    }

    /// Takes away every copy that is to be seen from here, busy or not.
    pub(super) fn detach(&self) {
        let _alone = self.detaching.lock();
        self.detach_all();
    }

    fn detach_all(&self) {
        for handle in self.handles() {
            if let Err(error) = handle.detach() {
                log::error!("cannot unmount {}: {error:#}", handle.mounted.folder.display());
            }
        }
    }

    /// For a process that is about to end, and whose other threads cannot be counted on.
    pub(super) fn abandon(&self) {
        let _alone = self.detaching.try_lock_for(Duration::from_secs(1));
        // The handles come first, since the channel ends with the abort. Until that, a thread that
        // is dropping pages may wait for a worker, and the last handle's closing for that thread.
        let handles = self.handles();
        let _ = self.abort_switch.as_ref().map(AbortSwitch::pull);
        handles.iter().for_each(|handle| drop(handle.detach()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mount_that_has_gone_leaves_the_next_one_on_its_folder_alone() {
        let temporary = crate::testing::folder();
        let folder = temporary.path().canonicalize().unwrap();
        let attach = || Attachment::new(Path::new("/image"), &folder, &MountOptions::default());
        let first = attach().unwrap();
        let is_refused = attach().is_err();
        first.detach();
        // As a rule it gets the same id and device.
        let next = attach().unwrap();
        let unmounted = first.unmount(next.mounted.id).ok();
        first.detach();
        first.abandon();
        let is_alive = !next.channel.has_ended() && Mounted::on(&folder).is_some();
        next.abandon();
        assert_eq!((is_refused, unmounted, is_alive), (true, Some(false), true));
        assert!(next.channel.has_ended() && Mounted::on(&folder).is_none());
    }
}
