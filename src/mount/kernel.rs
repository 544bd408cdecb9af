//! What both adapters agree with the kernel.

use std::cell::RefCell;
use std::time::{Duration, UNIX_EPOCH};

use fuser::{Errno, FileAttr, FileType, INodeNo, InitFlags, KernelConfig, OpenFlags};

use crate::code::block::BLOCK_BYTES;
use crate::fs;

/// Every change goes through the kernel, so its cache stays true until the mount drops it.
pub(super) const CACHE_TIME: Duration = Duration::from_secs(24 * 60 * 60);

const MOST_WRITE_BYTES: u32 = 1 << 20;

thread_local! {
    /// Each worker reads into its own.
    pub(super) static READ_BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

/// Asks for each of `wanted` that this kernel has.
pub(super) fn negotiate(config: &mut KernelConfig, mut wanted: InitFlags, writeback: bool) {
    wanted.set(InitFlags::FUSE_WRITEBACK_CACHE, writeback);
    // Without the first of these, the kernel asks for an extended attribute before every write.
    wanted |= InitFlags::FUSE_HANDLE_KILLPRIV_V2 | InitFlags::FUSE_ASYNC_DIO;
    let refusals = (
        config.add_capabilities(wanted & config.capabilities()).err(),
        config.set_max_write(MOST_WRITE_BYTES).err(),
    );
    log::debug!("capabilities refused, and largest write if refused: {refusals:?}");
}

/// Whether a write must be durable before its reply. The kernel sends no fsync after one that
/// goes past its cache.
pub(super) fn is_synchronous(opened: OpenFlags) -> bool {
    opened.0 & libc::O_DSYNC != 0
}

/// An errno cannot tell why the medium or the host failed, so that goes to the log.
pub(super) fn errno(error: impl Into<fs::Error>) -> Errno {
    let error = error.into();
    if error.is_fault() {
        log::error!("{error}");
    }
    Errno::from_i32(error.errno())
}

/// Replies with an error, or through `$ok` with the value.
macro_rules! answer {
    ($reply:ident, $outcome:expr) => {
        $crate::mount::kernel::answer!($reply, $outcome, () => $reply.ok())
    };
    ($reply:ident, $outcome:expr, $value:pat => $ok:expr) => {
        match $outcome {
            Ok($value) => $ok,
            Err(error) => $reply.error($crate::mount::kernel::errno(error)),
        }
    };
}

pub(super) use answer;

pub(super) fn blank_attr(inode: u64, kind: FileType) -> FileAttr {
    FileAttr {
        ino: INodeNo(inode),
        size: 0,
        blocks: 0,
        atime: UNIX_EPOCH,
        mtime: UNIX_EPOCH,
        ctime: UNIX_EPOCH,
        crtime: UNIX_EPOCH,
        kind,
        perm: 0,
        nlink: 1,
        uid: 0,
        gid: 0,
        rdev: 0,
        blksize: BLOCK_BYTES as u32,
        flags: 0,
    }
}
