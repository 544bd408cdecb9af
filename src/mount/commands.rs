//! What a mount does for the commands that reach it through its control channel.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};

use super::attach::Busy;
use super::attachment::Attachment;
use super::control::{Command, Reply, Service};
use super::state::{CLOSING, Mount, Served};
use crate::faults::{Cut, Fault};
use crate::fs::InodeNumber;
use crate::volume::{Progress, Request, Response, Volume};

pub(super) struct Commands {
    pub(super) mount: Arc<Mount>,
    pub(super) attachment: Arc<Attachment>,
    /// Ends the mount, as a signal does.
    pub(super) end: Box<dyn Fn() + Send + Sync>,
}

impl Service for Commands {
    fn obey(&self, command: Command, progress: Progress<'_>) -> Result<Reply> {
        let mount = &*self.mount;
        match command {
            Command::AwaitEnd => self.await_end(),
            Command::Volume(request) => Reply::of(self.serve(&request, progress)?),
            Command::Unmount(id) => match self.attachment.unmount(id) {
                Ok(true) => self.await_end(),
                Err(error) if error.is::<Busy>() => Err(error),
                // The command may see or do what this process cannot.
                Ok(false) | Err(_) => Reply::of(()),
            },
            Command::End => {
                (self.end)();
                Ok(Reply::Ended)
            }
            Command::Options => Reply::of(mount.run(|served| Ok(served.options))?),
            Command::Remount(options) => Reply::of(mount.remount(options)?),
            Command::AddFault { path, fault } => {
                Reply::of(mount.run(|it| self.add_fault(&it.volume, Path::new(&path), fault))?)
            }
            Command::ListFaults => Reply::of(mount.faults.list()),
            Command::ClearFaults(id) => Reply::of(self.clear_faults(id)?),
            Command::CutPower { cut, after } => {
                Reply::of(mount.run(|it| self.cut_power(it, cut, after))?)
            }
        }
    }

    fn is_attached(&self) -> bool {
        !self.attachment.channel.has_ended()
    }
}

impl Commands {
    fn await_end(&self) -> Result<Reply> {
        if self.is_attached() && !self.mount.is_ending() {
            self.mount.served().map_or(Ok(()), |served| served.volume.commit())?;
            if self.is_attached() {
                bail!(
                    "all is committed, but the image stays in use: it is still mounted elsewhere, \
                     by a bind mount or in another namespace; `psmcfs unmount --force IMAGE` ends \
                     it there too"
                );
            }
        }
        Ok(Reply::Ended)
    }

    fn serve(&self, request: &Request, progress: Progress<'_>) -> Result<Response> {
        let mount = &*self.mount;
        mount.run(|Served { volume, .. }| {
            // Data that the kernel holds back has no cells yet, to be found or to be damaged.
            if request.damages() || matches!(request, Request::Locate(_)) {
                mount.empty_kernel_caches(volume, |_| true);
            }
            let mut response = volume.serve(request, &mut |done, total| {
                ensure!(!mount.is_ending(), CLOSING);
                progress(done, total)
            });
            if request.damages() {
                mount.empty_kernel_caches(volume, |_| true);
            }
            if let Ok(Response::Info(info)) = &mut response {
                let counts = mount.faults.counts();
                info.faults_fired = counts.faults_fired;
                info.unreadable_blocks_met = counts.unreadable_blocks_met;
                info.power_cut = mount.faults.is_power_cut();
            }
            response
        })
    }

    fn drop_pages_within(&self, volume: &Volume, top: InodeNumber) {
        self.mount.empty_kernel_caches(volume, |inode| volume.is_within(inode, top));
    }

    fn add_fault(&self, volume: &Volume, path: &Path, fault: Fault) -> Result<u64> {
        let top = volume.inode_at(path)?;
        // What was written before the fault must not meet it.
        self.drop_pages_within(volume, top);
        let id = self.mount.faults.add(top, fault)?;
        self.drop_pages_within(volume, top);
        Ok(id)
    }

    fn clear_faults(&self, id: Option<u64>) -> Result<()> {
        let faults = &self.mount.faults;
        let tops = faults.clear(id);
        ensure!(
            id.is_none() || !tops.is_empty(),
            "there is no such fault; `psmcfs fault list` gives the ids"
        );
        self.mount.delays.release(id);
        self.mount.run(|Served { volume, .. }| {
            tops.into_iter().for_each(|top| self.drop_pages_within(volume, top));
            let inodes = volume.referenced_inodes().into_iter();
            inodes
                .filter(|&it| !faults.affects_reads(volume, it))
                .for_each(|it| faults.note_uncached(it));
            Ok(())
        })
    }

    fn cut_power(&self, Served { volume, options }: &Served, cut: Cut, after: u64) -> Result<()> {
        // A delayed call may hold a page, and a cut that is due now does not wait for it.
        if options.is_volatile && (after > 0 || self.mount.delays.is_empty()) {
            // What the kernel has gathered is at risk like the rest, and is no write "from now".
            self.mount.empty_kernel_caches(volume, |inode| {
                self.mount.may_have_dirty_pages(inode, options)
            });
        }
        let outcome = self.mount.faults.cut_power(volume, cut, after);
        if self.mount.faults.is_power_cut() {
            self.mount.delays.release(None);
            self.mount.empty_kernel_caches(volume, |_| true);
        }
        Ok(outcome?)
    }
}
