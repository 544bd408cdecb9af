//! Requests on attributes, plain and extended, with the part of the rules that FUSE leaves to the
//! filesystem: access times, set-id bits, and who sees which names.

use std::time::SystemTime;

use super::answer::Found;
use super::caller::Capability;
use super::context::Context;
use crate::faults::{Result, Route};
use crate::fs::{self, ACCESS_ACL, Attributes, Cause, Changes, Filesystem, Kind, SetXattr};
use crate::mount::open_files::OpenFile;
use crate::mount::options::AccessTimes;
use crate::volume::Volume;

/// What the kernel says of a change of attributes, besides the new values.
#[derive(Clone, Copy)]
pub(super) struct SetattrFlags {
    /// If it is made through a descriptor that is open for writing.
    pub(super) file: Option<OpenFile>,
    pub(super) drops_set_id: bool,
}

impl Context<'_> {
    pub(super) fn attributes(&self) -> fs::Result<Attributes> {
        match self.volume {
            Volume::Files(files) => files.attributes(self.inode),
            Volume::Disk(disk) => self.mount.disk_folder.attributes(disk, self.inode),
        }
    }

    /// The kernel names an open file only when it asks on behalf of a read or write, and not for `fstat`.
    pub(super) fn get_attributes(&self, file: Option<OpenFile>) -> Result<Found> {
        if let Some(file) = file {
            self.stop_overrun(file)?;
            self.mark_read(file);
        }
        Ok(self.found(self.attributes()?))
    }

    pub(super) fn mark_read(&self, file: OpenFile) {
        if file.can_read() && !file.has(libc::O_NOATIME) {
            self.mark_accessed();
        }
    }

    pub(super) fn mark_accessed(&self) {
        if !self.options.sets_access_times() {
            return;
        }
        // While the kernel gathers writes, it alone knows whether the file has changed.
        let is_relative = self.options.access_times == AccessTimes::Relative
            && !(self.has_writeback_cache() && self.has_writers());
        match self.volume {
            // A read succeeds even where there is no room to note it.
            Volume::Files(files) => drop(files.mark_accessed(self.inode, is_relative)),
            Volume::Disk(_) => self.mount.disk_folder.update(self.inode, |it| {
                if !is_relative || it.is_access_time_stale() {
                    it.accessed = SystemTime::now();
                }
            }),
        }
    }

    pub(super) fn has_writers(&self) -> bool {
        self.mount.open_files.writers(self.inode).all > 0
    }

    pub(super) fn set_attributes(
        &self,
        mut changes: Changes,
        flags: SetattrFlags,
    ) -> Result<Found> {
        let files = match self.volume {
            Volume::Files(files) => files,
            Volume::Disk(disk) => {
                return Ok(
                    self.found(self.mount.disk_folder.set_attributes(disk, self.inode, &changes)?)
                );
            }
        };
        let old = files.attributes(self.inode)?;
        if changes == Changes::default() && self.has_writers() && !self.may_change_mode(&old) {
            // A write that is to drop set-id bits starts like this, but so does a stranger's
            // chown(-1, -1), which must change nothing. So they go with the write, if one comes.
            self.mount.open_files.set_owes_set_id(self.inode, true);
            return Ok(self.found(old));
        }
        self.complete(&mut changes, &old, flags)?;
        let set = || files.set_attributes(self.inode, &changes);
        let Some(size_bytes) = changes.size_bytes else {
            return self.committed(self.options.syncs_files, self.found(set()?));
        };
        let new =
            self.mount.faults.resize(self.volume, &self.call(size_bytes, Route::Direct), set)?;
        self.sync_if_asked(flags.file).map(|()| self.found(new))
    }

    /// Works out why the attributes change, and drops set-id bits where Linux does.
    fn complete(
        &self,
        changes: &mut Changes,
        old: &Attributes,
        flags: SetattrFlags,
    ) -> fs::Result<()> {
        let only_times =
            Changes { modified: changes.modified, changed: changes.changed, ..Changes::default() };
        let mut drops_set_id = flags.drops_set_id;
        if *changes == only_times && changes.modified.is_some() {
            let is_from_kernel = flags.file.is_some() || changes.modified == Some(old.modified);
            if self.has_writeback_cache() && old.kind == Kind::File && is_from_kernel {
                changes.cause = Cause::Write;
            }
        } else if *changes == only_times {
            // This is all that the kernel sends before a write drops privileges, and for chown(-1, -1).
            if changes.changed.is_none() && self.has_writers() {
                changes.cause = Cause::Write;
                drops_set_id = !self.caller.has(Capability::KeepSetId);
            } else if self.without_set_id(old).is_some() {
                if !self.may_change_mode(old) {
                    return Err(fs::Error::NotPermitted("only its owner may change a file's mode"));
                }
                drops_set_id = true;
            }
        }
        if drops_set_id {
            changes.mode = changes.mode.or_else(|| self.without_set_id(old));
        }
        Ok(())
    }

    fn may_change_mode(&self, attributes: &Attributes) -> bool {
        self.caller.uid == attributes.owner.uid || self.caller.has(Capability::ActAsOwner)
    }

    /// To be called before a program changes the file's contents.
    pub(super) fn drop_owed_set_id(&self) -> Result<()> {
        let open_files = &self.mount.open_files;
        if !open_files.set_owes_set_id(self.inode, false) || self.caller.has(Capability::KeepSetId)
        {
            return Ok(());
        }
        if let Some(mode) = self.without_set_id(&self.attributes()?) {
            let changes = Changes { mode: Some(mode), cause: Cause::Write, ..Changes::default() };
            self.files()?.set_attributes(self.inode, &changes)?;
            self.mount.cache.invalidate_attributes(self.inode);
        }
        Ok(())
    }

    /// The mode after a write, truncation or change of owner, if that differs.
    fn without_set_id(&self, attributes: &Attributes) -> Option<u32> {
        let mode = u32::from(attributes.permissions);
        let keeps_set_gid = mode & libc::S_ISGID == 0
            || mode & libc::S_IXGRP == 0 && self.caller.may_keep_set_gid(attributes.owner.gid);
        let dropped = libc::S_ISUID | if keeps_set_gid { 0 } else { libc::S_ISGID };
        (attributes.kind != Kind::Directory && mode & dropped != 0).then_some(mode & !dropped)
    }

    fn xattrs(&self) -> fs::Result<&Filesystem> {
        self.files().or(Err(fs::Error::Unsupported("extended attributes of a block device")))
    }

    pub(super) fn xattr(&self, name: &[u8]) -> Result<Vec<u8>> {
        Ok(self.xattrs()?.xattr(self.inode, name)?)
    }

    pub(super) fn xattr_names(&self) -> Result<Vec<u8>> {
        let names = self.xattrs()?.xattr_names(self.inode)?;
        let each = || names.split_inclusive(|&byte| byte == 0);
        let is_secret = |name: &&[u8]| name.starts_with(b"trusted.");
        if each().any(|name| is_secret(&name)) && !self.caller.has(Capability::Administer) {
            return Ok(each().filter(|name| !is_secret(name)).flatten().copied().collect());
        }
        Ok(names)
    }

    pub(super) fn set_xattr(&self, name: &[u8], value: &[u8], flags: i32) -> Result<()> {
        let (files, how) = (self.xattrs()?, SetXattr::of_flags(flags)?);
        let old = files.attributes(self.inode)?;
        let drops_set_gid = name == ACCESS_ACL
            && u32::from(old.permissions) & libc::S_ISGID != 0
            && !self.caller.may_keep_set_gid(old.owner.gid);
        self.taking_space(|| match drops_set_gid {
            true => Ok(files.set_acl_without_set_gid(self.inode, value)?),
            false => Ok(files.set_xattr(self.inode, name, value, how)?),
        })?;
        self.committed(self.options.syncs_files, ())
    }

    pub(super) fn remove_xattr(&self, name: &[u8]) -> Result<()> {
        self.xattrs()?.remove_xattr(self.inode, name)?;
        self.committed(self.options.syncs_files, ())
    }
}
