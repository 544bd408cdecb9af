//! Freeing what deleted and truncated files leave behind.
//!
//! That can be more than one commit holds. So the deletion or truncation itself only marks the
//! inode as unfinished, which is atomic, and the rest follows in steps that anyone can resume.

use super::error::Result;
use super::extents::FREED_RUNS;
use super::flags::Flags;
use super::numbers::{FileBlock, InodeNumber};
use super::record::{Key, Part};
use super::room::{is_assured, most_nodes};
use super::transaction::{Privilege, State, Transaction};
use crate::device::Device;

const ITEMS_PER_STEP: u64 = 16;
// The inode, its first extents and its first other items.
const _: () = assert!(is_assured(most_nodes(3, 0), most_nodes(3, ITEMS_PER_STEP), FREED_RUNS));

impl State {
    /// Frees an inode that has no name, or finishes its truncation. A failure loses only space,
    /// until the next mount or repair.
    pub(super) fn reclaim_or_log(&mut self, device: &Device, number: InodeNumber) {
        if let Err(error) = self.reclaim(device, number) {
            log::warn!("cannot free the space of inode {number} yet: {error}");
        }
    }

    pub(super) fn reclaim(&mut self, device: &Device, number: InodeNumber) -> Result<()> {
        if self.view(device).tree.inode(number)?.is_some_and(|inode| inode.links == 0) {
            while !self.transact(device, Privilege::Free, |step| step.delete_some(number))? {}
            return Ok(());
        }
        self.finish_truncation(device, number)
    }

    /// Must come before anything that lets a file grow, or old data would show again.
    pub(super) fn finish_truncation(&mut self, device: &Device, number: InodeNumber) -> Result<()> {
        while self.superblock.unfinished_inodes > 0
            && self
                .view(device)
                .tree
                .inode(number)?
                .is_some_and(|it| it.flags.contains(Flags::TRUNCATING))
        {
            self.transact(device, Privilege::Free, |step| step.truncate_some(number))?;
        }
        Ok(())
    }
}

impl Transaction<'_> {
    /// Tells whether the inode is gone.
    fn delete_some(&mut self, number: InodeNumber) -> Result<bool> {
        let mut inode = self.inode(number)?;
        if self.unmap_some(number, &mut inode, FileBlock::FIRST..FileBlock::END)? < FileBlock::END {
            return self.put_inode(number, &inode).map(|()| false);
        }
        let others = Key::new(number, Part::Xattr, 0)..=Key::new(number, Part::Entry, u64::MAX);
        for _ in 0..ITEMS_PER_STEP {
            match self.tree.first_key(others.clone())? {
                Some(key) => self.tree.remove(key)?,
                None => return self.replace_inode(number, None).map(|_| true),
            }
        }
        self.put_inode(number, &inode).map(|()| false)
    }

    /// Removes some of the extents past the end, and notes in the inode whether more are left.
    pub(super) fn truncate_some(&mut self, number: InodeNumber) -> Result<()> {
        let mut inode = self.inode(number)?;
        let past_end = inode.end()..FileBlock::END;
        let reached = self.unmap_some(number, &mut inode, past_end)?;
        inode.flags.set(Flags::TRUNCATING, reached < FileBlock::END);
        self.put_inode(number, &inode)
    }
}
