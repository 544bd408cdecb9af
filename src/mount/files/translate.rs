//! The kernel's words for files, and the filesystem's.

use std::time::SystemTime;

use fuser::{FileAttr, FileType, INodeNo, TimeOrNow};

use crate::code::block::BLOCK_BYTES;
use crate::fs::{Attributes, Kind, Listed, Owner};
use crate::mount::kernel::blank_attr;

/// Programs that go by `st_blksize` then write in pieces that are worth a trip to the daemon.
const PREFERRED_IO_BYTES: u32 = 16 * BLOCK_BYTES as u32;

pub(super) fn file_type(kind: Kind) -> FileType {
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

pub(super) fn file_attr(attributes: &Attributes) -> FileAttr {
    FileAttr {
        ino: INodeNo(attributes.inode.0),
        size: attributes.size_bytes,
        blocks: attributes.sectors,
        atime: attributes.accessed,
        mtime: attributes.modified,
        ctime: attributes.changed,
        crtime: attributes.created,
        kind: file_type(attributes.kind),
        perm: attributes.permissions,
        nlink: attributes.links,
        uid: attributes.owner.uid,
        gid: attributes.owner.gid,
        rdev: attributes.rdev,
        blksize: PREFERRED_IO_BYTES,
        flags: 0,
    }
}

/// Lets a name be listed although its inode is lost. The kernel takes a size that no file can have
/// as a sign to list the name and keep nothing about it, so that looking at it fails.
pub(super) fn unknown_attr(listed: &Listed<'_>) -> FileAttr {
    FileAttr { size: u64::MAX, ..blank_attr(listed.inode.0, file_type(listed.kind)) }
}

pub(super) fn owner(owner: fuser::Owner) -> Owner {
    Owner { uid: owner.uid, gid: owner.gid }
}

pub(super) fn time(time: TimeOrNow) -> SystemTime {
    match time {
        TimeOrNow::SpecificTime(time) => time,
        TimeOrNow::Now => SystemTime::now(),
    }
}
