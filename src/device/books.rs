//! What a commit stores, as it is now: the block map, the retired blocks, and a few counts.

use std::ops::Range;

use super::LogicalBlock;
use super::commit::Demand;
use super::entry::Entry;
use super::record::{Counters, Record};
use super::space::Space;
use super::table::{LEAF_WORDS, Table};
use crate::medium::PhysicalBlock;

pub(super) struct Books {
    /// An [`Entry`] for each logical block.
    pub(super) map: Table,
    /// A bit for each physical block.
    pub(super) retired: Table,
    pub(super) used_blocks: u64,
    /// How often the layer above has changed a block.
    pub(super) changes: u64,
    pub(super) committed_changes: u64,
    pub(super) counters: Counters,
    pub(super) demand: Demand,
    pub(super) levelling_cursor: u64,
    pub(super) writes_since_levelling: u64,
}

impl Books {
    pub(super) const TABLES: [fn(&mut Self) -> &mut Table; 2] =
        [|books| &mut books.map, |books| &mut books.retired];

    /// Claims in `space` every block that the tables list. An entry whose block is not free
    /// cannot be right, and is marked as lost.
    pub(super) fn open(mut map: Table, retired: Table, record: &Record, space: &mut Space) -> Self {
        let (mut used_blocks, mut impossible) = (0, Vec::new());
        for (block, word) in map.words() {
            used_blocks += 1;
            if Entry(word).place().is_some_and(|place| !space.claim(place)) {
                impossible.push(block);
            }
        }
        impossible.into_iter().for_each(|block| *map.word_mut(block) = Entry::LOST.0);
        let books = Self {
            map,
            retired,
            used_blocks,
            changes: 0,
            committed_changes: 0,
            counters: record.counters,
            demand: Demand::default(),
            levelling_cursor: record.levelling_cursor,
            writes_since_levelling: 0,
        };
        space.retired = books.retired_blocks().filter(|&block| space.claim(block)).count() as u64;
        books
    }

    pub(super) fn retire(&mut self, block: PhysicalBlock) {
        *self.retired.word_mut(block.0 / 64) |= 1 << (block.0 % 64);
    }

    pub(super) fn retired_blocks(&self) -> impl Iterator<Item = PhysicalBlock> {
        self.retired.words().flat_map(|(index, word)| {
            let bits = (0..64).filter(move |bit| word >> bit & 1 == 1);
            bits.map(move |bit| PhysicalBlock(index * 64 + bit))
        })
    }

    pub(super) fn entry(&self, block: LogicalBlock) -> Entry {
        if block.0 < self.map.length { Entry(self.map.get(block.0)) } else { Entry::LOST }
    }

    pub(super) fn set_entry(&mut self, block: LogicalBlock, entry: Entry) {
        assert!(block.0 < self.map.length, "{block:?} is past the end");
        let old = Entry(std::mem::replace(self.map.word_mut(block.0), entry.0));
        self.map.superseded.extend(old.place());
        self.used_blocks += u64::from(entry != Entry::EMPTY);
        self.used_blocks -= u64::from(old != Entry::EMPTY);
    }

    /// The first of these blocks that is in use, or that is not, at a cost that follows the data.
    pub(super) fn first_in(&self, mut blocks: Range<u64>, in_use: bool) -> Option<LogicalBlock> {
        while let Some(block) = blocks.next().map(LogicalBlock) {
            if (self.entry(block) != Entry::EMPTY) == in_use {
                return Some(block);
            }
            if in_use && !blocks.is_empty() && blocks.start.is_multiple_of(LEAF_WORDS) {
                blocks.start = self.map.next_leaf(blocks.start / LEAF_WORDS)? * LEAF_WORDS;
            }
        }
        None
    }

    pub(super) fn install(&mut self, writes: impl Iterator<Item = (LogicalBlock, Entry)>) {
        for (block, entry) in writes {
            self.set_entry(block, entry);
            self.writes_since_levelling += 1;
            self.changes += 1;
        }
    }
}
