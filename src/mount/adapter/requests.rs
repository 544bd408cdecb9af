//! Translates each request of the kernel.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::SystemTime;

use fuser::{
    BsdFileFlags, FileHandle, INodeNo, IoctlFlags, KernelConfig, LockOwner, OpenFlags, RenameFlags,
    ReplyAttr, ReplyCreate, ReplyData, ReplyDirectory, ReplyDirectoryPlus, ReplyEmpty, ReplyEntry,
    ReplyIoctl, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyStatx, ReplyWrite, ReplyXattr, Request,
    StatxMask, TimeOrNow, WriteFlags,
};

use super::Adapter;
use super::answer::Answer;
use super::attributes::SetattrFlags;
use super::context::{Context, Header};
use super::ioctl;
use super::transfers::Read;
use crate::faults::{Action, Operation, Route};
use crate::fs::{self, Cause, Changes, InodeNumber, Kind, NewFile, Owner, Rename, Seek};
use crate::mount::cache::WHOLE_FILE;
use crate::mount::dispatch::Length;
use crate::mount::open_files::OpenFile;
use crate::volume::Volume;

fn new_file(kind: Kind, mode: u32, umask: u32, fuser::Owner { uid, gid }: fuser::Owner) -> NewFile {
    NewFile { kind, mode, umask, owner: Owner { uid, gid }, rdev: 0 }
}

fn time(time: TimeOrNow) -> SystemTime {
    match time {
        TimeOrNow::SpecificTime(time) => time,
        TimeOrNow::Now => fs::now(),
    }
}

impl fuser::Filesystem for Adapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        self.negotiate(config);
        Ok(())
    }

    fn lookup(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.serve(Header::new("lookup", request, parent), reply, |it| it.lookup(name.as_bytes()));
    }

    fn forget(&self, _: &Request, inode: INodeNo, count: u64) {
        let (served, inode) = (self.mount.served(), InodeNumber(inode.0));
        if let Some(volume @ Volume::Files(files)) = served.as_ref().map(|it| &it.volume) {
            files.forget(inode, count);
            self.mount.faults.note_forgotten(volume, inode);
        }
    }

    fn getattr(
        &self,
        request: &Request,
        inode: INodeNo,
        handle: Option<FileHandle>,
        reply: ReplyAttr,
    ) {
        let (header, file) = (Header::new("stat", request, inode), handle.map(OpenFile::of));
        let work = move |it: &Context<'_>| it.get_attributes(file);
        // With a file, it comes ahead of a read or a write, which must not meet stale pages.
        if file.is_some() && self.mount.cache.is_late(header.inode) {
            let adapter = self.for_background();
            let serve = Box::new(move || adapter.serve(header, reply, work));
            return self.mount.cache.after_late_drops(header.inode, serve);
        }
        self.serve(header, reply, work);
    }

    fn statx(
        &self,
        request: &Request,
        inode: INodeNo,
        _: Option<FileHandle>,
        _: u32,
        _: StatxMask,
        reply: ReplyStatx,
    ) {
        self.serve(Header::new("stat", request, inode), reply, |it| it.get_attributes(None));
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
        handle: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        drops_set_id: bool,
        reply: ReplyAttr,
    ) {
        // A kernel that gathers writes spells out the modification time that stands for now.
        let is_touch = accessed == Some(TimeOrNow::Now)
            && (modified == Some(TimeOrNow::Now)
                || modified.is_some() && modified.map(time) == changed);
        let cause = if is_touch { Cause::Touch } else { Cause::Call };
        let flags = SetattrFlags { file: handle.map(OpenFile::of), drops_set_id };
        let work = move |it: &Context<'_>| {
            let [accessed, modified] = [accessed, modified].map(|it| it.map(time));
            let changes =
                Changes { mode, uid, gid, size_bytes, accessed, modified, changed, cause };
            it.set_attributes(changes, flags)
        };
        let header = Header::new("setattr", request, inode);
        if let Some(size_bytes) = size_bytes {
            let (call, action) =
                (header.call(size_bytes, Route::Direct), Action::new(Operation::Truncate));
            return self.after_delay(&call, &action, move |it| it.serve(header, reply, work));
        }
        // Earlier stores through a mapping would set the time again when they arrive. A kernel that
        // gathers writes, and so sends a change time, sees to that itself.
        if modified.is_some() && changed.is_none() {
            self.serve_written_back(header, WHOLE_FILE, reply, work);
        } else {
            self.serve(header, reply, work);
        }
    }

    fn readlink(&self, request: &Request, inode: INodeNo, reply: ReplyData) {
        self.serve(Header::new("readlink", request, inode), reply, |it| it.read_link());
    }

    fn mknod(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        umask: u32,
        rdev: u32,
        owner: fuser::Owner,
        reply: ReplyEntry,
    ) {
        let (header, name) = (Header::new("mknod", request, parent), name.to_owned());
        self.serve_faulty(header, Action::new(Operation::Create), reply, move |it| {
            let new = NewFile { rdev, ..new_file(Kind::of_mode(mode)?, mode, umask, owner) };
            it.add_name(|files| files.create(it.inode, name.as_bytes(), new))
        });
    }

    fn mkdir(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        umask: u32,
        owner: fuser::Owner,
        reply: ReplyEntry,
    ) {
        let new = new_file(Kind::Directory, mode, umask, owner);
        let (header, name) = (Header::new("mkdir", request, parent), name.to_owned());
        self.serve_faulty(header, Action::new(Operation::Mkdir), reply, move |it| {
            it.add_name(|files| files.create(it.inode, name.as_bytes(), new))
        });
    }

    fn create(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        umask: u32,
        flags: i32,
        _: bool,
        owner: fuser::Owner,
        reply: ReplyCreate,
    ) {
        let new = new_file(Kind::File, mode, umask, owner);
        let (header, name) = (Header::new("create", request, parent), name.to_owned());
        self.serve_faulty(header, Action::new(Operation::Create), reply, move |it| {
            let found = it.add_name(|files| files.create(it.inode, name.as_bytes(), new))?;
            let opened = it.opened(found.attributes.inode, flags);
            Ok((found, opened))
        });
    }

    fn tmpfile(
        &self,
        request: &Request,
        parent: INodeNo,
        mode: u32,
        umask: u32,
        flags: i32,
        _: bool,
        owner: fuser::Owner,
        reply: ReplyCreate,
    ) {
        let new = new_file(Kind::File, mode, umask, owner);
        let header = Header::new("create", request, parent);
        self.serve_faulty(header, Action::new(Operation::Create), reply, move |it| {
            let found = it.add_name(|files| files.create_unnamed(it.inode, new))?;
            let opened = it.opened(found.attributes.inode, flags);
            Ok((found, opened))
        });
    }

    fn symlink(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        target: &Path,
        fuser::Owner { uid, gid }: fuser::Owner,
        reply: ReplyEntry,
    ) {
        let (name, target) = (name.as_bytes().to_vec(), target.as_os_str().as_bytes().to_vec());
        let header = Header::new("symlink", request, parent);
        self.serve_faulty(header, Action::new(Operation::Create), reply, move |it| {
            it.add_name(|files| files.symlink(it.inode, &name, &target, Owner { uid, gid }))
        });
    }

    fn link(
        &self,
        request: &Request,
        inode: INodeNo,
        parent: INodeNo,
        name: &OsStr,
        reply: ReplyEntry,
    ) {
        let (header, name) = (Header::new("link", request, parent), name.to_owned());
        let action = Action::new(Operation::Link).involving([InodeNumber(inode.0)]);
        self.serve_faulty(header, action, reply, move |it| {
            it.add_name(|files| files.link(InodeNumber(inode.0), it.inode, name.as_bytes()))
        });
    }

    fn unlink(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let (header, name) = (Header::new("unlink", request, parent), name.to_owned());
        let action = Action::new(Operation::Unlink).involving(self.named(header.inode, &name));
        self.serve_faulty(header, action, reply, move |it| {
            it.drop_name(|files| files.unlink(it.inode, name.as_bytes()))
        });
    }

    fn rmdir(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let (header, name) = (Header::new("rmdir", request, parent), name.to_owned());
        let action = Action::new(Operation::Rmdir).involving(self.named(header.inode, &name));
        self.serve_faulty(header, action, reply, move |it| {
            it.drop_name(|files| files.remove_directory(it.inode, name.as_bytes()))
        });
    }

    fn rename(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<fuser::Owner>,
        reply: ReplyEmpty,
    ) {
        let (header, new_parent) =
            (Header::new("rename", request, parent), InodeNumber(new_parent.0));
        let others =
            [Some(new_parent), self.named(header.inode, name), self.named(new_parent, new_name)];
        let action = Action::new(Operation::Rename).involving(others.into_iter().flatten());
        let (name, new_name) = (name.to_owned(), new_name.to_owned());
        self.serve_faulty(header, action, reply, move |it| {
            let how =
                Rename::of_flags(flags.bits(), Owner { uid: it.caller.uid, gid: it.caller.gid })?;
            let to = (new_parent, new_name.as_bytes());
            it.drop_name(|files| files.rename((it.inode, name.as_bytes()), to, how))
        });
    }

    fn open(&self, request: &Request, inode: INodeNo, flags: OpenFlags, _: bool, reply: ReplyOpen) {
        let header = Header::new("open", request, inode);
        self.serve_faulty(header, Action::new(Operation::Open), reply, move |it| it.open(flags.0));
    }

    fn release(
        &self,
        _: &Request,
        inode: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        let _serving = self.mount.workers.begin(None, Length::Short);
        let (inode, file) = (InodeNumber(inode.0), OpenFile::of(handle));
        self.mount.open_files.close(inode, file);
        if file.can_write() {
            self.mount.cache.unwatch(inode);
        }
        reply.ok();
    }

    /// Without this request the kernel would cache listings, and can then end one early.
    fn opendir(&self, request: &Request, inode: INodeNo, flags: OpenFlags, reply: ReplyOpen) {
        let header = Header::new("open", request, inode);
        self.serve_faulty(header, Action::new(Operation::Open), reply, move |it| {
            Ok((
                OpenFile { opener: it.caller.process, flags: flags.0 }.handle(),
                fuser::FopenFlags::empty(),
            ))
        });
    }

    fn releasedir(&self, _: &Request, _: INodeNo, _: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        let _serving = self.mount.workers.begin(None, Length::Short);
        reply.ok();
    }

    fn read(
        &self,
        request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        size: u32,
        flags: OpenFlags,
        lock_owner: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let header = Header::new("read", request, inode).for_bytes(size as usize);
        // Only a read that goes past the cache names its owner.
        let route = lock_owner.map_or(Route::Pages, |_| Route::Direct);
        let (file, is_asked_direct) = (OpenFile::of(handle), flags.0 & libc::O_DIRECT != 0);
        self.serve_read(
            Read { header, file, route, offset, length: size as usize, is_asked_direct },
            reply,
        );
    }

    fn write(
        &self,
        request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        data: &[u8],
        how: WriteFlags,
        _: OpenFlags,
        lock_owner: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        let header = Header::new("write", request, inode).for_bytes(data.len());
        let route = match how.contains(WriteFlags::FUSE_WRITE_CACHE) {
            true => Route::Pages,
            false if lock_owner.is_some() => Route::Direct,
            false => Route::Through,
        };
        self.serve_write(header, (OpenFile::of(handle), route), (offset, data), reply);
    }

    fn fsync(
        &self,
        request: &Request,
        inode: INodeNo,
        _: FileHandle,
        is_data_only: bool,
        reply: ReplyEmpty,
    ) {
        let header = Header::new("sync", request, inode).taking(Length::Flush);
        self.after_delay(
            &header.call(0, Route::Direct),
            &Action::new(Operation::Sync),
            move |it| {
                it.serve(header, reply, |it| it.sync(is_data_only));
            },
        );
    }

    fn fsyncdir(
        &self,
        request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        is_data_only: bool,
        reply: ReplyEmpty,
    ) {
        self.fsync(request, inode, handle, is_data_only, reply);
    }

    fn readdir(
        &self,
        request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        cookie: u64,
        mut reply: ReplyDirectory,
    ) {
        let header = Header::new("readdir", request, inode);
        let _serving = self.begin(header);
        let outcome = self.run(header, |it| it.list(OpenFile::of(handle), cookie, &mut reply));
        reply.answer(outcome);
    }

    fn readdirplus(
        &self,
        request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        cookie: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        let header = Header::new("readdir", request, inode);
        let _serving = self.begin(header);
        let outcome = self
            .run(header, |it| it.list_with_attributes(OpenFile::of(handle), cookie, &mut reply));
        reply.answer(outcome);
    }

    fn statfs(&self, request: &Request, inode: INodeNo, reply: ReplyStatfs) {
        self.serve(Header::new("statfs", request, inode), reply, |it| Ok(it.usage()));
    }

    fn setxattr(
        &self,
        request: &Request,
        inode: INodeNo,
        name: &OsStr,
        value: &[u8],
        flags: i32,
        _: u32,
        reply: ReplyEmpty,
    ) {
        self.serve(Header::new("setxattr", request, inode), reply, |it| {
            it.set_xattr(name.as_bytes(), value, flags)
        });
    }

    fn getxattr(
        &self,
        request: &Request,
        inode: INodeNo,
        name: &OsStr,
        room: u32,
        reply: ReplyXattr,
    ) {
        self.serve(Header::new("getxattr", request, inode), reply, |it| {
            Ok((it.xattr(name.as_bytes())?, room))
        });
    }

    fn listxattr(&self, request: &Request, inode: INodeNo, room: u32, reply: ReplyXattr) {
        self.serve(Header::new("listxattr", request, inode), reply, |it| {
            Ok((it.xattr_names()?, room))
        });
    }

    fn removexattr(&self, request: &Request, inode: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.serve(Header::new("removexattr", request, inode), reply, |it| {
            it.remove_xattr(name.as_bytes())
        });
    }

    fn fallocate(
        &self,
        request: &Request,
        inode: INodeNo,
        handle: FileHandle,
        offset: u64,
        length: u64,
        mode: i32,
        reply: ReplyEmpty,
    ) {
        let header = Header::new("fallocate", request, inode).taking(Length::Long);
        let action = Action::on_bytes(Operation::Fallocate, offset, length);
        self.after_delay(&header.call(offset, Route::Direct), &action, move |it| {
            it.serve(header, reply, |it| it.allocate(OpenFile::of(handle), offset, length, mode));
        });
    }

    fn ioctl(
        &self,
        request: &Request,
        inode: INodeNo,
        _: FileHandle,
        _: IoctlFlags,
        command: u32,
        input: &[u8],
        _: u32,
        reply: ReplyIoctl,
    ) {
        let (header, input) = (Header::new("ioctl", request, inode), input.to_vec());
        let work = move |it: &Context<'_>| it.ioctl(command, &input);
        // A flag must not refuse what was written before it.
        if ioctl::sets_flags(command) {
            self.serve_written_back(header, WHOLE_FILE, reply, work);
        } else {
            self.serve(header, reply, work);
        }
    }

    /// The kernel does not write back first, so what is a hole here may hold data there, and a
    /// program that skips holes would lose it.
    fn lseek(
        &self,
        request: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        let (header, offset, target) =
            (Header::new("lseek", request, inode), offset as u64, Seek::of_whence(whence));
        let seek = move |it: &Context<'_>| Ok(it.volume.seek(it.inode, offset, target)?);
        match (target, self.run(header, seek)) {
            (Seek::Data, Ok(found)) if found == offset => self.serve(header, reply, |_| Ok(found)),
            // Only the hole and what follows it is in doubt.
            (Seek::Hole, Ok(hole)) => self.serve_written_back(header, hole..u64::MAX, reply, seek),
            _ => self.serve_written_back(header, offset..u64::MAX, reply, seek),
        }
    }
}
