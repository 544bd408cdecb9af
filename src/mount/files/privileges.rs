//! Drops set-id bits and file capabilities when a file is changed.

use fuser::{INodeNo, WriteFlags};

use super::FilesAdapter;
use super::writing::Write;
use crate::fs::{self, Attributes, Changes, Kind};

impl FilesAdapter {
    /// Sets attributes for the user `uid`; `drops_set_id` is the kernel's word that the bits go.
    pub(super) fn set_attributes(
        &self,
        inode: INodeNo,
        mut changes: Changes,
        uid: Option<u32>,
        drops_set_id: bool,
    ) -> fs::Result<Attributes> {
        let old = self.files.attributes(fs::InodeNumber(inode.0))?;
        // Before a write or an fallocate, the kernel's only sign is a request that changes nothing.
        let is_empty = Changes { changed: None, ..changes } == Changes::default();
        let may_change =
            [Some(0), Some(old.owner.uid)].contains(&uid) || old.permissions & 0o022 != 0;
        if drops_set_id || is_empty && may_change {
            changes.mode = changes.mode.or(without_set_id(&old));
        }
        self.files.set_attributes(fs::InodeNumber(inode.0), &changes)
    }

    /// The kernel leaves set-id bits to the filesystem, and for a stream capabilities too.
    pub(super) fn drop_privileges(
        &self,
        &Write { inode, handle, flags, .. }: &Write<'_>,
    ) -> fs::Result<()> {
        const CAPABILITIES: &[u8] = b"security.capability";
        if flags.contains(WriteFlags::FUSE_WRITE_KILL_SUIDGID)
            && let Some(mode) = without_set_id(&self.files.attributes(fs::InodeNumber(inode.0))?)
        {
            self.files.set_attributes(
                fs::InodeNumber(inode.0),
                &Changes { mode: Some(mode), ..Changes::default() },
            )?;
            self.link.pages.drop_attributes(inode);
        }
        if self.streams.is_shared_stream(inode, handle)
            && self.files.xattr(fs::InodeNumber(inode.0), CAPABILITIES).is_ok()
        {
            self.files.remove_xattr(fs::InodeNumber(inode.0), CAPABILITIES)?;
        }
        Ok(())
    }
}

/// The mode after a write, truncation or change of owner, if that differs.
fn without_set_id(attributes: &Attributes) -> Option<u32> {
    let mode = u32::from(attributes.permissions);
    // Set-gid on a file that the group cannot run grants nothing.
    let granting = libc::S_ISUID | if mode & libc::S_IXGRP == 0 { 0 } else { libc::S_ISGID };
    (attributes.kind != Kind::Directory && mode & granting != 0).then_some(mode & !granting)
}
