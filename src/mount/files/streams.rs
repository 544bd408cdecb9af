//! Files that are created for writing only, as by `cp` or `tar`, go past the kernel's page cache.
//!
//! That saves a copy, and memory that the image's own cache needs anyway. The kernel drops cached
//! pages before such a write and not after it, so a reader could cache the old contents in between.
//! Once anyone else has used the file, each such write therefore drops the pages again.

use fuser::{FileHandle, FopenFlags, INodeNo, InitFlags};
use parking_lot::Mutex;
use rustc_hash::FxHashSet;

const CACHED: FileHandle = FileHandle(0);
pub(super) const STREAM: FileHandle = FileHandle(1);

#[derive(Default)]
pub(super) struct Streams {
    /// The streams of which the kernel can have no page.
    private: Mutex<FxHashSet<INodeNo>>,
}

impl Streams {
    /// Kernels that have this also write dirty pages back before a write that goes past them.
    pub(super) const NEEDS: InitFlags = InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP;

    pub(super) fn open_new(
        &self,
        inode: INodeNo,
        flags: i32,
        may_stream: bool,
    ) -> (FileHandle, FopenFlags) {
        if !may_stream || flags & (libc::O_ACCMODE | libc::O_APPEND) != libc::O_WRONLY {
            return (CACHED, FopenFlags::FOPEN_KEEP_CACHE);
        }
        self.private.lock().insert(inode);
        (STREAM, FopenFlags::FOPEN_DIRECT_IO)
    }

    /// From now on the kernel may have pages of the file. Call it before reading.
    pub(super) fn share(&self, inode: INodeNo) {
        self.private.lock().remove(&inode);
    }

    /// Call it after writing.
    pub(super) fn may_leave_stale_pages(&self, inode: INodeNo, handle: FileHandle) -> bool {
        if handle != STREAM {
            self.share(inode);
        }
        self.is_shared_stream(inode, handle)
    }

    pub(super) fn is_shared_stream(&self, inode: INodeNo, handle: FileHandle) -> bool {
        handle == STREAM && !self.private.lock().contains(&inode)
    }
}
