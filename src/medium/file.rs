//! The image file on the host: locked, read through a mapping, and written by system calls.
//!
//! Writing through the mapping would turn a full host disk into SIGBUS, and costs a page fault for
//! each page besides.
//!
//! Once a flush has failed or the file has been cut short, it is unknown what the image holds, and
//! nothing more is written to it.

use std::borrow::Cow;
use std::fs::{File, OpenOptions, TryLockError};
use std::io::{ErrorKind, Seek, SeekFrom};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, PosixFadviseAdvice, fcntl, posix_fadvise};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use nix::sys::statvfs::{Statvfs, fstatvfs};
use nix::unistd::{Whence, lseek};
use parking_lot::Mutex;

use super::error::{Error, Result};
use super::mapping::Mapping;

/// Long enough for a mount that has just been unmounted to make its last commit. Tests wait too,
/// since the child that one of them starts holds all the others' locks until its `exec`.
const LOCK_PATIENCE: Duration = Duration::from_secs(if cfg!(test) { 2 } else { 8 });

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

/// Why an image takes no more writes.
#[derive(Clone, Copy)]
pub(super) enum Failure {
    Flush,
    CutShort { found: u64, expected: u64 },
    Overwritten,
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Flush => Self::FlushFailed,
            Failure::CutShort { found, expected } => Self::Truncated { found, expected },
            Failure::Overwritten => Self::Overwritten,
        }
    }
}

pub(super) struct ImageFile {
    file: File,
    access: Access,
    mapping: Option<Mapping>,
    /// What the header says of the length, once it has been read.
    least_bytes: AtomicU64,
    failure: OnceLock<Failure>,
    /// The host tells of a failure once, so of two flushes at a time one might not hear of it.
    flushing: Mutex<()>,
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
            #[cfg(test)]
            recorder: super::host_faults::Recorder::of(&file),
            file,
            access,
            mapping: None,
            least_bytes: AtomicU64::new(0),
            failure: OnceLock::new(),
            flushing: Mutex::new(()),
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

    pub(super) fn duplicate(&self) -> Result<File> {
        self.file.try_clone().map_err(Error::host("open"))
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

    pub(super) fn expect_length(&self, bytes: u64) {
        self.least_bytes.store(bytes, Ordering::Relaxed);
    }

    /// The lock is advisory, and does not keep another program from cutting the image short.
    pub(super) fn check_length(&self) -> Result<()> {
        let (expected, found) = (self.least_bytes.load(Ordering::Relaxed), self.length()?);
        if found < expected {
            Err(self.fail(Failure::CutShort { found, expected }))
        } else {
            Ok(())
        }
    }

    /// Ends all writing.
    pub(super) fn fail(&self, failure: Failure) -> Error {
        if self.failure.set(failure).is_ok() {
            log::error!("{}", Error::from(failure));
        }
        failure.into()
    }

    /// Maps the first `length` bytes. Where that is not possible, every read is a copy.
    pub(super) fn map(&mut self, length: u64) {
        self.mapping = Mapping::of(&self.file, length);
    }

    /// Runs `read`, whose [views](Self::view) may be of the mapping. If that loses its pages
    /// meanwhile, it runs again on copies.
    pub(super) fn viewing<T>(&self, mut read: impl FnMut() -> T) -> T {
        self.mapping.as_ref().and_then(|mapping| mapping.guard(&mut read)).unwrap_or_else(read)
    }

    /// The words at an aligned offset, without a copy if the mapping can be trusted with them.
    pub(super) fn view(&self, offset: u64, words: usize) -> Result<Cow<'_, [u64]>> {
        let bytes = offset as usize..offset as usize + 8 * words;
        let mapping = self.mapping.as_ref().filter(|_| bytes.len() >= LEAST_MAPPED_BYTES);
        match mapping.and_then(|mapping| mapping.words(bytes)) {
            Some(words) => Ok(Cow::Borrowed(words)),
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
        self.file.read_exact_at(bytes, offset).or_else(|cause| {
            if cause.kind() == ErrorKind::UnexpectedEof {
                self.check_length()?;
            }
            Err(Error::host("read")(cause))
        })
    }

    pub(super) fn check_writable(&self) -> Result<()> {
        if self.access == Access::ReadOnly {
            return Err(Error::ReadOnly);
        }
        self.failure.get().map_or(Ok(()), |&failure| Err(failure.into()))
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
        self.check_length()?;
        self.file.set_len(length).map_err(Error::host("size"))?;
        self.expect_length(length);
        Ok(())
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
        let _turn = self.flushing.lock();
        self.check_writable()?;
        let flushed = Ok(());
        #[cfg(test)]
        let flushed = flushed.and(self.recorder.flush());
        let flushed = flushed.and_then(|()| self.file.sync_data().map_err(Error::host("flush")));
        flushed.inspect_err(|error| {
            log::error!("{error}");
            self.fail(Failure::Flush);
        })?;
        self.check_length()
    }

    /// Has the host store what a killed process left unflushed, since this one builds on it.
    pub(super) fn flush_inherited(&self) -> Result<()> {
        if self.access == Access::ReadWrite {
            return self.flush();
        }
        // What did not reach the disk is found out all the same.
        let _ = self.file.sync_data();
        Ok(())
    }

    /// Whether the host's disk is known to hold these bytes as its cache shows them. After a failed
    /// flush Linux keeps the pages, as if they had been written. No other thread may use the file.
    pub(super) fn is_on_disk(&self, bytes: Range<u64>) -> bool {
        const ALIGNMENT: usize = 4096;
        let start = bytes.start - bytes.start % ALIGNMENT as u64;
        let length = ((bytes.end - start) as usize).next_multiple_of(ALIGNMENT);
        let (mut cached, mut memory) = (vec![0; length], vec![0; length + ALIGNMENT]);
        let skipped = memory.as_ptr().align_offset(ALIGNMENT);
        let direct = &mut memory[skipped..][..length];
        let set_flags = |flags| fcntl(&self.file, FcntlArg::F_SETFL(flags)).is_ok();
        let is_read = set_flags(OFlag::O_DIRECT) && self.file.read_exact_at(direct, start).is_ok();
        set_flags(OFlag::empty());
        #[cfg(test)]
        self.recorder.cache().inspect(|cache| cache.read_past(start, direct));
        is_read && self.file.read_exact_at(&mut cached, start).is_ok() && cached == direct
    }

    /// Makes later reads show what is on the host's disk.
    pub(super) fn drop_host_cache(&self) -> Result<()> {
        #[cfg(test)]
        self.recorder.cache().inspect(|cache| cache.drop_pages());
        self.mapping.iter().for_each(Mapping::release_pages);
        let dropped = posix_fadvise(&self.file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED);
        dropped.map_err(|errno| Error::host("drop the cached pages of")(errno.into()))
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
