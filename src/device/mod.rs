//! Reliable 4 KiB blocks on the faulty medium.
//!
//! Changing one byte changes a whole codeword, so no block is written in place: each write goes to
//! a free physical block, and a commit switches to the new block map atomically. A read gives the
//! data that was written, or an error.
//!
//! ```
//! use psmcfs::cell::Levels;
//! use psmcfs::defects::{DefectKind, DefectMap, Recipe};
//! use psmcfs::device::{Device, FormatOptions, LogicalBlock};
//! use psmcfs::medium::Access;
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("chip.img");
//! let map = DefectMap::generated(Levels::new(4)?, Recipe::new(0.01, DefectKind::Mixed))?;
//! let device = Device::format(&path, &FormatOptions::new(1 << 20, map))?;
//! device.write(LogicalBlock(3), &[7; 4096])?;
//! device.commit()?;
//! drop(device);
//!
//! let mut data = [0; 4096];
//! Device::open(&path, Access::ReadOnly)?.read(LogicalBlock(3), &mut data)?;
//! assert_eq!(data, [7; 4096]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod access;
mod allocator;
mod bad_blocks;
mod block_map;
pub(crate) mod bytes;
mod coder_pool;
mod commit;
mod commit_log;
mod damage;
mod entry;
mod error;
mod executor;
mod format;
#[cfg(test)]
pub(crate) mod fuzzing;
mod health;
mod preallocation;
mod retry;
mod scrub;
#[cfg(test)]
mod seeded_executor;
mod settings;
mod store;
mod table;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod wear_levelling;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use parking_lot::{Mutex, RwLock};

pub(crate) use self::access::{Content, Staged};
use self::allocator::Allocator;
use self::bad_blocks::BadBlockTable;
use self::block_map::BlockMap;
pub(crate) use self::block_map::{ASSURED_STEP, PendingWrites, RUN_BLOCKS};
pub(crate) use self::coder_pool::start_coders;
use self::commit::Committer;
use self::commit_log::{CommitLog, Counters};
pub use self::entry::LogicalBlock;
pub(crate) use self::entry::Mirror;
pub use self::error::Error;
pub(crate) use self::error::Result;
use self::executor::Executor;
pub use self::format::FormatOptions;
pub(crate) use self::retry::{Remedy, until_room};
pub(crate) use self::scrub::Scan;
use self::settings::Settings;
pub(crate) use self::settings::{ExpectedDrift, Purpose};
pub(crate) use self::store::Staging;
use self::store::Store;
use self::wear_levelling::WearLeveller;
use crate::code::block::{BlockCode, CodeName, Ladder};
use crate::medium::{Access, Medium, PhysicalBlock};

/// An open device, for any number of threads. Dropping it loses what was not committed.
pub struct Device {
    store: Arc<Store>,
    settings: Settings,
    /// What was found wrong on opening.
    losses: Losses,
    /// Whether the commit log has a place for another record. If not, no change is accepted.
    can_commit: AtomicBool,
    // Each part owns its state. Their locks are taken in this order.
    /// Held alone by a write that has to commit first, so that no other takes the room made.
    writers: RwLock<()>,
    committer: Mutex<Committer>,
    map: BlockMap,
    leveller: WearLeveller,
    allocator: Allocator,
    corrections: Mutex<Counters>,
}

/// Damage to the device's own structures, as found on opening.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Losses {
    /// No copy is left of some part of the block map.
    pub(crate) has_map_part_lost: bool,
    /// The tables have lost something that costs no data.
    pub(crate) has_bad_table_copy: bool,
    pub(crate) has_latest_commit_lost: bool,
}

impl Device {
    /// Opens an image as of its latest commit. After a crash that needs no repair.
    pub fn open(path: impl AsRef<Path>, access: Access) -> Result<Self> {
        Self::open_on(Medium::open(path, access)?)
    }

    pub(crate) fn open_on(medium: Medium) -> Result<Self> {
        let device = Self::on(medium)?;
        if device.losses.has_latest_commit_lost {
            return Err(Error::LatestCommitLost);
        }
        Ok(device)
    }

    /// Opens the latest commit that is left, whatever the [`losses`](Self::losses).
    pub(crate) fn on(medium: Medium) -> Result<Self> {
        Self::with_executor(medium, coder_pool::shared())
    }

    fn with_executor(medium: Medium, executor: Arc<dyn Executor>) -> Result<Self> {
        let (settings, ladder) = Settings::read(medium.datasheet()).ok_or(Error::NoDevice)?;
        let store = Store::new(medium, ladder, settings.volume_id).with_executor(executor);
        let log = CommitLog::find(&store)?;
        Self::assemble(store, settings, log)
    }

    fn assemble(store: Store, settings: Settings, mut log: CommitLog) -> Result<Self> {
        let (store, record) = (Arc::new(store), log.latest().clone());
        let allocator = Allocator::new(Arc::clone(&store), record.allocation_cursors);
        log.claim_blocks(&allocator);
        let (map, of_map) = BlockMap::load(settings.blocks(), &record, &store, &allocator)?;
        let (bad_blocks, of_bad) = BadBlockTable::load(record.retired_root, &store, &allocator)?;
        let is_writable = !store.medium.is_read_only();
        if is_writable && !record.is_superseded {
            log.seal(&store).unwrap_or_else(|it| log::warn!("cannot seal the last commit: {it}"));
        }
        Ok(Self {
            settings,
            losses: Losses {
                has_map_part_lost: of_map.has_lost_node,
                has_bad_table_copy: of_map.has_bad_copy
                    || of_bad.has_bad_copy
                    || of_bad.has_lost_node,
                has_latest_commit_lost: record.is_superseded,
            },
            can_commit: AtomicBool::new(is_writable && log.has_place(&store)),
            writers: RwLock::new(()),
            committer: Mutex::new(Committer::new(log, bad_blocks)),
            map,
            leveller: WearLeveller::new(record.levelling_cursor),
            allocator,
            corrections: Mutex::new(record.counters),
            store,
        })
    }

    /// The number of logical blocks. All can be in use at once.
    pub fn blocks(&self) -> u64 {
        self.settings.blocks()
    }

    pub(crate) fn size_bytes(&self) -> u64 {
        self.settings.size_bytes
    }

    pub(crate) fn drift(&self) -> ExpectedDrift {
        self.settings.drift.unwrap_or(ExpectedDrift::NONE)
    }

    pub(crate) fn purpose(&self) -> Purpose {
        self.settings.purpose
    }

    /// The version that the image was made with. Nothing of a later one may be written to it.
    pub(crate) fn format_version(&self) -> u32 {
        self.medium().format_version()
    }

    pub(crate) fn volume_id(&self) -> u64 {
        self.settings.volume_id
    }

    pub(crate) fn losses(&self) -> Losses {
        self.losses
    }

    /// The chip beneath. Programming it goes behind the device's back, and ruins that block.
    pub fn medium(&self) -> &Medium {
        &self.store.medium
    }

    /// The code that every block goes through, raw user data apart. Where blocks differ, it is one
    /// of their codes.
    pub fn code(&self) -> &BlockCode {
        &self.ladder().codes()[0]
    }

    /// The code that this block goes through, raw user data apart; `None` past the medium's end.
    pub fn code_at(&self, block: PhysicalBlock) -> Option<&BlockCode> {
        (block.0 < self.medium().blocks()).then(|| self.store.code(block))
    }

    pub(crate) fn ladder(&self) -> &Ladder {
        &self.store.ladder
    }

    /// What user data goes through.
    pub(crate) fn code_name(&self) -> CodeName {
        if self.settings.stores_raw { CodeName::None } else { self.code().name() }
    }

    /// Where the block is now; `None` if it is not stored.
    pub fn locate(&self, block: LogicalBlock) -> Option<PhysicalBlock> {
        self.map.lock().get(block).place()
    }

    pub(crate) fn is_read_only(&self) -> bool {
        self.store.medium.is_read_only()
    }

    fn check_writable(&self) -> Result<()> {
        if self.is_read_only() { Err(Error::ReadOnly) } else { Ok(()) }
    }
}

impl std::fmt::Debug for Device {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.settings.fmt(formatter)
    }
}
