//! What a mount does for the commands that reach it through its control channel.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::control::{Answer, Command, Service};
use super::state::{CLOSING, Mount, Served};
use crate::faults::{Cut, Fault};
use crate::fs::InodeNumber;
use crate::volume::{Progress, Request, Response, Volume};

pub(super) struct Commands {
    pub(super) mount: Arc<Mount>,
    /// Ends the mount, as a signal does.
    pub(super) end: Box<dyn Fn() + Send + Sync>,
}

impl Service for Commands {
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

    fn obey(&self, command: Command) -> Result<Answer> {
        let mount = &*self.mount;
        match command {
            Command::End => (self.end)(),
            Command::Options => return mount.run(|served| Ok(Answer::Options(served.options))),
            Command::Remount(options) => mount.remount(options)?,
            Command::AddFault { path, fault } => {
                return mount.run(|it| self.add_fault(&it.volume, Path::new(&path), fault));
            }
            Command::ListFaults => return Ok(Answer::Faults(mount.faults.list())),
            Command::ClearFaults(id) => mount.run(|it| self.clear_faults(&it.volume, id))?,
            Command::CutPower { cut, after } => mount.run(|it| self.cut_power(it, cut, after))?,
        }
        Ok(Answer::Done)
    }

    fn is_attached(&self) -> bool {
        !self.mount.workers.has_ended()
    }

    fn commit(&self) -> Result<()> {
        self.mount.run(|served| served.volume.commit())
    }
}

impl Commands {
    fn drop_pages_within(&self, volume: &Volume, top: InodeNumber) {
        self.mount.empty_kernel_caches(volume, |inode| volume.is_within(inode, top));
    }

    fn add_fault(&self, volume: &Volume, path: &Path, fault: Fault) -> Result<Answer> {
        let top = volume.inode_at(path)?;
        // What was written before the fault must not meet it.
        self.drop_pages_within(volume, top);
        let id = self.mount.faults.add(top, fault);
        self.drop_pages_within(volume, top);
        Ok(Answer::FaultId(id))
    }

    fn clear_faults(&self, volume: &Volume, id: Option<u64>) -> Result<()> {
        let faults = &self.mount.faults;
        let tops = faults.clear(id);
        ensure!(
            id.is_none() || !tops.is_empty(),
            "there is no such fault; `psmcfs fault list` gives the ids"
        );
        tops.into_iter().for_each(|top| self.drop_pages_within(volume, top));
        let inodes = volume.referenced_inodes().into_iter();
        inodes
            .filter(|&it| !faults.affects_reads(volume, it))
            .for_each(|it| faults.note_uncached(it));
        Ok(())
    }

    fn cut_power(&self, Served { volume, options }: &Served, cut: Cut, after: u64) -> Result<()> {
        if options.is_volatile {
            // What the kernel has gathered is at risk like the rest, and is no write "from now".
            self.mount.empty_kernel_caches(volume, |inode| {
                self.mount.may_have_dirty_pages(inode, options)
            });
        }
        let outcome = self.mount.faults.cut_power(volume, cut, after);
        if self.mount.faults.is_power_cut() {
            self.mount.empty_kernel_caches(volume, |_| true);
        }
        Ok(outcome?)
    }
}
