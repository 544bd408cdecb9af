//! What the mount of a block device shows: a folder with one file, `disk`, of a fixed size.

use std::time::SystemTime;

use parking_lot::Mutex;

use crate::device::bytes::BLOCK;
use crate::fs::{
    Attributes, Changes, Error, Flags, InodeNumber, Kind, Listed, Owner, ROOT, Result, Usage,
};
use crate::volume::Disk;

/// The attributes of the folder and of the file. Changes last until the mount ends.
pub(super) struct DiskFolder(Mutex<[Attributes; 2]>);

impl DiskFolder {
    pub(super) fn new() -> Self {
        let now = SystemTime::now();
        let file = Attributes {
            inode: Disk::INODE,
            kind: Kind::File,
            permissions: 0o600,
            flags: Flags::empty(),
            owner: Owner::of_this_process(),
            links: 1,
            rdev: 0,
            size_bytes: 0,
            sectors: 0,
            accessed: now,
            modified: now,
            changed: now,
            created: now,
        };
        let folder =
            Attributes { inode: ROOT, kind: Kind::Directory, permissions: 0o755, links: 2, ..file };
        Self(Mutex::new([folder, file]))
    }

    pub(super) fn attributes(&self, disk: &Disk, inode: InodeNumber) -> Result<Attributes> {
        let ([folder, file], device) = (*self.0.lock(), disk.device());
        match inode {
            ROOT => Ok(folder),
            Disk::INODE => {
                let sectors = device.used_blocks() * (BLOCK / 512);
                Ok(Attributes { size_bytes: device.size_bytes(), sectors, ..file })
            }
            _ => Err(Error::NotFound),
        }
    }

    pub(super) fn lookup(
        &self,
        disk: &Disk,
        parent: InodeNumber,
        name: &[u8],
    ) -> Result<Attributes> {
        match name {
            b"." => self.attributes(disk, parent),
            b".." => self.attributes(disk, ROOT),
            name if name == Disk::NAME.as_bytes() => self.attributes(disk, Disk::INODE),
            _ => Err(Error::NotFound),
        }
    }

    pub(super) fn set_attributes(
        &self,
        disk: &Disk,
        inode: InodeNumber,
        changes: &Changes,
    ) -> Result<Attributes> {
        // A program that truncated the file would take it for zeros.
        if changes.size_bytes.is_some_and(|size_bytes| size_bytes != disk.device().size_bytes()) {
            return Err(Error::NotPermitted("the size of a block device is fixed"));
        }
        self.update(inode, |it| {
            it.permissions = changes.mode.map_or(it.permissions, |mode| mode as u16 & 0o777);
            it.owner.uid = changes.uid.unwrap_or(it.owner.uid);
            it.owner.gid = changes.gid.unwrap_or(it.owner.gid);
            it.accessed = changes.accessed.unwrap_or(it.accessed);
            it.modified = changes.modified.unwrap_or(it.modified);
            it.changed = SystemTime::now();
        });
        self.attributes(disk, inode)
    }

    pub(super) fn update(&self, inode: InodeNumber, update: impl FnOnce(&mut Attributes)) {
        update(&mut self.0.lock()[usize::from(inode == Disk::INODE)]);
    }

    pub(super) fn entries(after_cookie: u64) -> impl Iterator<Item = Listed<'static>> {
        let entries = [
            (".", ROOT, Kind::Directory),
            ("..", ROOT, Kind::Directory),
            (Disk::NAME, Disk::INODE, Kind::File),
        ];
        let listed = |(cookie, (name, inode, kind)): (u64, (&'static str, _, _))| Listed {
            inode,
            kind,
            name: name.as_bytes(),
            cookie,
        };
        (1..).zip(entries).map(listed).filter(move |listed| listed.cookie > after_cookie)
    }

    pub(super) fn usage(disk: &Disk) -> Usage {
        let blocks = disk.device().blocks();
        let free_blocks = blocks - disk.device().used_blocks();
        Usage {
            blocks,
            free_blocks,
            available_blocks: free_blocks,
            inodes: 2,
            unfinished_inodes: 0,
            free_inodes: 0,
        }
    }
}
