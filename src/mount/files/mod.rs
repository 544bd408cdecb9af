//! The FUSE adapter of the filesystem. This file translates each request; those beside it hold
//! what a request needs beyond that.
//!
//! The kernel is told that opening a file needs no request, so an unlinked file lives until the
//! kernel forgets its inode.

mod privileges;
mod reclaiming;
mod streams;
mod translate;
mod writing;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use fuser::{
    BsdFileFlags, Errno, FileHandle, Generation, INodeNo, InitFlags, IoctlFlags, KernelConfig,
    LockOwner, OpenFlags, RenameFlags, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectory,
    ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyIoctl, ReplyLseek, ReplyOpen, ReplyStatfs,
    ReplyWrite, ReplyXattr, Request, TimeOrNow, WriteFlags,
};

use self::reclaiming::Reclaiming;
use self::streams::Streams;
use self::translate::{file_attr, file_type, unknown_attr};
use self::writing::Write;
use super::kernel::{CACHE_TIME, READ_BUFFER, answer, blank_attr, is_synchronous, negotiate};
use super::link::Link;
use super::turns::Turn;
use crate::code::block::BLOCK_BYTES;
use crate::fs::{
    self, Allocation, Attributes, Changes, Filesystem, Kind, NewFile, Rename, Seek, SetXattr,
};

/// Inode numbers are never reused.
const GENERATION: Generation = Generation(0);

pub(super) struct FilesAdapter {
    files: Arc<Filesystem>,
    link: Arc<Link>,
    capabilities: InitFlags,
    streams: Streams,
    reclaiming: Reclaiming,
}

impl FilesAdapter {
    pub(super) fn new(files: Arc<Filesystem>, link: Arc<Link>) -> Self {
        let (streams, reclaiming) = Default::default();
        Self { files, link, capabilities: InitFlags::empty(), streams, reclaiming }
    }

    /// A kernel that has the capability takes ENOSYS to mean that it need never ask again.
    fn open_without_state(&self, capability: InitFlags, reply: ReplyOpen) {
        if self.capabilities.contains(capability) {
            reply.error(Errno::ENOSYS);
        } else {
            reply.opened(FileHandle(0), fuser::FopenFlags::FOPEN_KEEP_CACHE);
        }
    }

    fn taking_space<T>(&self, take: impl Fn() -> fs::Result<T>) -> fs::Result<T> {
        self.reclaiming.taking(&self.files, take)
    }

    fn make(&self, parent: INodeNo, name: &OsStr, new: NewFile) -> fs::Result<Attributes> {
        self.taking_space(|| self.files.create(fs::InodeNumber(parent.0), name.as_bytes(), new))
    }

    /// Begins a short request, which sees every write that has been acknowledged.
    fn begin(&self) -> Turn<'_> {
        self.begin_in(self.link.turns.short())
    }

    fn begin_in<'a>(&self, turn: Turn<'a>) -> Turn<'a> {
        self.link.behind.catch_up();
        turn
    }
}

fn reply_entry(outcome: fs::Result<Attributes>, reply: ReplyEntry) {
    answer!(reply, outcome, found => reply.entry(&CACHE_TIME, &file_attr(&found), GENERATION));
}

fn reply_attr(outcome: fs::Result<Attributes>, reply: ReplyAttr) {
    answer!(reply, outcome, found => reply.attr(&CACHE_TIME, &file_attr(&found)));
}

/// A `room` of 0 asks for the size alone.
fn reply_xattr(outcome: fs::Result<Vec<u8>>, room: u32, reply: ReplyXattr) {
    answer!(reply, outcome, bytes => match room as usize {
        0 => reply.size(bytes.len() as u32),
        room if room < bytes.len() => reply.error(Errno::ERANGE),
        _ => reply.data(&bytes),
    });
}

impl fuser::Filesystem for FilesAdapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        self.capabilities = config.capabilities();
        let wanted = InitFlags::FUSE_DO_READDIRPLUS
            | InitFlags::FUSE_READDIRPLUS_AUTO
            | InitFlags::FUSE_PARALLEL_DIROPS
            | InitFlags::FUSE_CACHE_SYMLINKS;
        negotiate(config, wanted, self.link.writeback);
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let _turn = self.begin();
        match self.files.lookup(fs::InodeNumber(parent.0), name.as_bytes()) {
            // Inode 0 lets the kernel remember that the name is free.
            Err(fs::Error::NotFound) => {
                let absent = blank_attr(0, fuser::FileType::RegularFile);
                reply.entry(&CACHE_TIME, &absent, GENERATION);
            }
            outcome => reply_entry(outcome, reply),
        }
    }

    fn forget(&self, _: &Request, inode: INodeNo, count: u64) {
        self.link.behind.catch_up();
        self.link.behind.take_failure(inode);
        self.streams.share(inode);
        self.files.forget(fs::InodeNumber(inode.0), count);
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        let _turn = self.begin();
        reply_attr(self.files.attributes(fs::InodeNumber(inode.0)), reply);
    }

    fn setattr(
        &self,
        request: &Request,
        inode: INodeNo,
        mode: Option<u32>,
        uid: Option<u32>,
        gid: Option<u32>,
        size_bytes: Option<u64>,
        accessed: Option<TimeOrNow>,
        modified: Option<TimeOrNow>,
        changed: Option<SystemTime>,
        _: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        drops_set_id: bool,
        reply: ReplyAttr,
    ) {
        let _turn = self.begin();
        let [accessed, modified] = [accessed, modified].map(|time| time.map(translate::time));
        let changes = Changes { mode, uid, gid, size_bytes, accessed, modified, changed };
        reply_attr(self.set_attributes(inode, changes, request.uid(), drops_set_id), reply);
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        let _turn = self.begin();
        answer!(reply, self.files.read_link(fs::InodeNumber(inode.0)), target => reply.data(&target));
    }

    fn mknod(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        rdev: u32,
        owner: fuser::Owner,
        reply: ReplyEntry,
    ) {
        let _turn = self.begin();
        let owner = translate::owner(owner);
        let create = |kind| self.make(parent, name, NewFile { kind, mode, owner, rdev });
        reply_entry(Kind::of_mode(mode).and_then(create), reply);
    }

    fn create(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        flags: i32,
        _: bool,
        owner: fuser::Owner,
        reply: ReplyCreate,
    ) {
        let _turn = self.begin();
        let new = NewFile { kind: Kind::File, mode, owner: translate::owner(owner), rdev: 0 };
        answer!(reply, self.make(parent, name, new), made => {
            let may_stream = !self.link.writeback && self.capabilities.contains(Streams::NEEDS);
            let (handle, how) = self.streams.open_new(INodeNo(made.inode.0), flags, may_stream);
            reply.created(&CACHE_TIME, &file_attr(&made), GENERATION, handle, how);
        });
    }

    fn release(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        let _turn = self.begin();
        self.streams.share(inode);
        reply.ok();
    }

    fn mkdir(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        owner: fuser::Owner,
        reply: ReplyEntry,
    ) {
        let _turn = self.begin();
        let new = NewFile { kind: Kind::Directory, mode, owner: translate::owner(owner), rdev: 0 };
        reply_entry(self.make(parent, name, new), reply);
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let _turn = self.begin();
        let unlink = || self.files.unlink(fs::InodeNumber(parent.0), name.as_bytes());
        answer!(reply, self.reclaiming.deleting(&self.files, unlink));
    }

    fn rmdir(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let _turn = self.begin();
        answer!(reply, self.files.remove_directory(fs::InodeNumber(parent.0), name.as_bytes()));
    }

    fn symlink(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        target: &Path,
        owner: fuser::Owner,
        reply: ReplyEntry,
    ) {
        let _turn = self.begin();
        let (target, owner) = (target.as_os_str().as_bytes(), translate::owner(owner));
        reply_entry(
            self.taking_space(|| {
                self.files.symlink(fs::InodeNumber(parent.0), name.as_bytes(), target, owner)
            }),
            reply,
        );
    }

    fn rename(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<fuser::Owner>,
        reply: ReplyEmpty,
    ) {
        let _turn = self.begin();
        let (from, to) = (
            (fs::InodeNumber(parent.0), name.as_bytes()),
            (fs::InodeNumber(new_parent.0), new_name.as_bytes()),
        );
        let rename = || self.files.rename(from, to, Rename::of_flags(flags.bits())?);
        answer!(reply, self.reclaiming.deleting(&self.files, rename));
    }

    fn link(&self, _: &Request, inode: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let _turn = self.begin();
        reply_entry(
            self.taking_space(|| {
                self.files.link(
                    fs::InodeNumber(inode.0),
                    fs::InodeNumber(parent.0),
                    name.as_bytes(),
                )
            }),
            reply,
        );
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        self.open_without_state(InitFlags::FUSE_NO_OPEN_SUPPORT, reply);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        self.open_without_state(InitFlags::FUSE_NO_OPENDIR_SUPPORT, reply);
    }

    fn read(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.streams.share(inode);
        let _turn = self.begin_in(self.link.turns.for_bytes(size as usize));
        READ_BUFFER.with_borrow_mut(|buffer| {
            buffer.resize(buffer.len().max(size as usize), 0);
            let outcome =
                self.files.read(fs::InodeNumber(inode.0), offset, &mut buffer[..size as usize]);
            answer!(reply, outcome, length => reply.data(&buffer[..length]));
        });
    }

    fn write(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        data: &[u8],
        flags: WriteFlags,
        opened: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let _turn = self.link.turns.for_bytes(data.len());
        let is_synchronous = is_synchronous(opened);
        self.serve_write(&Write { inode, handle, offset, data, flags, is_synchronous }, reply);
    }

    fn fsync(&self, _: &Request, inode: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        let _turn = self.begin_in(self.link.turns.long());
        answer!(reply, self.files.commit(), () => match self.link.behind.take_failure(inode) {
            Some(failure) => reply.error(failure),
            None => reply.ok(),
        });
    }

    fn fsyncdir(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        let _turn = self.begin_in(self.link.turns.long());
        answer!(reply, self.files.commit());
    }

    fn readdir(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        cookie: u64,
        mut reply: ReplyDirectory,
    ) {
        let _turn = self.begin();
        let listed = self.files.list(fs::InodeNumber(inode.0), cookie, |entry| {
            let name = OsStr::from_bytes(entry.name);
            !reply.add(INodeNo(entry.inode.0), entry.cookie, file_type(entry.kind), name)
        });
        answer!(reply, listed);
    }

    fn readdirplus(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        cookie: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let _turn = self.begin();
        let listed = self.files.list_with_attributes(
            fs::InodeNumber(inode.0),
            cookie,
            |entry, attributes| {
                let attr = attributes.as_ref().map_or_else(|| unknown_attr(&entry), file_attr);
                !reply.add(
                    attr.ino,
                    entry.cookie,
                    OsStr::from_bytes(entry.name),
                    &CACHE_TIME,
                    &attr,
                    GENERATION,
                )
            },
        );
        answer!(reply, listed);
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let _turn = self.begin();
        let (usage, block) = (self.reclaiming.usage(&self.files), BLOCK_BYTES as u32);
        let (inodes, name_bytes) = (usage.inodes + usage.free_inodes, fs::MAX_NAME_BYTES as u32);
        let (free, available) = (usage.free_blocks, usage.available_blocks);
        reply.statfs(
            usage.blocks,
            free,
            available,
            inodes,
            usage.free_inodes,
            block,
            name_bytes,
            block,
        );
    }

    fn setxattr(
        &self,
        _: &Request,
        inode: INodeNo,
        name: &OsStr,
        value: &[u8],
        flags: i32,
        _: u32,
        reply: ReplyEmpty,
    ) {
        let _turn = self.begin();
        // A stream's next write must then look for file capabilities to drop.
        self.streams.share(inode);
        let set = |how| {
            self.taking_space(|| {
                self.files.set_xattr(fs::InodeNumber(inode.0), name.as_bytes(), value, how)
            })
        };
        answer!(reply, SetXattr::of_flags(flags).and_then(set));
    }

    fn getxattr(&self, _: &Request, inode: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        let _turn = self.begin();
        reply_xattr(self.files.xattr(fs::InodeNumber(inode.0), name.as_bytes()), room, reply);
    }

    fn listxattr(&self, _: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        let _turn = self.begin();
        reply_xattr(self.files.xattr_names(fs::InodeNumber(inode.0)), room, reply);
    }

    fn removexattr(&self, _: &Request, inode: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let _turn = self.begin();
        answer!(reply, self.files.remove_xattr(fs::InodeNumber(inode.0), name.as_bytes()));
    }

    fn fallocate(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        length: u64,
        mode: i32,
        reply: ReplyEmpty,
    ) {
        let _turn = self.link.turns.long();
        let _bar = self.link.behind.bar();
        let allocate = || {
            self.files.allocate(
                fs::InodeNumber(inode.0),
                offset,
                length,
                Allocation::of_mode(mode)?,
            )
        };
        answer!(reply, self.taking_space(allocate));
    }

    fn ioctl(
        &self,
        _: &Request,
        _: INodeNo,
        _: FileHandle,
        _: IoctlFlags,
        _: u32,
        _: &[u8],
        _: u32,
        reply: ReplyIoctl,
    ) {
        let _turn = self.begin();
        reply.error(Errno::ENOTTY);
    }

    fn lseek(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        let _turn = self.begin();
        let target = Seek::of_whence(whence);
        let (files, offset) = (Arc::clone(&self.files), offset as u64);
        let link = Arc::clone(&self.link);
        let seek = move || {
            link.behind.catch_up();
            files.seek(fs::InodeNumber(inode.0), offset, target)
        };
        match (target, seek()) {
            (Seek::Data, Ok(found)) if found == offset => reply.offset(found as i64),
            // Only the hole and what follows it is in doubt.
            (Seek::Hole, Ok(hole)) => self.link.reply_seek(inode, hole, reply, seek),
            _ => self.link.reply_seek(inode, offset, reply, seek),
        }
    }
}
