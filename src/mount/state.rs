//! What the workers, the commands and the session of one mount share.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use parking_lot::{MappedRwLockReadGuard, RwLock, RwLockReadGuard};

use super::background::Background;
use super::cache::{KernelCache, WHOLE_FILE, page_bytes};
use super::channel::Channel;
use super::delays::Delays;
use super::disk_folder::DiskFolder;
use super::dispatch::Workers;
use super::image_lock::{hand_over, reopen};
use super::lost_writes::LostWrites;
use super::open_files::OpenFiles;
use super::options::MountOptions;
use super::reclaiming::Reclaiming;
use crate::faults::{Faults, UNSYNCED_LIMIT_BYTES};
use crate::fs::{InodeNumber, ROOT};
use crate::volume::Volume;

pub(super) const CLOSING: &str = "the image is being unmounted";

pub(super) struct Mount {
    /// A command holds this shared while it waits for workers. Whoever needs `served` alone takes
    /// this first, so that it never keeps those workers waiting.
    commands: RwLock<()>,
    served: RwLock<Option<Served>>,
    is_ending: AtomicBool,
    pub(super) faults: Faults,
    pub(super) workers: Workers,
    pub(super) background: Background,
    pub(super) cache: Arc<KernelCache>,
    pub(super) delays: Delays,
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
    pub(super) fn new(served: Served, channel: &Arc<Channel>, threads: usize) -> Result<Self> {
        let options = served.options;
        let background = Background::start().context("cannot start a thread")?;
        Ok(Self {
            commands: RwLock::new(()),
            served: RwLock::new(Some(served)),
            is_ending: AtomicBool::new(false),
            faults: Faults::new(page_bytes(), options.is_volatile.then_some(UNSYNCED_LIMIT_BYTES)),
            workers: Workers::new(Arc::clone(channel), threads, !options.forbids_polling),
            cache: Arc::new(KernelCache::new(Arc::clone(channel), background.clone())),
            delays: Delays::new(background.clone()),
            background,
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

    pub(super) fn empty_kernel_caches(
        &self,
        volume: &Volume,
        is_chosen: impl Fn(InodeNumber) -> bool,
    ) {
        for inode in
            volume.referenced_inodes().into_iter().chain([ROOT]).filter(|&it| is_chosen(it))
        {
            self.cache.invalidate(inode, WHOLE_FILE);
        }
    }

    /// For a request on which the cut has fallen. No cache is to go on serving.
    pub(super) fn note_power_cut(self: &Arc<Self>) {
        self.delays.release(None);
        let mount = Arc::clone(self);
        self.background.run(move || {
            let _running = mount.commands.read();
            mount
                .served()
                .iter()
                .for_each(|served| mount.empty_kernel_caches(&served.volume, |_| true));
        });
    }

    pub(super) fn may_have_dirty_pages(&self, inode: InodeNumber, options: &MountOptions) -> bool {
        let writers = self.open_files.writers(inode);
        writers.mappable > 0 || options.writeback && writers.all > 0
    }

    pub(super) fn is_ending(&self) -> bool {
        self.is_ending.load(Ordering::SeqCst)
    }

    /// Makes long commands give up, and delayed calls go on.
    pub(super) fn begin_ending(&self) {
        self.is_ending.store(true, Ordering::SeqCst);
        self.delays.release(None);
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
        let old_file = served.volume.device().medium().duplicate_file()?;
        let new_file = reopen(&old_file, options.image_access())?;
        self.faults.finish_writing(&served.volume)?;
        served.volume.commit()?;
        served.volume.device().close()?;
        hand_over(&old_file, &new_file, options.image_access())?;
        let mut references = slot.take().context(CLOSING)?.volume.into_references();
        let mut open = |file: &File, options: MountOptions| {
            let volume =
                Volume::resume(file.try_clone()?, options.image_access(), &mut references)?;
            *slot = Some(Served { volume, options });
            anyhow::Ok(())
        };
        open(&new_file, options).or_else(|error| {
            hand_over(&new_file, &old_file, old.image_access())?;
            open(&old_file, old).and(Err(error))
        })
    }

    /// Commits a last time, and frees the image. Later requests fail.
    pub(super) fn close(&self) -> Result<()> {
        self.begin_ending();
        let _alone = self.commands.try_write().unwrap_or_else(|| {
            // A command ends its step first. Whatever happens meanwhile, this much is safe.
            self.served().iter().for_each(|served| served.volume.commit_or_log());
            self.commands.write()
        });
        self.cache.stop();
        let Some(Served { volume, .. }) = self.served.write().take() else { return Ok(()) };
        let finished = self.faults.finish_writing(&volume);
        volume.close().context("it is unmounted, but its last commit failed")?;
        finished.context("it is unmounted, but data that a failed sync had dropped is left")?;
        self.faults.check_cut().context("it is unmounted")?;
        self.lost_writes.check().context("it is unmounted, but not all was kept")
    }
}
