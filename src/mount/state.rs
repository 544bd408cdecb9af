//! What the workers, the commands and the session of one mount share.

use std::fs::File;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use parking_lot::{MappedRwLockReadGuard, RwLock, RwLockReadGuard};

use super::disk_folder::DiskFolder;
use super::dispatch::Workers;
use super::lost_writes::LostWrites;
use super::open_files::OpenFiles;
use super::options::MountOptions;
use super::page_cache::{PageCache, WHOLE_FILE};
use super::reclaiming::Reclaiming;
use super::standstill::DROPPING_THREAD;
use crate::faults::{Faults, UNSYNCED_LIMIT_BYTES};
use crate::fs::{InodeNumber, ROOT};
use crate::volume::Volume;

pub(super) const CLOSING: &str = "the image is being unmounted";

pub(super) struct Mount {
    /// A command holds this shared while it waits for workers. Whoever needs `served` alone takes
    /// this first, so that it never keeps those workers waiting.
    commands: RwLock<()>,
    served: RwLock<Option<Served>>,
    /// Leads to the image whatever becomes of its name.
    image: File,
    is_ending: AtomicBool,
    pub(super) faults: Faults,
    pub(super) workers: Workers,
    pub(super) pages: PageCache,
    pub(super) open_files: OpenFiles,
    pub(super) lost_writes: LostWrites,
    pub(super) reclaiming: Reclaiming,
    pub(super) disk_folder: DiskFolder,
}

/// What a remount replaces.
pub(super) struct Served {
    pub(super) volume: Volume,
    pub(super) options: MountOptions,
}

impl Served {
    /// Whether the kernel gathers writes. It would then take a write past the end of `disk`.
    pub(super) fn has_writeback_cache(&self) -> bool {
        self.options.writeback && matches!(self.volume, Volume::Files(_))
    }
}

impl Mount {
    pub(super) fn new(served: Served, image: &Path, workers: Workers) -> Result<Self> {
        let is_volatile = served.options.is_volatile;
        Ok(Self {
            commands: RwLock::new(()),
            served: RwLock::new(Some(served)),
            image: File::options().read(true).custom_flags(libc::O_PATH).open(image)?,
            is_ending: AtomicBool::new(false),
            faults: if is_volatile {
                Faults::volatile(UNSYNCED_LIMIT_BYTES)
            } else {
                Faults::default()
            },
            workers,
            pages: PageCache::default(),
            open_files: OpenFiles::default(),
            lost_writes: LostWrites::default(),
            reclaiming: Reclaiming::default(),
            disk_folder: DiskFolder::new(),
        })
    }

    /// For a request. `None` once the image is closed.
    pub(super) fn served(&self) -> Option<MappedRwLockReadGuard<'_, Served>> {
        RwLockReadGuard::try_map(self.served.read(), Option::as_ref).ok()
    }

    /// Runs work that is no request, and that may drop pages.
    pub(super) fn run<T>(&self, work: impl FnOnce(&Served) -> Result<T>) -> Result<T> {
        let _running = self.commands.read();
        work(&*self.served().context(CLOSING)?)
    }

    /// For a worker: has a thread of its own run a job that drops pages. One such job can wait for
    /// a page that the request of another holds, so they cannot share a queue.
    pub(super) fn in_background(self: &Arc<Self>, job: impl FnOnce(&Self) + Send + 'static) {
        self.workers.stop_following();
        let (mount, thread) = (Arc::clone(self), std::thread::Builder::new());
        if let Err(error) = thread.name(DROPPING_THREAD.into()).spawn(move || job(&mount)) {
            // A reply that is dropped with the job tells the kernel EIO.
            log::error!("cannot start a thread: {error}");
        }
    }

    /// The kernel writes back the pages that are dirty before it drops them.
    pub(super) fn drop_pages(&self, inode: InodeNumber, bytes: Range<u64>) {
        self.open_files.exposing(inode, || self.pages.drop_pages(inode, bytes));
    }

    pub(super) fn empty_kernel_caches(
        &self,
        volume: &Volume,
        is_chosen: impl Fn(InodeNumber) -> bool,
    ) {
        for inode in
            volume.referenced_inodes().into_iter().chain([ROOT]).filter(|&it| is_chosen(it))
        {
            self.drop_pages(inode, WHOLE_FILE);
        }
    }

    pub(super) fn empty_all_kernel_caches(&self) {
        let _running = self.commands.read();
        self.served().iter().for_each(|served| self.empty_kernel_caches(&served.volume, |_| true));
    }

    pub(super) fn may_have_dirty_pages(&self, inode: InodeNumber, options: &MountOptions) -> bool {
        let writers = self.open_files.writers(inode);
        writers.mappable > 0 || options.writeback && writers.all > 0
    }

    pub(super) fn is_ending(&self) -> bool {
        self.is_ending.load(Ordering::Relaxed)
    }

    /// Makes long commands give up.
    pub(super) fn begin_ending(&self) {
        self.is_ending.store(true, Ordering::Relaxed);
    }

    /// A change between `ro` and `rw` opens the image anew, so that a read-only mount cannot write.
    pub(super) fn remount(&self, options: MountOptions) -> Result<()> {
        let _alone = self.commands.write();
        let mut slot = self.served.write();
        let served = slot.as_mut().context(CLOSING)?;
        let old = served.options;
        if old.image_access() == options.image_access() {
            served.options = options;
            return Ok(());
        }
        served.volume.commit()?;
        served.volume.device().close()?;
        self.faults.note_all_synced(&served.volume);
        let mut references = slot.take().context(CLOSING)?.volume.into_references();
        let path = PathBuf::from(format!("/proc/self/fd/{}", self.image.as_raw_fd()));
        let mut open = |options: MountOptions| {
            *slot = Some(Served {
                volume: Volume::resume(&path, options.image_access(), &mut references)?,
                options,
            });
            anyhow::Ok(())
        };
        open(options).or_else(|error| open(old).and(Err(error)))
    }

    /// Commits a last time, and frees the image. Later requests fail.
    pub(super) fn close(&self) -> Result<()> {
        self.begin_ending();
        let _alone = self.commands.write();
        self.pages.stop();
        let served = self.served.write().take();
        served
            .map_or(Ok(()), |it| it.volume.close())
            .context("it is unmounted, but its last commit failed")?;
        self.faults.check_cut().context("it is unmounted")?;
        self.lost_writes.check().context("it is unmounted, but not all was kept")
    }
}
