//! The block map: where each logical block is stored.
//!
//! Invariant: the stored root and the journal together give the map as it is in memory, unless the
//! journal has overflowed. No entry changes before the allocator has promised the room to commit
//! it. A block that an entry no longer points to stays taken until a commit without it is durable
//! and every read that looked it up has ended.

mod journal;
mod pending_writes;

use std::ops::Range;

use parking_lot::{Mutex, MutexGuard, RwLock, RwLockReadGuard};

use self::journal::Journal;
pub(crate) use self::pending_writes::{ASSURED_STEP, PendingWrites, RUN_BLOCKS};
use super::allocator::{Allocator, Claim};
use super::commit_log::{Change, Record};
use super::entry::{Entry, LogicalBlock};
use super::error::{Error, Result};
use super::store::Store;
use super::table::{Copies, Damage, NodeId, Table, TableKind};
use crate::code::block::Block;
use crate::medium::PhysicalBlock;

pub(super) struct BlockMap {
    /// Held shared from looking a block up until it has been read, and taken before `entries`.
    readers: RwLock<()>,
    entries: Mutex<Entries>,
}

pub(super) struct Entries {
    table: Table,
    journal: Journal,
    /// Stale nodes have been dirtied, and are not stored yet.
    is_refreshing: bool,
    used_blocks: u64,
    /// Data blocks that have been replaced since the last commit began.
    replaced: Vec<PhysicalBlock>,
    /// The most that has been reserved since then.
    demand: PendingWrites,
    /// How many blocks the layer above has written, and how many changes it has made in all.
    writes: u64,
    changes: u64,
}

/// The map as one commit holds it.
pub(super) struct Snapshot {
    pub(super) root: Copies,
    pub(super) journal: Vec<Change>,
    /// The blocks that earlier snapshots need, and this one does not.
    pub(super) replaced: Vec<PhysicalBlock>,
}

impl BlockMap {
    /// Claims every block that the map leads to. An entry whose block is not free cannot be right,
    /// and is marked as lost.
    pub(super) fn load(
        blocks: u64,
        record: &Record,
        store: &Store,
        allocator: &Allocator,
    ) -> Result<(Self, Damage)> {
        let mut table = Table::new(blocks, TableKind::Entries);
        let mut journal = Journal::new(store.medium.format_version());
        let damage = table.load(record.map_root, store, allocator)?;
        if table.is_dirty() {
            journal.overflow();
        }
        for change in record.journal.iter().filter(|change| change.block < blocks) {
            *table.word_mut(change.block) = change.entry.0;
            journal.note(Change { is_new: false, ..*change });
        }
        let (mut used_blocks, mut impossible) = (0, Vec::new());
        for (run, word) in table.runs() {
            used_blocks += run.end - run.start;
            if Entry(word).place().is_some_and(|place| !allocator.claim(place)) {
                impossible.push(run.start);
            }
        }
        for block in impossible {
            *table.word_mut(block) = Entry::LOST.0;
            journal.overflow();
        }
        allocator.renew_promise(ASSURED_STEP.blocks(&table));
        let (is_refreshing, replaced, demand, writes, changes) = Default::default();
        let entries = Entries {
            table,
            journal,
            is_refreshing,
            used_blocks,
            replaced,
            demand,
            writes,
            changes,
        };
        Ok((Self { readers: RwLock::new(()), entries: Mutex::new(entries) }, damage))
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Entries> {
        self.entries.lock()
    }

    /// While the guard lives, no place that is looked up is reused.
    pub(super) fn pin(&self) -> RwLockReadGuard<'_, ()> {
        self.readers.read()
    }

    pub(super) fn wait_for_readers(&self) {
        drop(self.readers.write());
    }

    /// Stores the block anew, in `wanted` if that is free, unless the block has changed since it
    /// was read. Tells whether it did. This is safe between any two steps of the layer above.
    pub(super) fn relocate(
        &self,
        allocator: &Allocator,
        (block, old): (LogicalBlock, Entry),
        data: &Block,
        wanted: Option<PhysicalBlock>,
    ) -> Result<bool> {
        let new = allocator.place_one(data, old.kind(), Claim::Spare, wanted)?;
        let mut entries = self.lock();
        let is_current = entries.get(block) == old;
        if is_current && allocator.promise(entries.demand.and_a_run().blocks(&entries.table)) {
            entries.set(block.0, new);
            return Ok(true);
        }
        allocator.abandon([new], None);
        if is_current {
            allocator.note_starvation();
            return Err(Error::NoSpare);
        }
        Ok(false)
    }
}

impl Entries {
    pub(super) fn table(&self) -> &Table {
        &self.table
    }

    pub(super) fn used_blocks(&self) -> u64 {
        self.used_blocks
    }

    pub(super) fn writes(&self) -> u64 {
        self.writes
    }

    /// It rises whenever the layer above changes something.
    pub(super) fn changes(&self) -> u64 {
        self.changes
    }

    pub(super) fn get(&self, block: LogicalBlock) -> Entry {
        if block.0 < self.table.length() { Entry(self.table.get(block.0)) } else { Entry::LOST }
    }

    /// Whether the next commit is sure of room for `demand`.
    pub(super) fn reserve(&mut self, allocator: &Allocator, demand: PendingWrites) -> bool {
        let is_granted = allocator.promise(demand.blocks(&self.table));
        if is_granted {
            self.demand = self.demand.max(demand);
        } else {
            allocator.note_starvation();
        }
        is_granted
    }

    /// Whether it is sure of this many blocks beside what the map needs.
    pub(super) fn reserve_beside(&self, allocator: &Allocator, blocks: u64) -> bool {
        allocator.promise(PendingWrites::default().blocks(&self.table) + blocks)
    }

    fn set(&mut self, block: u64, entry: Entry) {
        assert!(block < self.table.length(), "block {block} is past the end");
        let old = Entry(std::mem::replace(self.table.word_mut(block), entry.0));
        self.journal.note(Change { block, entry, is_new: true });
        self.replaced.extend(old.place());
        self.used_blocks += u64::from(entry != Entry::EMPTY);
        self.used_blocks -= u64::from(old != Entry::EMPTY);
    }

    pub(super) fn install(&mut self, writes: impl Iterator<Item = (LogicalBlock, Entry)>) {
        for (block, entry) in writes {
            self.set(block.0, entry);
            self.writes += 1;
            self.changes += 1;
        }
    }

    /// Gives those of `blocks` that are in use an entry without a place.
    pub(super) fn replace_used(&mut self, mut blocks: Range<u64>, marker: Entry) {
        while let Some(piece) = self.table.first_piece(blocks.clone()) {
            if let Some(node) = piece.absent {
                self.table.fill_absent(node, marker);
                self.journal.overflow();
                if marker == Entry::EMPTY {
                    self.used_blocks -= piece.words.end - piece.words.start;
                }
            } else {
                let used: Vec<u64> = self.table.runs_of(&piece).flat_map(|(run, _)| run).collect();
                used.into_iter().for_each(|block| self.set(block, marker));
            }
            self.changes += 1;
            blocks.start = piece.words.end;
        }
    }

    /// Has a commit store the node anew, once there is room.
    pub(super) fn mark_stale(&mut self, node: NodeId) {
        self.table.mark_stale(node);
    }

    /// How many nodes wait for that, at least.
    pub(super) fn stale_nodes(&self) -> usize {
        self.table.stale_nodes() + usize::from(self.is_refreshing)
    }

    /// Fixes what a commit holds, and ends its promises. The nodes are stored if the journal
    /// cannot do without, or if a `checkpoint` is asked for and finds room.
    pub(super) fn snapshot(&mut self, allocator: &Allocator, checkpoint: bool) -> Result<Snapshot> {
        let has_room =
            |table: &Table| allocator.promise(PendingWrites::default().and_a_run().blocks(table));
        self.is_refreshing |= self.table.dirty_stale(has_room);
        let mut replaced = Vec::new();
        if checkpoint || self.is_refreshing || self.journal.has_overflowed() {
            match self.table.save(allocator) {
                Err(Error::NoSpare) if !self.journal.has_overflowed() => {}
                saved => {
                    replaced = saved?;
                    self.journal.clear();
                    self.is_refreshing = false;
                }
            }
        }
        replaced.append(&mut self.replaced);
        self.demand = PendingWrites::default();
        allocator.renew_promise(ASSURED_STEP.blocks(&self.table));
        Ok(Snapshot { root: self.table.root(), journal: self.journal.take(), replaced })
    }

    /// The physical blocks that the map holds or leads to.
    #[cfg(test)]
    pub(super) fn blocks_held(&self) -> usize {
        let data = self.table.runs().filter(|&(_, word)| Entry(word).place().is_some()).count();
        data + self.table.blocks_held() + self.replaced.len()
    }
}
