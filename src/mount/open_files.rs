//! What is known of each open file, and which files the kernel may have dirty pages of.

use fuser::FileHandle;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::faults::Process;
use crate::fs::InodeNumber;

/// It travels in the file handle, which the kernel gives back with each request.
#[derive(Clone, Copy)]
pub(super) struct OpenFile {
    pub(super) opener: Process,
    /// Those of `open(2)`.
    pub(super) flags: i32,
}

impl OpenFile {
    pub(super) fn handle(self) -> FileHandle {
        FileHandle(u64::from(self.opener.0) << 32 | u64::from(self.flags as u32))
    }

    pub(super) fn of(handle: FileHandle) -> Self {
        Self { opener: Process((handle.0 >> 32) as u32), flags: handle.0 as i32 }
    }

    pub(super) fn has(self, flag: i32) -> bool {
        self.flags & flag != 0
    }

    pub(super) fn can_read(self) -> bool {
        self.flags & libc::O_ACCMODE != libc::O_WRONLY
    }

    pub(super) fn can_write(self) -> bool {
        self.flags & libc::O_ACCMODE != libc::O_RDONLY
    }
}

/// How often a file is open for writing.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Writers {
    pub(super) all: u64,
    /// Those that can read too, which a shared mapping needs.
    pub(super) mappable: u64,
    /// A page that the kernel had accepted has found the filesystem full.
    has_overrun: bool,
    /// The kernel may have asked for the set-id bits to go with the next write.
    may_owe_set_id: bool,
}

/// A file stays open for as long as it is mapped.
#[derive(Default)]
pub(super) struct OpenFiles {
    written: Mutex<FxHashMap<InodeNumber, Writers>>,
}

impl OpenFiles {
    pub(super) fn open(&self, inode: InodeNumber, file: OpenFile) {
        self.count(inode, file, 1);
    }

    pub(super) fn close(&self, inode: InodeNumber, file: OpenFile) {
        self.count(inode, file, -1);
    }

    fn count(&self, inode: InodeNumber, file: OpenFile, change: i64) {
        if !file.can_write() {
            return;
        }
        let mut files = self.written.lock();
        let writers = files.entry(inode).or_default();
        writers.all = writers.all.saturating_add_signed(change);
        writers.mappable =
            writers.mappable.saturating_add_signed(change * i64::from(file.can_read()));
        if writers.all == 0 {
            files.remove(&inode);
        }
    }

    /// Notes whether the file's writers have outrun the free space, and tells whether they had.
    pub(super) fn set_overrun(&self, inode: InodeNumber, has_overrun: bool) -> bool {
        let mut files = self.written.lock();
        files.get_mut(&inode).is_some_and(|it| std::mem::replace(&mut it.has_overrun, has_overrun))
    }

    pub(super) fn writers(&self, inode: InodeNumber) -> Writers {
        self.written.lock().get(&inode).copied().unwrap_or_default()
    }

    /// Notes whether the next write may have to drop set-id bits, and tells whether it had to.
    pub(super) fn set_owes_set_id(&self, inode: InodeNumber, owes: bool) -> bool {
        let mut files = self.written.lock();
        files.get_mut(&inode).is_some_and(|it| std::mem::replace(&mut it.may_owe_set_id, owes))
    }
}
