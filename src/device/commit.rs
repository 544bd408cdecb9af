//! Commits: a snapshot of the block map goes into the commit log, and what it replaced is freed.

use std::sync::atomic::Ordering::Relaxed;

use parking_lot::MutexGuard;

use super::Device;
use super::bad_blocks::BadBlockTable;
use super::block_map::{Entries, PendingWrites};
use super::commit_log::{Anchors, CommitLog, Record};
use super::error::{Error, Result};
use super::preallocation::Preallocation;

/// The parts that only a commit changes. One commit at a time holds them.
pub(super) struct Committer {
    pub(super) log: CommitLog,
    pub(super) bad_blocks: BadBlockTable,
    preallocation: Preallocation,
    /// The block map's count of changes as of the latest durable record.
    committed_changes: u64,
    /// The last commit found no room, and had only the device's own repairs to store.
    has_unsaved_repairs: bool,
}

impl Committer {
    pub(super) fn new(log: CommitLog, bad_blocks: BadBlockTable) -> Self {
        let preallocation = Preallocation::default();
        Self { log, bad_blocks, preallocation, committed_changes: 0, has_unsaved_repairs: false }
    }

    /// A worn-out medium fails a commit only if a change of the layer above is at stake.
    fn forgive(&mut self, error: Error, changes: u64) -> Result<()> {
        if !matches!(error, Error::NoSpare) || changes != self.committed_changes {
            return Err(error);
        }
        if !std::mem::replace(&mut self.has_unsaved_repairs, true) {
            log::warn!("the medium is worn out; its contents are as they were");
        }
        Ok(())
    }
}

/// A commit whose contents are fixed, and which has yet to become durable.
#[must_use]
pub(crate) struct Commit<'a> {
    device: &'a Device,
    committer: MutexGuard<'a, Committer>,
    /// `None` if nothing can be written, and nothing has to be.
    record: Option<Record>,
    changes: u64,
}

impl Device {
    /// Whether a commit is sure to find room after `demand` is met. If not, commit and ask again.
    pub(crate) fn reserve(&self, demand: PendingWrites) -> bool {
        self.reserve_in(&mut self.map.lock(), demand)
    }

    /// Whether this many blocks can be reserved, and staged besides, without running short.
    pub(crate) fn has_ample_room_for(&self, blocks: u64) -> bool {
        /// One in the reserve, one to be staged in, and as many again for the writes that follow.
        const BLOCKS_FOR_EACH: u64 = 3;
        self.can_commit.load(Relaxed) && self.allocator.spendable() >= BLOCKS_FOR_EACH * blocks
    }

    pub(super) fn reserve_in(&self, map: &mut Entries, demand: PendingWrites) -> bool {
        self.can_commit.load(Relaxed) && map.reserve(&self.allocator, demand)
    }

    /// Makes all that was written and discarded durable, at once. Callers that wait for one
    /// commit share the next.
    pub fn commit(&self) -> Result<()> {
        self.begin_commit()?.finish()
    }

    /// Fixes what the commit holds. Writes may go on while it is finished.
    pub(crate) fn begin_commit(&self) -> Result<Commit<'_>> {
        self.begin(false)
    }

    fn begin(&self, checkpoint: bool) -> Result<Commit<'_>> {
        let (mut committer, allocator) = (self.committer.lock(), &self.allocator);
        let mut map = self.map.lock();
        let changes = map.changes();
        if self.is_read_only() {
            return Ok(Commit { device: self, committer, record: None, changes });
        }
        // Even with nothing to write: success says that the image holds all that was written.
        self.medium().check_sound()?;
        // The journal and the chain both hold room that a writer is now waiting for.
        let is_starved = allocator.take_starvation();
        if is_starved {
            committer.log.limit_chain(Anchors::of(self.medium().blocks()).assured_chain_blocks());
        }
        match committer.bad_blocks.save(allocator, |blocks| map.reserve_beside(allocator, blocks)) {
            Ok(replaced) => committer.log.hold(replaced),
            Err(error) => log::debug!("cannot store the bad block table yet: {error}"),
        }
        let record = match map.snapshot(allocator, checkpoint || is_starved) {
            Ok(snapshot) => {
                committer.log.hold(snapshot.replaced);
                Some(Record {
                    map_root: snapshot.root,
                    journal: snapshot.journal,
                    retired_root: committer.bad_blocks.table.root(),
                    allocation_cursors: allocator.cursors(),
                    levelling_cursor: self.leveller.cursor(),
                    counters: *self.corrections.lock(),
                    ..Record::default()
                })
            }
            Err(error) => committer.forgive(error, changes).map(|()| None)?,
        };
        Ok(Commit { device: self, committer, record, changes })
    }

    /// The last commit. It leaves a record that the next mount finds without following a chain.
    pub(crate) fn close(&self) -> Result<()> {
        if self.is_read_only() {
            return Ok(());
        }
        self.commit_to_anchors()?;
        // The room that this has made may be what these two were waiting for.
        if self.level_wear()? || self.committer.lock().bad_blocks.is_behind(&self.allocator) {
            self.commit_to_anchors()?;
        }
        Ok(self.medium().flush()?)
    }

    fn commit_to_anchors(&self) -> Result<()> {
        let mut commit = self.begin(true)?;
        let log = &mut commit.committer.log;
        log.limit_chain(0);
        if commit.record.as_ref().is_some_and(|record| log.has_changes(record)) {
            log.request_anchor();
        }
        commit.make_durable()
    }

    fn level_wear(&self) -> Result<bool> {
        self.leveller.run(&self.store, &self.allocator, &self.map)
    }

    /// Whether the last commit was too worn to store the blocks that were corrected or moved.
    pub(crate) fn has_unsaved_repairs(&self) -> bool {
        self.committer.lock().has_unsaved_repairs
    }

    /// Whether the way to the latest commit record lacks a copy, as it may after any crash.
    pub(crate) fn has_degraded_records(&self) -> bool {
        self.committer.lock().log.wants_anchor()
    }

    /// Makes the next commit write fresh records that depend on no earlier one.
    pub(crate) fn renew_records(&self) {
        self.committer.lock().log.request_anchor();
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

    fn make_durable(self) -> Result<()> {
        let Self { device, mut committer, record, changes } = self;
        let Some(record) = record else { return Ok(()) };
        let (store, log) = (&device.store, &mut committer.log);
        let has_changes = log.has_changes(&record);
        let appended = log.append(store, &device.allocator, record);
        if has_changes {
            let has_place = appended.is_ok() && log.has_named_next() || log.has_place(store);
            device.can_commit.store(has_place, Relaxed);
        }
        let freed = match appended {
            Ok(freed) => freed,
            Err(error) => return committer.forgive(error, changes),
        };
        (committer.committed_changes, committer.has_unsaved_repairs) = (changes, false);
        if has_changes {
            committer.preallocation.after_commit(&store.medium, &device.allocator);
        }
        if !freed.is_empty() {
            device.map.wait_for_readers();
            device.allocator.release(freed);
        }
        Ok(())
    }
}
