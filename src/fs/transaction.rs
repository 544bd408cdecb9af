//! All-or-nothing changes to what is in memory, and their way to the device.
//!
//! A transaction runs first and asks for room afterwards, when it knows exactly what it needs. If
//! it fails, or the next commit could not hold it, it is undone; the device has seen nothing of it
//! by then. Commits happen only between transactions, so every commit is consistent.

use super::error::{Error, Result, unless_worn_out};
use super::mirror;
use super::numbers::{InodeNumber, length};
use super::record::{self, Inode, Key, Kind};
use super::room::{DATA_COMMIT_BLOCKS, DELETION_MARGIN_BLOCKS, MOST_NODES_LEFT};
use super::runs::Run;
use super::space::Space;
use super::superblock::{self, Superblock};
use super::tree::{Cache, Tree};
use crate::device::{Device, RUN_BLOCKS, Remedy, until_room};

/// Which of the last resources a transaction may use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Privilege {
    /// Adds files, names or attributes: none.
    Add,
    /// Changes what is there: the headroom of logical blocks.
    Alter,
    /// Makes room: the last spare blocks too.
    Free,
}

/// The filesystem as it is in memory.
pub(super) struct State {
    pub(super) cache: Cache,
    pub(super) space: Space,
    pub(super) superblock: Superblock,
    /// What both copies on the device hold, if they are sound.
    pub(super) stored_superblock: Option<Superblock>,
    /// The last attempt to write the dirty nodes has failed.
    is_half_written: bool,
    /// Nothing has changed since they were written but the times of files that were overwritten.
    has_only_new_times: bool,
}

pub(super) struct Transaction<'a> {
    pub(super) tree: Tree<'a>,
    pub(super) superblock: &'a mut Superblock,
    /// Blocks that stay allocated but are to read as zeros.
    pub(super) zeroed: Vec<Run>,
    /// Blocks into which the caller will install data.
    pub(super) written: Vec<Run>,
    /// It changes no metadata but the times of a file whose data it replaces.
    pub(super) is_overwrite: bool,
}

impl State {
    pub(super) fn new(device: &Device, superblock: Superblock) -> Self {
        let space = Space::unused_on(device);
        Self {
            cache: Cache::default(),
            space,
            superblock,
            stored_superblock: None,
            is_half_written: false,
            has_only_new_times: false,
        }
    }

    /// For reading only: changes go through [`Self::transact`].
    pub(super) fn view<'a>(&'a mut self, device: &'a Device) -> Transaction<'a> {
        let tree = Tree { device, cache: &mut self.cache, space: &mut self.space };
        let (zeroed, written) = (Vec::new(), Vec::new());
        Transaction { tree, superblock: &mut self.superblock, zeroed, written, is_overwrite: false }
    }

    /// Runs `change`, and runs it again after a commit if it did not fit in that commit.
    pub(super) fn transact<T>(
        &mut self,
        device: &Device,
        privilege: Privilege,
        mut change: impl FnMut(&mut Transaction<'_>) -> Result<T>,
    ) -> Result<T> {
        if device.is_read_only() {
            return Err(Error::ReadOnly);
        }
        self.with_spares(device, |state| {
            let superblock = state.superblock;
            let mut transaction = state.view(device);
            let outcome = change(&mut transaction);
            let is_overwrite = transaction.is_overwrite;
            let outcome =
                outcome.and_then(|value| transaction.claim_room(privilege).map(|()| value));
            if outcome.is_ok() {
                state.has_only_new_times &= is_overwrite;
                state.cache.keep_changes();
                state.space.keep_changes();
            } else {
                state.cache.undo_changes();
                state.space.undo_changes();
                state.superblock = superblock;
            }
            outcome
        })
    }

    /// Tries again after a commit, which brings back the blocks that have been replaced.
    pub(super) fn with_spares<T>(
        &mut self,
        device: &Device,
        mut attempt: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let apply = |state: &mut Self, remedy| match remedy {
            // That lock comes before the one that is held.
            Remedy::ExcludeWriters => Ok(false),
            Remedy::Commit => state.commit(device).map(|()| true),
        };
        until_room(self, |state| unless_worn_out(attempt(state)), apply)?.ok_or(Error::WornOut)
    }

    /// Hands all changes to the device, whose next commit makes them durable. After a failure
    /// they are all still to be written.
    pub(super) fn write_out(&mut self, device: &Device) -> Result<()> {
        if device.is_read_only() {
            return Ok(());
        }
        self.cache.buffer.write_out(device)?;
        let (mut blocks, superblock) = (self.cache.dirty_blocks(), self.superblock.to_block());
        if self.stored_superblock != Some(self.superblock) {
            self.stored_superblock = None;
            blocks.push((superblock::ADDRESS, &superblock));
        }
        if !blocks.is_empty() {
            mirror::write(device, &blocks, std::mem::replace(&mut self.is_half_written, true))?;
            (self.stored_superblock, self.is_half_written) = (Some(self.superblock), false);
            self.cache.mark_clean();
        }
        self.has_only_new_times = true;
        Ok(())
    }

    /// Like [`Self::write_out`], but leaves a few nodes that only have new times, if the commit
    /// after the next is sure of room for them.
    pub(super) fn write_out_data(&mut self, device: &Device) -> Result<()> {
        if self.has_only_new_times
            && self.cache.dirty_nodes() as u64 <= MOST_NODES_LEFT
            && device.has_ample_room_for(DATA_COMMIT_BLOCKS)
            && self.cache.fits_commit(device, DATA_COMMIT_BLOCKS, 0)
        {
            return self.cache.buffer.write_out(device);
        }
        self.write_out(device)
    }

    pub(super) fn commit(&mut self, device: &Device) -> Result<()> {
        self.write_out(device)?;
        Ok(device.commit()?)
    }
}

impl Transaction<'_> {
    /// Reserves what the next commit needs for it, and discards what it has freed.
    fn claim_room(self, privilege: Privilege) -> Result<()> {
        let Tree { device, cache, space } = self.tree;
        if privilege == Privilege::Add && space.is_overdrawn() {
            return Err(Error::Full);
        }
        let discarded = || space.released().chain(self.zeroed.iter().cloned());
        let written = self.written.iter().map(|run| length(run).div_ceil(RUN_BLOCKS));
        let runs = discarded()
            .map(|run| device.discard_step(run.start.0..run.end.0, u64::MAX).1)
            .chain(written);
        let margin_blocks = if privilege == Privilege::Free { 0 } else { DELETION_MARGIN_BLOCKS };
        if !cache.fits_commit(device, margin_blocks, runs.sum()) {
            return Err(Error::WornOut);
        }
        discarded().chain(self.written.iter().cloned()).for_each(|run| cache.buffer.forget(&run));
        // Discarding fails only when read-only or out of range, and both have been ruled out.
        Ok(discarded().try_for_each(|run| device.discard(run.start, length(&run)))?)
    }

    pub(super) fn inode(&mut self, number: InodeNumber) -> Result<Inode> {
        self.tree.inode(number)?.ok_or(Error::NotFound)
    }

    /// The inode that a directory entry names, whose absence would be damage.
    pub(super) fn named_inode(&mut self, number: InodeNumber) -> Result<Inode> {
        self.tree.inode(number)?.ok_or(Error::Inconsistent("a name leads to no file"))
    }

    pub(super) fn regular_file(&mut self, number: InodeNumber) -> Result<Inode> {
        let inode = self.inode(number)?;
        match inode.kind {
            Kind::File => Ok(inode),
            Kind::Directory => Err(Error::IsDirectory),
            _ => Err(Error::Invalid("not a regular file")),
        }
    }

    pub(super) fn add_inode(&mut self, inode: &Inode) -> Result<InodeNumber> {
        let number = self.superblock.next_inode;
        if number > InodeNumber::MAX {
            return Err(Error::Full);
        }
        if self.replace_inode(number, Some(inode))?.is_some() {
            return Err(Error::Inconsistent("the next inode number is in use"));
        }
        self.superblock.next_inode = number.next();
        Ok(number)
    }

    pub(super) fn put_inode(&mut self, number: InodeNumber, inode: &Inode) -> Result<()> {
        self.replace_inode(number, Some(inode)).map(drop)
    }

    pub(super) fn update_inode(
        &mut self,
        number: InodeNumber,
        update: impl FnOnce(&mut Inode),
    ) -> Result<Inode> {
        let mut inode = self.inode(number)?;
        update(&mut inode);
        self.put_inode(number, &inode).map(|()| inode)
    }

    /// Stores or removes an inode, keeps the superblock's totals right, and gives the old inode.
    pub(super) fn replace_inode(
        &mut self,
        number: InodeNumber,
        new: Option<&Inode>,
    ) -> Result<Option<Inode>> {
        let old = self.tree.inode(number)?;
        match new {
            Some(inode) => self.tree.put(Key::of_inode(number), &record::encode(inode))?,
            None => self.tree.remove(Key::of_inode(number))?,
        }
        let recount = |total: &mut u64, counts: fn(&Inode) -> bool| {
            let (added, removed) = (new.is_some_and(counts), old.as_ref().is_some_and(counts));
            *total = (*total + u64::from(added)).saturating_sub(removed.into());
        };
        recount(&mut self.superblock.inodes, |_| true);
        recount(&mut self.superblock.unfinished_inodes, Inode::is_unfinished);
        Ok(old)
    }
}

impl Tree<'_> {
    pub(super) fn inode(&mut self, number: InodeNumber) -> Result<Option<Inode>> {
        if number > InodeNumber::MAX {
            Ok(None)
        } else {
            self.get(Key::of_inode(number), record::decode)
        }
    }
}
