//! The image file on the host: locked, read through a mapping, and written by system calls.
//!
//! Writing through the mapping would turn a full host disk into SIGBUS, and costs a page fault for
//! each page besides. Reading through it is safe once the kernel has populated the range.

use std::borrow::Cow;
use std::fs::{File, OpenOptions, TryLockError};
use std::io::{Seek, SeekFrom};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use memmap2::{Advice, Mmap, MmapOptions};
use nix::errno::Errno;
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use nix::sys::statvfs::{Statvfs, fstatvfs};
use nix::unistd::{Whence, lseek};

use super::error::{Error, Result};

/// Long enough for a mount that has just been unmounted to make its last commit.
const LOCK_PATIENCE: Duration = Duration::from_secs(if cfg!(test) { 0 } else { 8 });

/// Less than this is copied in less time than it takes to set up its pages.
const LEAST_MAPPED_BYTES: usize = 32 << 10;

/// Whether an image may be changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// The image stays byte for byte as it is. Others may read it too.
    ReadOnly,
    /// Nobody else can open the image meanwhile.
    ReadWrite,
}

pub(super) struct ImageFile {
    file: File,
    access: Access,
    mapping: Option<Mmap>,
    flush_failed: AtomicBool,
    #[cfg(test)]
    pub(super) recorder: super::host_faults::Recorder,
}

impl ImageFile {
    /// Readers share the image; a writer has it alone.
    pub(super) fn open(path: &Path, access: Access) -> Result<Self> {
        let deadline = Instant::now() + LOCK_PATIENCE;
        loop {
            if !path.metadata().map_err(Error::host("open"))?.is_file() {
                return Err(Error::NotAFile);
            }
            let mut options = OpenOptions::new();
            options.read(true).write(access == Access::ReadWrite).custom_flags(libc::O_NOCTTY);
            let image = Self::adopt(options.open(path).map_err(Error::host("open"))?, access);
            // `format --force` may have put another file there since this one was opened.
            if image.try_lock()? && image.is_at(path) {
                return Ok(image);
            } else if Instant::now() >= deadline {
                return Err(Error::InUse);
            }
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    pub(super) fn adopt(file: File, access: Access) -> Self {
        Self {
            file,
            access,
            mapping: None,
            flush_failed: AtomicBool::new(false),
            #[cfg(test)]
            recorder: super::host_faults::Recorder::default(),
        }
    }

    pub(super) fn try_lock(&self) -> Result<bool> {
        let locked = match self.access {
            Access::ReadWrite => self.file.try_lock(),
            Access::ReadOnly => self.file.try_lock_shared(),
        };
        match locked {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(cause)) => Err(Error::host("lock")(cause)),
        }
    }

    fn is_at(&self, path: &Path) -> bool {
        let identity = |it: std::fs::Metadata| (it.dev(), it.ino());
        self.file.metadata().map(identity).ok() == path.metadata().map(identity).ok()
    }

    pub(super) fn access(&self) -> Access {
        self.access
    }

    /// After `stat`, the next write would get a fine-grained time, and a flush store the inode too.
    pub(super) fn length(&self) -> Result<u64> {
        (&self.file).seek(SeekFrom::End(0)).map_err(Error::host("examine"))
    }

    /// Maps the first `length` bytes, which the file must have. Where the address space is too
    /// small for that, every read is a copy.
    #[allow(unsafe_code)]
    pub(super) fn map(&mut self, length: u64) {
        // Under a limit, a mapping that just fits would leave the heap no room.
        if !matches!(getrlimit(Resource::RLIMIT_AS), Ok((RLIM_INFINITY, _))) {
            return;
        }
        // SAFETY: views are taken only under the lock, which keeps other psmcfs processes from
        // changing the file, and none shortens it below `length`. They are plain words, and are
        // checked by a checksum.
        let mapping = unsafe { MmapOptions::new().len(length as usize).map(&self.file) };
        self.mapping = mapping.ok();
    }

    /// The words at an aligned offset, without a copy if the mapping can be trusted with them.
    pub(super) fn view(&self, offset: u64, words: usize) -> Result<Cow<'_, [u64]>> {
        let bytes = offset as usize..offset as usize + 8 * words;
        let is_worth_mapping = |_: &&Mmap| bytes.len() >= LEAST_MAPPED_BYTES;
        let is_populated = |mapping: &&Mmap| {
            mapping.advise_range(Advice::PopulateRead, bytes.start, bytes.len()).is_ok()
        };
        match self.mapping.as_ref().filter(is_worth_mapping).filter(is_populated) {
            Some(mapping) => Ok(Cow::Borrowed(bytemuck::cast_slice(&mapping[bytes]))),
            None => self.copy(offset, words).map(Cow::Owned),
        }
    }

    /// For what may be a hole, which the mapping would fill with host memory or disk.
    pub(super) fn copy(&self, offset: u64, words: usize) -> Result<Vec<u64>> {
        let mut copy = vec![0; words];
        self.read(offset, bytemuck::cast_slice_mut(&mut copy))?;
        Ok(copy)
    }

    pub(super) fn read(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        self.file.read_exact_at(bytes, offset).map_err(Error::host("read"))
    }

    pub(super) fn check_writable(&self) -> Result<()> {
        if self.access == Access::ReadOnly {
            Err(Error::ReadOnly)
        } else if self.flush_failed.load(Ordering::Relaxed) {
            Err(Error::FlushFailed)
        } else {
            Ok(())
        }
    }

    /// False if the host is known to refuse writes, or with `asks_for_room` to be nearly full.
    pub(super) fn is_host_willing(&self, asks_for_room: bool) -> bool {
        const AMPLE_BYTES: u64 = 64 << 20;
        let has_room =
            |it: Statvfs| it.blocks_available() >= AMPLE_BYTES / it.fragment_size().max(1);
        self.check_writable().is_ok()
            && matches!(getrlimit(Resource::RLIMIT_FSIZE), Ok((RLIM_INFINITY, _)))
            && (!asks_for_room || fstatvfs(&self.file).is_ok_and(has_room))
    }

    pub(super) fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.check_writable()?;
        #[cfg(test)]
        self.recorder.write(&self.file, offset, bytes)?;
        self.file.write_all_at(bytes, offset).map_err(Error::host("write"))
    }

    pub(super) fn set_length(&self, length: u64) -> Result<()> {
        self.check_writable()?;
        self.file.set_len(length).map_err(Error::host("size"))
    }

    /// Lets the host start writing a range now, so that the next flush has less to wait for.
    #[allow(unsafe_code)]
    pub(super) fn start_flush(&self, bytes: Range<u64>) {
        let (offset, length) = (bytes.start as i64, (bytes.end - bytes.start) as i64);
        // SAFETY: the call takes no pointers. A failure shows again in the flush.
        unsafe {
            libc::sync_file_range(
                self.file.as_raw_fd(),
                offset,
                length,
                libc::SYNC_FILE_RANGE_WRITE,
            )
        };
    }

    pub(super) fn flush(&self) -> Result<()> {
        self.check_writable()?;
        #[cfg(test)]
        self.recorder.flush()?;
        let flushed = self.file.sync_data().map_err(Error::host("flush"));
        flushed.inspect_err(|_| self.flush_failed.store(true, Ordering::Relaxed))
    }

    /// The parts of `bytes` that are no holes; all of it if the host cannot tell.
    pub(super) fn written_parts(&self, bytes: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let mut next = bytes.start;
        std::iter::from_fn(move || {
            let seek =
                |from: u64, whence| lseek(&self.file, from as i64, whence).map(|at| at as u64);
            let start = match seek(next, Whence::SeekData) {
                Err(Errno::ENXIO) => return None,
                found => found.unwrap_or(next),
            };
            next = seek(start, Whence::SeekHole).unwrap_or(bytes.end).min(bytes.end);
            (start < next).then_some(start..next)
        })
    }
}
