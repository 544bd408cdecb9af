//! `stat`, `chmod`, `chown`, `utimensat`, `chattr` and `truncate`.

use std::time::{Duration, SystemTime};

use super::error::{Error, Result};
use super::flags::Flags;
use super::numbers::{BlockNumber, FileBlock, InodeNumber, MAX_FILE_BYTES};
use super::record::{Inode, Kind, Owner, PERMISSION_BITS};
use super::time::Timestamp;
use super::transaction::{Privilege, State};
use super::writing::{Target, install};
use super::{Filesystem, need_version_2};
use crate::device::Device;
use crate::device::bytes::BLOCK;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Attributes {
    pub(crate) inode: InodeNumber,
    pub(crate) kind: Kind,
    pub(crate) permissions: u16,
    pub(crate) flags: Flags,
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
    /// The rule of `relatime`: the file has changed since it was read, or that was a day ago.
    pub(crate) fn is_access_time_stale(&self) -> bool {
        const DAY: Duration = Duration::from_secs(24 * 60 * 60);
        self.accessed <= self.modified.max(self.changed)
            || self.accessed.elapsed().is_ok_and(|age| age >= DAY)
    }

    pub(super) fn new(number: InodeNumber, inode: &Inode) -> Self {
        Self {
            inode: number,
            kind: inode.kind,
            permissions: inode.permissions,
            flags: inode.flags & Flags::SETTABLE,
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

/// Why attributes change, which decides whether a file's flags allow it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Cause {
    #[default]
    Call,
    /// Setting the times to now, which an append-only file allows.
    Touch,
    /// What follows from a write that was allowed.
    Write,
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
    pub(crate) cause: Cause,
}

impl Changes {
    fn check(&self, flags: Flags) -> Result<()> {
        match self.cause {
            Cause::Call => flags.allow_altering(),
            Cause::Touch => flags.allow_adding(),
            Cause::Write => Ok(()),
        }
    }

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
            None => self.transact(Privilege::Free, |transaction| {
                changes.check(transaction.inode(number)?.flags)?;
                transaction.update_inode(number, |inode| changes.apply(inode))
            }),
        }?;
        Ok(Attributes::new(number, &inode))
    }

    pub(crate) fn set_flags(&self, number: InodeNumber, flags: Flags) -> Result<()> {
        if !flags.is_empty() {
            need_version_2(&self.device, "the flags of chattr")?;
        }
        self.transact(Privilege::Free, |transaction| {
            let mut inode = transaction.inode(number)?;
            let new = inode.flags.difference(Flags::SETTABLE) | flags;
            if new != inode.flags {
                (inode.flags & new).allow_adding()?;
            }
            (inode.flags, inode.changed) = (new, Timestamp::now());
            transaction.put_inode(number, &inode)
        })
    }

    /// Sets the access time; with `is_relative`, only if it is stale.
    pub(crate) fn mark_accessed(&self, number: InodeNumber, is_relative: bool) -> Result<()> {
        let old = self.attributes(number)?;
        if old.flags.contains(Flags::NO_ACCESS_TIME) || is_relative && !old.is_access_time_stale() {
            return Ok(());
        }
        self.transact(Privilege::Alter, |transaction| {
            transaction.update_inode(number, |inode| inode.accessed = Timestamp::now()).map(drop)
        })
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
        let Inode { size_bytes: old_bytes, flags, .. } = self.view(device).regular_file(number)?;
        changes.check(flags)?;
        if size_bytes > old_bytes {
            self.finish_truncation(device, number)?;
        }
        let bytes = size_bytes..size_bytes.next_multiple_of(BLOCK).min(old_bytes);
        let cut_off = Target { number, bytes, sets_time: true };
        let last_block =
            if cut_off.bytes.is_empty() { None } else { self.stage_zeroed(device, &cut_off)? };
        let runs = self.transact(device, Privilege::Free, |transaction| {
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
