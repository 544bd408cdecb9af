//! A second way to a file, through FUSE, which notes what passes. A loop device writes from within
//! the kernel, where ptrace sees nothing, so it is given a view in place of its file.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use fuser::{
    Config, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, INodeNo, LockOwner, OpenFlags,
    ReplyAttr, ReplyData, ReplyEmpty, ReplyOpen, ReplyWrite, Request, Session, SessionACL,
    WriteFlags,
};
use nix::fcntl::{FallocateFlags, fallocate};
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use parking_lot::Mutex;

use super::process::Place;

pub(super) enum Passed {
    Write(u64, Vec<u8>),
    Zero(Range<u64>),
    Sync,
}

/// What has passed all views, in order. No file changes while it is locked.
pub(super) type Log = Arc<Mutex<Vec<(Arc<Place>, Passed)>>>;

pub(super) struct View {
    pub(super) file: File,
    pub(super) place: Arc<Place>,
    pub(super) log: Log,
}

impl View {
    /// It is mounted in `folder` only for a moment, and lasts as long as it is open.
    pub(super) fn open(self, folder: &Path) -> io::Result<File> {
        let open = |path: &Path| File::options().read(true).write(true).open(path);
        let (channel, point) =
            (open(Path::new("/dev/fuse"))?, tempfile::NamedTempFile::new_in(folder)?);
        let options =
            format!("fd={},rootmode=100000,user_id=0,group_id=0,allow_other", channel.as_raw_fd());
        mount(Some("psmcfs-view"), point.path(), Some("fuse"), MsFlags::empty(), Some(&*options))?;
        let file = Session::from_fd(self, channel.into(), SessionACL::All, Config::default())
            .and_then(|session| std::thread::Builder::new().spawn(move || session.run()))
            .and_then(|_| open(point.path()));
        umount2(point.path(), MntFlags::MNT_DETACH)?;
        file
    }

    fn pass(&self, passed: Passed, change: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let mut log = self.log.lock();
        change().map(|()| log.push((self.place.clone(), passed)))
    }
}

impl Filesystem for View {
    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let size = match self.file.metadata() {
            Ok(metadata) => metadata.len(),
            Err(error) => return reply.error(error.into()),
        };
        let attributes = FileAttr {
            ino,
            size,
            blocks: size.div_ceil(512),
            atime: UNIX_EPOCH,
            mtime: UNIX_EPOCH,
            ctime: UNIX_EPOCH,
            crtime: UNIX_EPOCH,
            kind: FileType::RegularFile,
            perm: 0o600,
            nlink: 1,
            uid: 0,
            gid: 0,
            rdev: 0,
            blksize: 4096,
            flags: 0,
        };
        reply.attr(&Duration::ZERO, &attributes);
    }

    /// With no flush, closing it never waits for this process, which may be dying.
    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.opened(FileHandle(0), FopenFlags::FOPEN_DIRECT_IO | FopenFlags::FOPEN_NOFLUSH);
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let mut bytes = vec![0; size as usize];
        match self.file.read_at(&mut bytes, offset) {
            Ok(length) => reply.data(&bytes[..length]),
            Err(error) => reply.error(error.into()),
        }
    }

    fn write(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        match self.pass(Passed::Write(offset, data.into()), || self.file.write_all_at(data, offset))
        {
            Ok(()) => reply.written(data.len() as u32),
            Err(error) => reply.error(error.into()),
        }
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.log.lock().push((self.place.clone(), Passed::Sync));
        reply.ok();
    }

    /// A loop device asks only to discard or to zero.
    fn fallocate(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        length: u64,
        _: i32,
        reply: ReplyEmpty,
    ) {
        let mode = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
        let punch = || Ok(fallocate(&self.file, mode, offset as i64, length as i64)?);
        match self.pass(Passed::Zero(offset..offset + length), punch) {
            Ok(()) => reply.ok(),
            Err(error) => reply.error(error.into()),
        }
    }
}
