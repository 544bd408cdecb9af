//! Moves that change no contents: rewriting corrected blocks, and levelling wear.
//! They are safe between any two steps of the layer above, and never commit.

use super::entry::{Entry, Kind};
use super::error::{Error, Result};
use super::space::Claim;
use super::store::Reading;
use super::table::LEAF_WORDS;
use super::{Device, LogicalBlock};
use crate::code::block::{BLOCK_BYTES, Block, Scrutiny};
use crate::medium::PhysicalBlock;

/// One commit's levelling moves no more blocks than this.
const MOST_MOVES: u64 = 4096;

impl Device {
    /// Stores the block anew, in `wanted` if that is free, unless the block has changed since it
    /// was read. Tells whether it did.
    fn relocate(
        &self,
        block: LogicalBlock,
        old: Entry,
        data: &Block,
        wanted: Option<PhysicalBlock>,
    ) -> Result<bool> {
        self.check_writable()?;
        if !self.reserve_for_upkeep(1) {
            return Err(Error::NoSpare);
        }
        let new = self.place_one(data, old.kind(), Claim::Spare, wanted)?;
        let mut books = self.books.lock();
        if books.entry(block) != old {
            self.abandon([new]);
            return Ok(false);
        }
        books.set_entry(block, new);
        Ok(true)
    }

    /// Rewrites a block that was read with `cells` wrong cells.
    pub(super) fn heal(
        &self,
        block: LogicalBlock,
        old: Entry,
        data: &Block,
        cells: u32,
    ) -> Result<()> {
        if self.relocate(block, old, data, None)? {
            self.count_correction(cells);
        }
        Ok(())
    }

    pub(super) fn count_correction(&self, cells: u32) {
        let counters = &mut self.books.lock().counters;
        counters.corrected_blocks = counters.corrected_blocks.saturating_add(1);
        counters.corrected_cells = counters.corrected_cells.saturating_add(cells.into());
    }

    /// How far a block's wear may lag behind that of the free ones. Levelling costs about one write
    /// in this many, and leaves about this many of each block's writes unused.
    fn tolerated_lag(&self) -> u32 {
        let endurance = self.store.medium.datasheet().endurance;
        endurance.map_or(16, |endurance| (endurance.mean_writes.isqrt() / 3).clamp(2, 16))
    }

    /// Moves cold data from blocks that have had few writes to the free ones that have had most.
    /// The effort follows the writes since the last time. Tells whether anything moved.
    pub(super) fn level_wear(&self) -> Result<bool> {
        let writes = std::mem::take(&mut self.books.lock().writes_since_levelling).min(MOST_MOVES);
        let mut targets = self.free_blocks_by_wear(writes)?;
        let typical = targets.get(targets.len() / 2).map_or(0, |&(wear, _)| wear);
        let Some(cold_below) = typical.checked_sub(self.tolerated_lag()) else { return Ok(false) };
        let is_cold = |entry: Entry| match entry.place() {
            Some(place) => Ok(self.store.medium.wear(place)? < cold_below),
            None => Ok(false),
        };
        let moves = writes.min(self.space.lock().spendable() / 2).min(targets.len() as u64 / 2);
        targets.drain(..targets.len() - moves as usize);
        let (mut has_moved, mut data) = (false, [0; BLOCK_BYTES]);
        for _ in 0..(8 * writes).min(self.blocks()) {
            let guard = self.readers.read();
            let Some(&(_, target)) = targets.last() else { break };
            let Some((block, entry)) = self.next_for_levelling() else { break };
            if block.0.is_multiple_of(LEAF_WORDS) {
                has_moved |= self.dirty_if_cold(block.0 / LEAF_WORDS, is_cold)?;
            }
            // Raw data would come back with the damage of two places.
            if entry.kind() == Kind::Raw
                || !is_cold(entry)?
                || self.store.get_one(entry, Scrutiny::Data, &mut data)? == Reading::Unreadable
            {
                continue;
            }
            drop(guard);
            // Metadata goes its mirror's way, to stay apart from its other copy.
            let wanted = (entry.kind() == Kind::Data).then_some(target);
            match self.relocate(block, entry, &data, wanted) {
                Err(Error::NoSpare) => break,
                moved => has_moved |= moved?,
            }
            targets.pop();
        }
        Ok(has_moved)
    }

    /// Enough of the blocks that are next in turn to choose `moves` from, least worn first.
    fn free_blocks_by_wear(&self, moves: u64) -> Result<Vec<(u32, PhysicalBlock)>> {
        let upcoming = self.space.lock().upcoming(if moves == 0 { 0 } else { 32 + 4 * moves });
        let with_wear = |place| Ok((self.store.medium.wear(place)?, place));
        let mut blocks = upcoming.into_iter().map(with_wear).collect::<Result<Vec<_>>>()?;
        blocks.sort_unstable();
        Ok(blocks)
    }

    /// Walks round the logical blocks, passing over leaves of the map that are empty.
    fn next_for_levelling(&self) -> Option<(LogicalBlock, Entry)> {
        let mut books = self.books.lock();
        let mut block = books.levelling_cursor % self.blocks();
        if block.is_multiple_of(LEAF_WORDS) {
            block =
                books.map.next_leaf(block / LEAF_WORDS).or(books.map.next_leaf(0))? * LEAF_WORDS;
        }
        books.levelling_cursor = block + 1;
        Some((LogicalBlock(block), books.entry(LogicalBlock(block))))
    }

    /// A leaf of the map moves by being stored again in the next commit.
    fn dirty_if_cold(&self, leaf: u64, is_cold: impl Fn(Entry) -> Result<bool>) -> Result<bool> {
        let [first, second, ..] = self.books.lock().map.copies_of(0, leaf);
        let moves = (is_cold(first)? || is_cold(second)?) && self.reserve_for_upkeep(1);
        if moves {
            self.books.lock().map.node_mut(0, leaf);
        }
        Ok(moves)
    }
}
