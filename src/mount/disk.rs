//! The FUSE adapter of a block device: a folder with one file, `disk`, of a fixed size.

use std::ffi::OsStr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fuser::{
    BsdFileFlags, Errno, FileAttr, FileHandle, FileType, Generation, INodeNo, InitFlags,
    KernelConfig, LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyEmpty,
    ReplyEntry, ReplyLseek, ReplyStatfs, ReplyWrite, Request, TimeOrNow, WriteFlags,
};
use parking_lot::Mutex;

use super::kernel::{READ_BUFFER, answer, blank_attr, is_synchronous, negotiate};
use super::link::Link;
use crate::code::block::BLOCK_BYTES;
use crate::fs::{self, Allocation, Owner, Seek};
use crate::volume::Disk;

pub(super) const DISK: INodeNo = INodeNo(2);

/// The kernel cannot work out for itself how many blocks are in use.
const CACHE_TIME: Duration = Duration::from_secs(1);

pub(super) struct DiskAdapter {
    disk: Arc<Disk>,
    link: Arc<Link>,
    /// Of the folder and the file. Changes last until the mount ends.
    attributes: Mutex<[FileAttr; 2]>,
}

impl DiskAdapter {
    pub(super) fn new(disk: Arc<Disk>, link: Arc<Link>) -> Self {
        let (now, size) = (SystemTime::now(), disk.device().size_bytes());
        let Owner { uid, gid } = Owner::of_this_process();
        let file = FileAttr {
            uid,
            gid,
            atime: now,
            mtime: now,
            ctime: now,
            ..blank_attr(DISK.0, FileType::RegularFile)
        };
        let folder = FileAttr {
            ino: INodeNo::ROOT,
            kind: FileType::Directory,
            perm: 0o755,
            nlink: 2,
            ..file
        };
        Self {
            disk,
            link,
            attributes: Mutex::new([folder, FileAttr { size, perm: 0o600, ..file }]),
        }
    }

    fn attr(&self, inode: INodeNo) -> FileAttr {
        let used = if inode == DISK { self.disk.device().used_blocks() } else { 0 };
        FileAttr {
            blocks: used * (BLOCK_BYTES as u64 / 512),
            ..self.attributes.lock()[usize::from(inode == DISK)]
        }
    }
}

impl fuser::Filesystem for DiskAdapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        negotiate(config, InitFlags::empty(), self.link.writeback);
        Ok(())
    }

    fn lookup(&self, _: &Request, _: INodeNo, name: &OsStr, reply: ReplyEntry) {
        if name == Disk::NAME {
            reply.entry(&CACHE_TIME, &self.attr(DISK), Generation(0));
        } else {
            reply.error(Errno::ENOENT);
        }
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        reply.attr(&CACHE_TIME, &self.attr(inode));
    }

    fn setattr(
        &self,
        _: &Request,
        inode: INodeNo,
        mode: Option<u32>,
        uid: Option<u32>,
        gid: Option<u32>,
        size: Option<u64>,
        _: Option<TimeOrNow>,
        _: Option<TimeOrNow>,
        _: Option<SystemTime>,
        _: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _: bool,
        reply: ReplyAttr,
    ) {
        // A program that truncated the file would take it for zeros.
        if size.is_some_and(|size| size != self.disk.device().size_bytes()) {
            return reply.error(Errno::EPERM);
        }
        {
            let attr = &mut self.attributes.lock()[usize::from(inode == DISK)];
            attr.perm = mode.map_or(attr.perm, |mode| mode as u16 & 0o777);
            (attr.uid, attr.gid) = (uid.unwrap_or(attr.uid), gid.unwrap_or(attr.gid));
        }
        reply.attr(&CACHE_TIME, &self.attr(inode));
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
        let _turn = self.link.turns.for_bytes(size as usize);
        READ_BUFFER.with_borrow_mut(|buffer| {
            let outcome = self.disk.read(self.disk.clip(offset, size.into()), buffer);
            answer!(reply, outcome, data => reply.data(data));
        });
    }

    fn write(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        opened: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let _turn = self.link.turns.for_bytes(data.len());
        let length = self.disk.clip(offset, data.len() as u64).count();
        if length == 0 {
            return reply.error(Errno::ENOSPC);
        }
        let settle = |()| if is_synchronous(opened) { self.disk.device().commit() } else { Ok(()) };
        let written = self.disk.write(offset, &data[..length]).and_then(settle);
        answer!(reply, written, () => reply.written(length as u32));
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        let _turn = self.link.turns.long();
        answer!(reply, self.disk.device().commit());
    }

    fn fsyncdir(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        let _turn = self.link.turns.long();
        answer!(reply, self.disk.device().commit());
    }

    fn readdir(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        cookie: u64,
        mut reply: ReplyDirectory,
    ) {
        let entries = [(".", INodeNo::ROOT), ("..", INodeNo::ROOT), (Disk::NAME, DISK)];
        for (next, (name, inode)) in (1..).zip(entries).skip(cookie as usize) {
            if reply.add(inode, next, self.attr(inode).kind, name) {
                break;
            }
        }
        reply.ok();
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let (blocks, block) = (self.disk.device().blocks(), BLOCK_BYTES as u32);
        let free = blocks - self.disk.device().used_blocks();
        reply.statfs(blocks, free, free, 2, 0, block, fs::MAX_NAME_BYTES as u32, block);
    }

    fn fallocate(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: u64,
        length: u64,
        mode: i32,
        reply: ReplyEmpty,
    ) {
        let _turn = self.link.turns.long();
        let bytes = self.disk.clip(offset, length);
        let is_inside = bytes.end - bytes.start == length;
        let allocate = |how| match how {
            Allocation::Reserve { keep_size } | Allocation::Zero { keep_size }
                if !keep_size && !is_inside =>
            {
                Err(fs::Error::Full)
            }
            // There is always room for every block.
            Allocation::Reserve { .. } => Ok(()),
            Allocation::Zero { .. } | Allocation::PunchHole => Ok(self.disk.discard(bytes)?),
        };
        answer!(reply, Allocation::of_mode(mode).and_then(allocate));
    }

    fn lseek(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        let (disk, offset) = (Arc::clone(&self.disk), offset as u64);
        let seek = move || disk.seek(offset, Seek::of_whence(whence)).ok_or(fs::Error::PastEnd);
        self.link.reply_seek(DISK, offset, reply, seek);
    }
}
