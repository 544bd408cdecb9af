//! Requests on the contents of an open file. They all pass the layer of faults.

use std::ops::Range;
use std::time::SystemTime;

use fuser::{FopenFlags, InitFlags};

use super::answer::Opened;
use super::context::Context;
use crate::device::bytes::split;
use crate::faults::{Call, Error, Result, Route};
use crate::fs::{self, Allocation, InodeNumber, Origin};
use crate::mount::open_files::OpenFile;
use crate::volume::Volume;

/// Pages of a write that the kernel must not serve: they were refused, or would hide a fault.
pub(super) enum Eviction {
    BeforeReply(Range<u64>),
    /// Pages that are being written back cannot go until their write has been answered.
    AfterReply(Range<u64>),
}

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

    pub(super) fn write(
        &self,
        file: OpenFile,
        route: Route,
        offset: u64,
        data: &[u8],
    ) -> (Result<usize>, Option<Eviction>) {
        let (faults, bytes) = (&self.mount.faults, offset..offset + data.len() as u64);
        let (call, origin) = match route {
            // A kernel that gathers writes keeps the time itself, and sends it unless it is cut off.
            Route::Pages => (
                Call { process: file.opener, ..self.call(offset, route) },
                Origin::Pages { sets_time: !self.has_writeback_cache() || self.mount.is_ending() },
            ),
            _ => (self.call(offset, route), Origin::Call),
        };
        let outcome = self.taking_space(|| faults.write(self.volume, &call, origin, data));
        let eviction = match &outcome {
            Err(error) if route == Route::Pages => {
                if !error.is_intended() {
                    let describe = || format!("{}: {error}", self.volume.last_path(self.inode));
                    self.mount.lost_writes.add(data.len(), error.errno(), describe);
                }
                if matches!(error, Error::Logged(fs::Error::Full)) {
                    self.mount.open_files.set_overrun(self.inode, true);
                }
                Some(Eviction::AfterReply(bytes))
            }
            Err(_) => None,
            Ok(_) => {
                self.mark_disk_modified();
                // The kernel holds a page locked until the reply only if it is written in part.
                let [_, whole, _] = split(bytes);
                let hides_fault =
                    route == Route::Through && faults.affects_reads(self.volume, self.inode);
                (hides_fault && !whole.is_empty()).then_some(Eviction::BeforeReply(whole))
            }
        };
        (outcome, eviction)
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
