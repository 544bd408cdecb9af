//! Requests on the contents of an open file. They all pass the layer of faults.

use std::time::SystemTime;

use fuser::{FopenFlags, InitFlags};

use super::answer::Opened;
use super::context::Context;
use crate::faults::{Call, Error, Result, Route};
use crate::fs::{self, Allocation, InodeNumber, Origin};
use crate::mount::open_files::OpenFile;
use crate::volume::Volume;

impl Context<'_> {
    pub(super) fn open(&self, flags: i32) -> Result<Opened> {
        if flags & libc::O_ACCMODE != libc::O_RDONLY {
            self.attributes()?.flags.allow_opening(flags)?;
        }
        Ok(self.opened(self.inode, flags))
    }

    pub(super) fn opened(&self, inode: InodeNumber, flags: i32) -> Opened {
        let file = OpenFile { opener: self.caller.process, flags };
        self.mount.open_files.open(inode, file);
        if file.can_write() {
            self.mount.cache.watch(inode);
        }
        let is_faulty = self.mount.faults.affects_reads(self.volume, inode);
        let mut how = FopenFlags::empty();
        // Mapping or splicing cached pages sends no request that would show it as a read.
        how.set(
            FopenFlags::FOPEN_KEEP_CACHE,
            !(is_faulty || file.can_read() && self.options.sets_access_times()),
        );
        // Then a fault meets every read. A write that goes past the cache could be undone by a
        // mapping of the same page, so only a descriptor that cannot write gets this.
        let can_be_mapped = self.capabilities.contains(InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP);
        how.set(FopenFlags::FOPEN_DIRECT_IO, is_faulty && !file.can_write() && can_be_mapped);
        (file.handle(), how)
    }

    pub(super) fn read<'b>(
        &self,
        file: OpenFile,
        route: Route,
        (offset, length): (u64, usize),
        buffer: &'b mut Vec<u8>,
    ) -> Result<&'b [u8]> {
        let data =
            self.mount.faults.read(self.volume, &self.call(offset, route), length, buffer)?;
        self.mark_read(file);
        Ok(data)
    }

    /// `call` names whoever opened the file, where the kernel writes pages back in its own name.
    pub(super) fn write(&self, call: &Call, data: &[u8]) -> Result<usize> {
        let origin = match call.route {
            // A kernel that gathers writes keeps the time itself, and sends it unless it is cut off.
            Route::Pages => {
                Origin::Pages { sets_time: !self.has_writeback_cache() || self.mount.is_ending() }
            }
            Route::Direct | Route::Through => self.drop_owed_set_id().map(|()| Origin::Call)?,
        };
        let count =
            self.taking_space(|| self.mount.faults.write(self.volume, call, origin, data))?;
        self.mark_disk_modified();
        Ok(count)
    }

    /// For pages that the kernel had accepted from a program, and that cannot be stored.
    pub(super) fn note_lost(&self, length: usize, error: &Error) {
        if !error.is_intended() {
            let describe = || format!("{}: {error}", self.volume.last_path(self.inode));
            self.mount.lost_writes.add(length, error.errno(), describe);
        }
        if matches!(error, Error::Logged(fs::Error::Full)) {
            self.mount.open_files.set_overrun(self.inode, true);
        }
    }

    /// A kernel that gathers writes would take them for ever. But after a page has been refused it
    /// asks for the file's attributes before the next, and passes an error on. It asks before reads too.
    pub(super) fn stop_overrun(&self, file: OpenFile) -> Result<()> {
        let has_overrun = self.has_writeback_cache()
            && !file.can_read()
            && self.mount.open_files.set_overrun(self.inode, false)
            && self.usage().available_blocks == 0;
        if has_overrun { Err(Error::Errno(libc::ENOSPC)) } else { Ok(()) }
    }

    fn mark_disk_modified(&self) {
        if let Volume::Disk(_) = self.volume {
            let now = SystemTime::now();
            self.mount.disk_folder.update(self.inode, |it| (it.modified, it.changed) = (now, now));
        }
    }

    pub(super) fn allocate(
        &self,
        file: OpenFile,
        offset: u64,
        length: u64,
        mode: i32,
    ) -> Result<()> {
        let (call, how) = (self.call(offset, Route::Direct), Allocation::of_mode(mode)?);
        self.drop_owed_set_id()?;
        self.taking_space(|| self.mount.faults.allocate(self.volume, &call, length, how))?;
        self.mark_disk_modified();
        self.sync_if_asked(Some(file))
    }

    /// For a change that the kernel follows with no fsync, as it does a write.
    pub(super) fn sync_if_asked(&self, file: Option<OpenFile>) -> Result<()> {
        let is_asked = self.options.syncs_files || file.is_some_and(|file| file.has(libc::O_DSYNC));
        if is_asked { self.sync(false).inspect_err(|_| self.correct_kernel()) } else { Ok(()) }
    }

    pub(super) fn sync(&self, is_data_only: bool) -> Result<()> {
        self.mount.faults.sync(self.volume, &self.call(0, Route::Direct), is_data_only)?;
        self.mount.lost_writes.take_errno().map_or(Ok(()), |errno| Err(Error::Errno(errno)))
    }
}
