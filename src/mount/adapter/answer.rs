//! Sends the outcome of a request, in the kernel's words.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::{
    Errno, FileAttr, FileHandle, FileType, FopenFlags, Generation, INodeNo, ReplyAttr, ReplyCreate,
    ReplyData, ReplyDirectory, ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyIoctl, ReplyLseek,
    ReplyOpen, ReplyStatfs, ReplyStatx, ReplyWrite, ReplyXattr, StatxAttr,
};

use crate::base::seeded::mix;
use crate::code::block::BLOCK_BYTES;
use crate::fs::{Attributes, InodeNumber, Kind, Listed, MAX_NAME_BYTES, ROOT, Usage};

/// Every change goes through the kernel, so its cache stays true until the mount drops it.
pub(super) const CACHE_TIME: Duration = Duration::from_secs(24 * 60 * 60);

/// Programs that go by `st_blksize` then write in pieces that are worth a trip to the daemon.
const PREFERRED_IO_BYTES: u32 = 16 * BLOCK_BYTES as u32;

pub(super) struct Found {
    pub(super) attributes: Attributes,
    pub(super) cache_time: Duration,
}

pub(super) type Opened = (FileHandle, FopenFlags);

/// A value of an extended attribute, and the room for it. A room of 0 asks for the size alone.
pub(super) type Sized = (Vec<u8>, u32);

pub(super) trait Answer<T> {
    /// An error is an errno.
    fn answer(self, outcome: Result<T, i32>);
}

macro_rules! answers {
    ($($reply:ident: $kind:ty, $value:pat = $type:ty => $send:expr;)*) => {$(
        impl Answer<$type> for $kind {
            fn answer(self, outcome: Result<$type, i32>) {
                let $reply = self;
                match outcome {
                    Ok($value) => $send,
                    Err(errno) => $reply.error(Errno::from_i32(errno)),
                }
            }
        }
    )*};
}

answers! {
    reply: ReplyEmpty, () = () => reply.ok();
    reply: ReplyDirectory, () = () => reply.ok();
    reply: ReplyDirectoryPlus, () = () => reply.ok();
    reply: ReplyData, data = &[u8] => reply.data(data);
    reply: ReplyData, data = Vec<u8> => reply.data(&data);
    reply: ReplyIoctl, data = Vec<u8> => reply.ioctl(0, &data);
    reply: ReplyWrite, count = usize => reply.written(count as u32);
    reply: ReplyLseek, offset = u64 => reply.offset(offset as i64);
    reply: ReplyOpen, (handle, flags) = Opened => reply.opened(handle, flags);
    reply: ReplyAttr, found = Found => reply.attr(&found.cache_time, &found.attr());
    reply: ReplyStatx, found = Found => {
        let btime = Some(found.attributes.created);
        reply.statx(&found.cache_time, &StatxAttr { btime, ..found.attr().into() });
    };
    reply: ReplyEntry, found = Found => {
        reply.entry_with_ttls(&found.cache_time, &CACHE_TIME, &found.attr(), found.generation());
    };
    reply: ReplyEntry, found = Option<Found> => match found {
        Some(found) => reply.answer(Ok(found)),
        // Inode 0 lets the kernel remember that the name is free.
        None => reply.entry(&CACHE_TIME, &blank(InodeNumber(0), Kind::File), Generation(0)),
    };
    reply: ReplyCreate, (found, (handle, flags)) = (Found, Opened) => {
        reply.created(&found.cache_time, &found.attr(), found.generation(), handle, flags);
    };
    reply: ReplyXattr, (value, room) = Sized => match room as usize {
        0 => reply.size(value.len() as u32),
        room if room < value.len() => reply.error(Errno::ERANGE),
        _ => reply.data(&value),
    };
    reply: ReplyStatfs, usage = Usage => {
        let Usage { blocks, free_blocks, available_blocks, inodes, free_inodes, .. } = usage;
        let (all_inodes, block, name) = (inodes + free_inodes, BLOCK_BYTES as u32, MAX_NAME_BYTES as u32);
        reply.statfs(blocks, free_blocks, available_blocks, all_inodes, free_inodes, block, name, block);
    };
}

/// Tells whether the entry fitted.
pub(super) fn add_entry(reply: &mut ReplyDirectory, entry: Listed<'_>) -> bool {
    let name = OsStr::from_bytes(entry.name);
    !reply.add(INodeNo(entry.inode.0), entry.cookie, file_type(entry.kind), name)
}

/// Tells whether the entry fitted. A name is listed although its inode is lost: the kernel takes a
/// size that no file can have as a sign to keep nothing about it, so that looking at it fails.
pub(super) fn add_found(
    reply: &mut ReplyDirectoryPlus,
    entry: Listed<'_>,
    found: Option<Found>,
) -> bool {
    let (attr, cache_time, generation) = match found {
        Some(found) => (found.attr(), found.cache_time, found.generation()),
        None => (
            FileAttr { size: u64::MAX, ..blank(entry.inode, entry.kind) },
            Duration::ZERO,
            Generation(0),
        ),
    };
    !reply.add(
        attr.ino,
        entry.cookie,
        OsStr::from_bytes(entry.name),
        &cache_time,
        &attr,
        generation,
    )
}

impl Found {
    fn attr(&self) -> FileAttr {
        let it = &self.attributes;
        FileAttr {
            size: it.size_bytes,
            blocks: it.sectors,
            atime: it.accessed,
            mtime: it.modified,
            ctime: it.changed,
            perm: it.permissions,
            nlink: it.links,
            uid: it.owner.uid,
            gid: it.owner.gid,
            rdev: it.rdev,
            ..blank(it.inode, it.kind)
        }
    }

    /// A crash frees the numbers of the files that it loses. Their handles must not open the files
    /// that get those numbers next, which are born later.
    fn generation(&self) -> Generation {
        let nanoseconds =
            |time: SystemTime| time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos();
        let Attributes { inode, created, .. } = self.attributes;
        Generation(if inode == ROOT { 0 } else { mix(nanoseconds(created) as u64) >> 32 })
    }
}

fn blank(inode: InodeNumber, kind: Kind) -> FileAttr {
    FileAttr {
        ino: INodeNo(inode.0),
        size: 0,
        blocks: 0,
        atime: UNIX_EPOCH,
        mtime: UNIX_EPOCH,
        ctime: UNIX_EPOCH,
        crtime: UNIX_EPOCH,
        kind: file_type(kind),
        perm: 0,
        nlink: 1,
        uid: 0,
        gid: 0,
        rdev: 0,
        blksize: PREFERRED_IO_BYTES,
        flags: 0,
    }
}

fn file_type(kind: Kind) -> FileType {
    match kind {
        Kind::Fifo => FileType::NamedPipe,
        Kind::CharacterDevice => FileType::CharDevice,
        Kind::Directory => FileType::Directory,
        Kind::BlockDevice => FileType::BlockDevice,
        Kind::File => FileType::RegularFile,
        Kind::Symlink => FileType::Symlink,
        Kind::Socket => FileType::Socket,
    }
}
