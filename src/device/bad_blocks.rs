//! The bad block table: a bit for each physical block that has been retired.
//!
//! Invariant: it lists only blocks that the code did not serve. It may lag behind, since a block
//! that it misses is just tried and retired again. So it is stored only with room to spare.

use std::collections::BTreeSet;

use super::allocator::Allocator;
use super::error::Result;
use super::store::Store;
use super::table::{Copies, Damage, LEAF_WORDS, Table, TableKind};
use crate::medium::PhysicalBlock;

/// One commit records the retired blocks of no more leaves than this.
const MOST_LEAVES: usize = 8;
const LEAF_BLOCKS: u64 = 64 * LEAF_WORDS;

pub(super) struct BadBlockTable {
    pub(super) table: Table,
    /// Retired, and not yet in the table.
    waiting: BTreeSet<PhysicalBlock>,
}

impl BadBlockTable {
    pub(super) fn empty(blocks: u64) -> Self {
        Self { table: Table::new(blocks.div_ceil(64), TableKind::Bits), waiting: BTreeSet::new() }
    }

    pub(super) fn load(
        root: Copies,
        store: &Store,
        allocator: &Allocator,
    ) -> Result<(Self, Damage)> {
        let mut loaded = Self::empty(store.medium.blocks());
        let damage = loaded.table.load(root, store, allocator)?;
        loaded.blocks(allocator).for_each(|block| allocator.claim_retired(block));
        Ok((loaded, damage))
    }

    /// All that have been retired so far.
    pub(super) fn blocks(&mut self, allocator: &Allocator) -> impl Iterator<Item = PhysicalBlock> {
        self.waiting.extend(allocator.take_newly_retired());
        let stored = self.table.runs().flat_map(|(words, word)| {
            let bits = (0..64).filter(move |bit| word >> bit & 1 == 1);
            bits.map(move |bit| PhysicalBlock(words.start * 64 + bit))
        });
        stored.chain(self.waiting.iter().copied())
    }

    pub(super) fn is_behind(&mut self, allocator: &Allocator) -> bool {
        self.waiting.extend(allocator.take_newly_retired());
        !self.waiting.is_empty() || self.table.is_dirty() || self.table.stale_nodes() > 0
    }

    /// Stores as much as `promise` finds further blocks for. Gives the blocks that it replaced.
    pub(super) fn save(
        &mut self,
        allocator: &Allocator,
        promise: impl Fn(u64) -> bool,
    ) -> Result<Vec<PhysicalBlock>> {
        if !self.is_behind(allocator) || !promise(self.table.blocks_to_save(MOST_LEAVES as u64)) {
            return Ok(Vec::new());
        }
        for _ in 0..MOST_LEAVES {
            let Some(first) = self.waiting.first() else { break };
            let later =
                self.waiting.split_off(&PhysicalBlock((first.0 + 1).next_multiple_of(LEAF_BLOCKS)));
            for block in std::mem::replace(&mut self.waiting, later) {
                *self.table.word_mut(block.0 / 64) |= 1 << (block.0 % 64);
            }
        }
        self.table.dirty_stale(|table| promise(table.blocks_to_save(1)));
        self.table.save(allocator)
    }
}
