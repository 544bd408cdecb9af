//! Moves that change no contents: rewriting corrected blocks, and levelling wear.
//! They are safe between any two steps of the layer above, and never commit.

use super::entry::{Entry, Kind};
use super::error::{Error, Result};
use super::placing::Claim;
use super::store::Reading;
use super::table::LEAF_WORDS;
use super::{Device, LogicalBlock};
use crate::code::block::{BLOCK_BYTES, Block, Scrutiny};

/// One commit's levelling moves no more blocks than this.
const MOST_MOVES: u64 = 4096;

impl Device {
    /// Stores the block anew, unless it has changed since it was read. Tells whether it did.
    fn relocate(&self, block: LogicalBlock, old: Entry, data: &Block) -> Result<bool> {
        self.check_writable()?;
        if !self.reserve_for_upkeep(1) {
            return Err(Error::NoSpare);
        }
        let new = self.place_all(std::slice::from_ref(data), old.kind(), Claim::Spare)?[0];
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
        if self.relocate(block, old, data)? {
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

    /// Moves cold data off blocks that have had few writes, so that those get their share. The
    /// effort follows the writes since the last time. Tells whether anything moved.
    pub(super) fn level_wear(&self) -> Result<bool> {
        let writes = std::mem::take(&mut self.books.lock().writes_since_levelling);
        let worn = if writes > 0 { self.wear_of_free_blocks()? } else { 0 };
        let mut moves_left = writes.min(MOST_MOVES).min(self.space.lock().spendable() / 2);
        let (mut has_moved, mut data) = (false, [0; BLOCK_BYTES]);
        let mut looks_left = (4 * writes).min(16 * MOST_MOVES).min(self.blocks());
        while looks_left > 0 && moves_left > 0 && worn > self.tolerated_lag() {
            let is_cold = |entry: Entry| -> Result<bool> {
                let Some(place) = entry.place() else { return Ok(false) };
                Ok(self.store.medium.wear(place)?.saturating_add(self.tolerated_lag()) < worn)
            };
            looks_left -= 1;
            let guard = self.readers.read();
            let Some((block, entry)) = self.next_for_levelling() else { break };
            if block.0.is_multiple_of(LEAF_WORDS) {
                has_moved |= self.dirty_if_cold(block.0 / LEAF_WORDS, is_cold)?;
            }
            // Raw data would come back with the damage of two places.
            if entry.kind() == Kind::Raw || !is_cold(entry)? {
                continue;
            }
            let reading = self.store.get_one(entry, Scrutiny::Data, &mut data)?;
            drop(guard);
            match (reading != Reading::Unreadable).then(|| self.relocate(block, entry, &data)) {
                Some(Ok(true)) => (has_moved, moves_left) = (true, moves_left - 1),
                Some(Err(Error::NoSpare)) => break,
                Some(Err(error)) => return Err(error),
                None | Some(Ok(false)) => {}
            }
        }
        Ok(has_moved)
    }

    /// The median wear of the blocks that are next in turn.
    fn wear_of_free_blocks(&self) -> Result<u32> {
        let upcoming = self.space.lock().upcoming(15);
        let wear = upcoming.into_iter().map(|place| self.store.medium.wear(place));
        let mut wear = wear.collect::<std::result::Result<Vec<u32>, _>>()?;
        wear.sort_unstable();
        Ok(wear.get(wear.len() / 2).copied().unwrap_or(0))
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
        let [first, second] = self.books.lock().map.copies_of(0, leaf);
        let moves = (is_cold(first)? || is_cold(second)?) && self.reserve_for_upkeep(1);
        if moves {
            self.books.lock().map.node_mut(0, leaf);
        }
        Ok(moves)
    }
}
