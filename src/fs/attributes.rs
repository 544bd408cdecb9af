//! `stat`, `chmod`, `chown`, `utimensat` and `truncate`.

use std::time::SystemTime;

use super::Filesystem;
use super::contents::install;
use super::error::{Error, Result};
use super::numbers::{BlockNumber, FileBlock, InodeNumber, MAX_FILE_BYTES};
use super::record::{Inode, Kind, Owner, PERMISSION_BITS};
use super::time::Timestamp;
use super::transaction::{Purpose, State};
use crate::device::Device;
use crate::device::bytes::BLOCK;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Attributes {
    pub(crate) inode: InodeNumber,
    pub(crate) kind: Kind,
    pub(crate) permissions: u16,
    pub(crate) owner: Owner,
    pub(crate) links: u32,
    pub(crate) rdev: u32,
    pub(crate) size_bytes: u64,
    /// `st_blocks`: the space of the file's data, in units of 512 bytes.
    pub(crate) sectors: u64,
    pub(crate) accessed: SystemTime,
    pub(crate) modified: SystemTime,
    pub(crate) changed: SystemTime,
    pub(crate) created: SystemTime,
}

impl Attributes {
    pub(super) fn new(number: InodeNumber, inode: &Inode) -> Self {
        Self {
            inode: number,
            kind: inode.kind,
            permissions: inode.permissions,
            owner: inode.owner,
            links: inode.links,
            rdev: inode.rdev,
            size_bytes: if inode.is_directory() { BLOCK } else { inode.size_bytes },
            sectors: inode.data_blocks * (BLOCK / 512),
            accessed: inode.accessed.into(),
            modified: inode.modified.into(),
            changed: inode.changed.into(),
            created: inode.created.into(),
        }
    }
}

/// What to set. The change time, and with a size the modification time, default to now.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Changes {
    /// Only its permission bits count.
    pub(crate) mode: Option<u32>,
    pub(crate) uid: Option<u32>,
    pub(crate) gid: Option<u32>,
    pub(crate) size_bytes: Option<u64>,
    pub(crate) accessed: Option<SystemTime>,
    pub(crate) modified: Option<SystemTime>,
    pub(crate) changed: Option<SystemTime>,
}

impl Changes {
    fn apply(&self, inode: &mut Inode) {
        let now = Timestamp::now();
        if let Some(size_bytes) = self.size_bytes {
            (inode.size_bytes, inode.modified) = (size_bytes, now);
        }
        inode.permissions =
            self.mode.map_or(inode.permissions, |mode| mode as u16) & PERMISSION_BITS;
        inode.owner.uid = self.uid.unwrap_or(inode.owner.uid);
        inode.owner.gid = self.gid.unwrap_or(inode.owner.gid);
        inode.accessed = self.accessed.map_or(inode.accessed, Timestamp::from);
        inode.modified = self.modified.map_or(inode.modified, Timestamp::from);
        inode.changed = self.changed.map_or(now, Timestamp::from);
    }
}

impl Filesystem {
    pub(crate) fn attributes(&self, number: InodeNumber) -> Result<Attributes> {
        self.view(|view| Ok(Attributes::new(number, &view.inode(number)?)))
    }

    pub(crate) fn set_attributes(
        &self,
        number: InodeNumber,
        changes: &Changes,
    ) -> Result<Attributes> {
        let inode = match changes.size_bytes {
            Some(size_bytes) if size_bytes > MAX_FILE_BYTES => Err(Error::FileTooLarge),
            Some(size_bytes) => {
                self.locked(|shared| shared.state.resize(&self.device, number, size_bytes, changes))
            }
            // The kernel sets times on its way to deleting a file, so this must work as long.
            None => self.transact(Purpose::Free, |transaction| {
                transaction.update_inode(number, |inode| changes.apply(inode))
            }),
        }?;
        Ok(Attributes::new(number, &inode))
    }
}

impl State {
    fn resize(
        &mut self,
        device: &Device,
        number: InodeNumber,
        size_bytes: u64,
        changes: &Changes,
    ) -> Result<Inode> {
        let old_bytes = self.view(device).regular_file(number)?.size_bytes;
        if size_bytes > old_bytes {
            self.finish_truncation(device, number)?;
        }
        let cut_off = size_bytes..size_bytes.next_multiple_of(BLOCK).min(old_bytes);
        let last_block =
            if cut_off.is_empty() { None } else { self.stage_zeroed(device, number, cut_off)? };
        let runs = self.transact(device, Purpose::Free, |transaction| {
            let mut inode = transaction.update_inode(number, |inode| changes.apply(inode))?;
            if last_block.is_some() {
                let last = FileBlock::holding(size_bytes).span(1);
                transaction.written = transaction.map_some(number, &mut inode, last)?;
            }
            if size_bytes <= old_bytes {
                transaction.truncate_some(number)?;
            }
            Ok(transaction.written.clone())
        })?;
        if let Some(staged) = last_block {
            install(staged, runs);
        }
        if let Err(error) = self.finish_truncation(device, number) {
            log::warn!("cannot free the space past the end of inode {number} yet: {error}");
        }
        self.view(device).inode(number)
    }
}
