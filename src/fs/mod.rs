//! A POSIX filesystem on the device's 4 KiB blocks. It knows nothing of cells or of FUSE.
//!
//! All metadata is in one B+tree ([`tree`], [`record`]), changed in [`transaction`]s under one
//! lock. File data is mostly coded outside that lock ([`writing`], [`write_buffer`]). The device's
//! commits are atomic and happen only between transactions, so there is no journal; while a
//! [`Filesystem`] is open, nothing else may commit its device.
//!
//! Files are named by inode number. Permissions, ACLs and file locks are enforced by the kernel.

mod acl;
mod allocation;
mod attributes;
mod check;
mod directory;
mod error;
mod extents;
mod flags;
mod loading;
mod locate;
mod mirror;
mod namespace;
mod numbers;
mod paths;
mod reading;
mod reclaim;
mod record;
mod references;
mod room;
mod runs;
mod scrub;
mod space;
mod superblock;
#[cfg(test)]
mod tests;
mod time;
mod transaction;
mod tree;
mod write_buffer;
mod writing;
mod xattr;

use parking_lot::{Mutex, RwLock};

pub(crate) use self::acl::ACCESS as ACCESS_ACL;
pub(crate) use self::allocation::Allocation;
pub(crate) use self::attributes::{Attributes, Cause, Changes};
pub(crate) use self::check::{Findings, Loss, Problem, check, repair};
pub(crate) use self::directory::Listed;
pub(crate) use self::error::{Error, Result, unless_worn_out};
pub(crate) use self::flags::Flags;
pub(crate) use self::namespace::{NewFile, Rename};
pub(crate) use self::numbers::{InodeNumber, ROOT};
pub(crate) use self::paths::printable;
pub(crate) use self::reading::Seek;
pub(crate) use self::record::{Kind, MAX_NAME_BYTES, Owner};
pub(crate) use self::references::References;
pub(crate) use self::time::{now, use_kernel_clock};
pub(crate) use self::writing::Origin;
pub(crate) use self::xattr::SetXattr;

use self::record::{Inode, Key};
use self::superblock::Superblock;
use self::transaction::{Privilege, State, Transaction};
use self::tree::{Link, Node};
use crate::device::{Device, Remedy, until_room};

/// Locks are taken in the order of the fields.
pub(crate) struct Filesystem {
    /// Shared by the writers that hold staged blocks. Whoever holds it alone sees all spares.
    staging: RwLock<()>,
    /// Lets a commit wait for the one before it without holding up other work.
    committing: Mutex<()>,
    shared: Mutex<Shared>,
    device: Device,
}

struct Shared {
    state: State,
    references: References,
}

/// What `statfs` tells, in 4 KiB blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Usage {
    pub(crate) blocks: u64,
    pub(crate) free_blocks: u64,
    /// The free blocks that file data may take.
    pub(crate) available_blocks: u64,
    pub(crate) inodes: u64,
    /// Deleted files that are still referenced, and truncations under way.
    pub(crate) unfinished_inodes: u64,
    /// An estimate: inodes take space as they come.
    pub(crate) free_inodes: u64,
}

impl Filesystem {
    /// Writes and commits an empty filesystem on a new device.
    pub(crate) fn format(device: &Device, owner: Owner) -> Result<()> {
        let mut state = State::new(device, Superblock::EMPTY);
        state.transact(device, Privilege::Free, |transaction| {
            transaction.tree.cache.put(Node::new(Link::ROOT.address, 0, Key::ALL, []));
            transaction.put_inode(ROOT, &Inode::new(Kind::Directory, 0o755, owner, ROOT))
        })?;
        state.commit(device)
    }

    #[cfg(test)]
    pub(crate) fn open(device: Device) -> Result<Self> {
        Self::resume(device, &mut References::default())
    }

    /// Opens even a damaged filesystem. If it is writable, finishes what a crash cut short. It takes
    /// over `references`, which are empty unless [`Self::into_references`] gave them.
    pub(crate) fn resume(device: Device, references: &mut References) -> Result<Self> {
        let (state, unfinished) = loading::load(&device, false)?;
        let mut shared = Shared { state, references: std::mem::take(references) };
        unfinished.into_iter().for_each(|number| shared.reclaim_if_unused(&device, number));
        let shared = Mutex::new(shared);
        Ok(Self { staging: RwLock::new(()), committing: Mutex::new(()), shared, device })
    }

    pub(crate) fn device(&self) -> &Device {
        &self.device
    }

    /// Makes every finished operation durable. Others can go on while the medium is flushed.
    pub(crate) fn commit(&self) -> Result<()> {
        self.commit_by(State::write_out)
    }

    /// Like [`Self::commit`], but may leave the times that overwriting has set for a later one.
    pub(crate) fn commit_data(&self) -> Result<()> {
        self.commit_by(State::write_out_data)
    }

    /// Stores the data that is buffered, without making it durable.
    pub(crate) fn empty_buffer(&self) -> Result<()> {
        self.shared.lock().state.cache.buffer.write_out(&self.device)
    }

    fn commit_by(&self, write_out: fn(&mut State, &Device) -> Result<()>) -> Result<()> {
        if self.device.is_read_only() {
            return Ok(());
        }
        let _turn = self.committing.lock();
        let mut shared = self.shared.lock();
        write_out(&mut shared.state, &self.device)?;
        let commit = self.device.begin_commit()?;
        drop(shared);
        Ok(commit.finish()?)
    }

    /// Forgets all references, which frees the files that have no name, and commits a last time.
    pub(crate) fn close(&self) -> Result<()> {
        self.referenced_inodes().into_iter().for_each(|number| self.forget(number, u64::MAX));
        let mut shared = self.shared.lock();
        shared.state.write_out(&self.device)?;
        Ok(self.device.close()?)
    }

    /// Lets go of the device, which loses what is not committed.
    pub(crate) fn into_references(self) -> References {
        self.shared.into_inner().references
    }

    /// Keeps this many of the free blocks from being taken, until the next call.
    pub(crate) fn withhold(&self, blocks: u64) {
        self.shared.lock().state.space.withheld_blocks = blocks;
    }

    pub(crate) fn usage(&self) -> Usage {
        /// About what two copies of an inode, a name and an extent leave room for.
        const INODES_PER_BLOCK: u64 = 8;
        let State { space, superblock, .. } = &self.shared.lock().state;
        Usage {
            blocks: self.device.blocks(),
            free_blocks: space.free_blocks(),
            available_blocks: space.available_blocks(),
            inodes: superblock.inodes,
            unfinished_inodes: superblock.unfinished_inodes,
            free_inodes: space.available_blocks() * INODES_PER_BLOCK,
        }
    }

    /// Gives back `count` references. A file without a name goes with its last reference.
    pub(crate) fn forget(&self, number: InodeNumber, count: u64) {
        let mut shared = self.shared.lock();
        if shared.references.remove(number, count) {
            shared.reclaim_if_unused(&self.device, number);
        }
    }

    pub(crate) fn referenced_inodes(&self) -> Vec<InodeNumber> {
        self.shared.lock().references.inodes()
    }

    /// Commits and empties the cache, so that the next read of anything meets the medium.
    pub(crate) fn drop_caches(&self) -> Result<()> {
        let committed = self.commit();
        self.shared.lock().state.cache.drop_clean();
        committed
    }

    fn view<T>(&self, look: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        look(&mut self.shared.lock().state.view(&self.device))
    }

    /// Runs `work` under the lock. If it runs out of spare blocks, which other threads may have
    /// staged, it runs once more when they hold none.
    fn locked<T>(&self, mut work: impl FnMut(&mut Shared) -> Result<T>) -> Result<T> {
        let mut alone = None;
        let apply = |(): &mut (), remedy| match remedy {
            Remedy::ExcludeWriters => Ok(alone.replace(self.staging.write()).is_none()),
            // Each transaction of the work does that for itself.
            Remedy::Commit => Ok(false),
        };
        let attempt = |(): &mut ()| unless_worn_out(work(&mut self.shared.lock()));
        until_room(&mut (), attempt, apply)?.ok_or(Error::WornOut)
    }

    fn transact<T>(
        &self,
        privilege: Privilege,
        mut change: impl FnMut(&mut Transaction<'_>) -> Result<T>,
    ) -> Result<T> {
        self.locked(|shared| shared.state.transact(&self.device, privilege, &mut change))
    }
}

/// What version 1 of the format has no place for is refused there, so that such an image stays one
/// that every release opens.
fn need_version_2(device: &Device, feature: &'static str) -> Result<()> {
    if device.format_version() >= 2 { Ok(()) } else { Err(Error::OlderVersion(feature)) }
}

impl Shared {
    fn reclaim_if_unused(&mut self, device: &Device, number: InodeNumber) {
        if self.state.superblock.unfinished_inodes > 0
            && !self.references.contains(number)
            && !device.is_read_only()
        {
            self.state.reclaim_or_log(device, number);
        }
    }
}
