//! Commits, and the room that they need.
//!
//! A commit stores the changed parts of the block map, flushes, writes a record that points to the
//! new map, and flushes again. Until then no block that the previous record leads to is written, so
//! a crash at any point leaves one of the two whole.

use parking_lot::MutexGuard;

use super::Device;
use super::entry::{Kind, Mirror};
use super::error::{Error, Result};
use super::journal::Journal;
use super::record::Record;
use super::space::Claim;
use super::table::{LEAF_WORDS, Table};

/// Room for changes to the map is reserved in runs of up to this many blocks.
pub(crate) const RUN_BLOCKS: u64 = LEAF_WORDS;

/// A step of this many metadata blocks and runs always has room after a commit.
pub(super) const ASSURED_STEP: Demand = Demand { metadata_blocks: 300, runs: 64 };

/// What the layer above means to write before the next commit.
#[derive(Clone, Copy, Default)]
pub(super) struct Demand {
    metadata_blocks: u64,
    runs: u64,
}

impl Demand {
    /// The physical blocks that this demand and the commit take together.
    pub(super) fn blocks(self, map: &Table) -> u64 {
        /// Commit records, and the table of retired blocks.
        const BOOKKEEPING: u64 = 16;
        let changes = self.metadata_blocks + 2 * self.runs;
        let blocks = self.metadata_blocks + map.blocks_to_save(changes) + BOOKKEEPING;
        // Even a block that has been tried can fail for some data.
        blocks + blocks / 8
    }
}

/// A commit whose contents are fixed, and which has yet to become durable.
#[must_use]
pub(crate) struct Commit<'a> {
    device: &'a Device,
    journal: MutexGuard<'a, Journal>,
    record: Record,
    /// How many of the map's and the retired table's superseded blocks this commit frees.
    freed: [usize; 2],
    changes: u64,
}

impl Device {
    /// Whether a commit is sure to find room after this many more metadata blocks are written and
    /// runs of up to [`RUN_BLOCKS`] change. If not, commit and ask again.
    pub(crate) fn reserve(&self, metadata_blocks: u64, touched_runs: u64) -> bool {
        let mut books = self.books.lock();
        let demand = Demand { metadata_blocks, runs: touched_runs };
        let is_granted = self.promise(demand.blocks(&books.map));
        if is_granted {
            books.demand.metadata_blocks = books.demand.metadata_blocks.max(metadata_blocks);
            books.demand.runs = books.demand.runs.max(touched_runs);
        }
        is_granted
    }

    /// Reserves for changes of the device's own, on top of what the layer above was granted.
    pub(super) fn reserve_for_upkeep(&self, runs: u64) -> bool {
        let books = self.books.lock();
        self.promise(Demand { runs: books.demand.runs + runs, ..books.demand }.blocks(&books.map))
    }

    /// Makes all that was written and discarded durable, at once.
    pub fn commit(&self) -> Result<()> {
        self.begin_commit()?.finish()
    }

    /// Fixes what the commit holds. Writes may go on while it is finished.
    pub(crate) fn begin_commit(&self) -> Result<Commit<'_>> {
        let journal = self.journal.lock();
        let mut guard = self.books.lock();
        let books = &mut *guard;
        if !self.is_read_only() {
            self.save(&mut books.map)?;
            for block in std::mem::take(&mut self.space.lock().newly_retired) {
                books.retire(block);
            }
            self.save(&mut books.retired)?;
        }
        books.demand = Demand::default();
        let mut space = self.space.lock();
        space.promised = ASSURED_STEP.blocks(&books.map);
        let record = Record {
            map_root: books.map.root,
            retired_root: books.retired.root,
            allocation_cursors: space.cursors(),
            levelling_cursor: books.levelling_cursor,
            counters: books.counters,
            ..Record::default()
        };
        let freed = [&books.map, &books.retired].map(|table| table.superseded.len());
        Ok(Commit { device: self, journal, record, freed, changes: books.changes })
    }

    /// The last commit. It leaves a record that the next mount finds without following a chain.
    pub(crate) fn close(&self) -> Result<()> {
        if self.is_read_only() {
            return Ok(());
        }
        match self.commit_for_good() {
            Err(Error::NoSpare) if !self.has_uncommitted_changes() => {
                log::warn!("the medium is worn out; its contents are as they were");
                Ok(())
            }
            outcome => outcome,
        }
    }

    fn has_uncommitted_changes(&self) -> bool {
        let books = self.books.lock();
        books.changes != books.committed_changes
    }

    fn commit_for_good(&self) -> Result<()> {
        let mut commit = self.begin_commit()?;
        commit.journal.wants_anchor |= commit.has_changes() || !commit.journal.is_anchored();
        commit.make_durable()?;
        if self.level_wear()? {
            self.journal.lock().wants_anchor = true;
            self.begin_commit()?.make_durable()?;
        }
        Ok(self.store.medium.flush()?)
    }
}

impl Commit<'_> {
    pub(crate) fn finish(self) -> Result<()> {
        let device = self.device;
        self.make_durable()?;
        // Now is when there are free blocks. The commit stands whether or not this works.
        if let Err(error) = device.level_wear() {
            log::warn!("cannot level wear: {error}");
        }
        Ok(())
    }

    fn has_changes(&self) -> bool {
        let contents = |record: &Record| (record.map_root, record.retired_root, record.counters);
        contents(&self.record) != contents(&self.journal.latest)
    }

    fn make_durable(mut self) -> Result<()> {
        let device = self.device;
        if device.is_read_only() {
            return Ok(());
        }
        let mut freed = Vec::new();
        if self.has_changes() || self.journal.wants_anchor {
            device.store.medium.flush()?;
            let next_place = |mirror| {
                let tried = device.take_tried(mirror);
                tried.or_else(|| device.space.lock().take(Kind::Metadata(mirror), Claim::Promised))
            };
            let next = Mirror::BOTH.into_iter().filter_map(next_place).collect();
            freed = self.journal.append(&device.store, self.record, next)?;
        }
        {
            let mut books = device.books.lock();
            books.committed_changes = self.changes;
            freed.extend(books.map.superseded.drain(..self.freed[0]));
            freed.extend(books.retired.superseded.drain(..self.freed[1]));
        }
        if !freed.is_empty() {
            // Reads that began before these blocks were superseded must end before they are reused.
            drop(device.readers.write());
        }
        let mut space = device.space.lock();
        freed.append(&mut space.passed_over);
        space.release(freed);
        Ok(())
    }
}
