//! Static wear levelling. The allocator's round of the medium evens out the free blocks; this moves
//! cold data off blocks that lag behind, so that they join that round.
//!
//! Invariant: it changes no contents, never commits, and uses no room that a commit was promised.

use parking_lot::Mutex;

use super::allocator::Allocator;
use super::block_map::BlockMap;
use super::entry::{Entry, Kind, LogicalBlock};
use super::error::{Error, Result};
use super::store::{Reading, Store};
use super::table::{LEAF_WORDS, NodeId};
use crate::code::block::{BLOCK_BYTES, Verify};
use crate::medium::{Medium, PhysicalBlock};

/// One commit's levelling moves no more blocks than this.
const MOST_MOVES: u64 = 4096;

pub(super) struct WearLeveller {
    progress: Mutex<Progress>,
}

struct Progress {
    /// The logical block that is looked at next.
    cursor: u64,
    /// The block map's count of writes when levelling last ran.
    writes_seen: u64,
}

impl WearLeveller {
    pub(super) fn new(cursor: u64) -> Self {
        Self { progress: Mutex::new(Progress { cursor, writes_seen: 0 }) }
    }

    pub(super) fn cursor(&self) -> u64 {
        self.progress.lock().cursor
    }

    /// Moves cold data from blocks that have had few writes to the free ones that have had most.
    /// The effort follows the writes since the last time. Tells whether anything moved.
    pub(super) fn run(&self, store: &Store, allocator: &Allocator, map: &BlockMap) -> Result<bool> {
        let (writes, blocks) = {
            let entries = map.lock();
            let seen = std::mem::replace(&mut self.progress.lock().writes_seen, entries.writes());
            ((entries.writes() - seen).min(MOST_MOVES), entries.table().length())
        };
        let mut targets = free_blocks_by_wear(&store.medium, allocator, writes)?;
        let typical = targets.get(targets.len() / 2).map_or(0, |&(wear, _)| wear);
        let cold_below = typical.saturating_sub(tolerated_lag(&store.medium));
        if cold_below == 0 {
            return Ok(false);
        }
        let is_cold = |entry: Entry| match entry.place() {
            Some(place) => Result::Ok(store.medium.wear(place)? < cold_below),
            None => Ok(false),
        };
        let moves = writes.min(allocator.spendable() / 2).min(targets.len() as u64 / 2);
        targets.drain(..targets.len() - moves as usize);
        let (mut has_moved, mut data) = (false, [0; BLOCK_BYTES]);
        for _ in 0..(8 * writes).min(blocks) {
            let pin = map.pin();
            let Some(&(_, target)) = targets.last() else { break };
            let Some((block, entry, enters_leaf)) = self.advance(map) else { break };
            if enters_leaf {
                let (mut entries, leaf) = (map.lock(), NodeId::holding(0, block.0));
                let [first, second, ..] = entries.table().copies_of(leaf);
                if is_cold(first)? || is_cold(second)? {
                    entries.mark_stale(leaf);
                    has_moved = true;
                }
            }
            // Raw data would come back with the damage of two places.
            if entry.kind() == Kind::Raw
                || !is_cold(entry)?
                || store.get_one(entry, Verify::Data, &mut data)? == Reading::Unreadable
            {
                continue;
            }
            drop(pin);
            // Metadata goes its mirror's way, to stay apart from its other copy.
            let wanted = (entry.kind() == Kind::Data).then_some(target);
            match map.relocate(allocator, (block, entry), &data, wanted) {
                Err(Error::NoSpare) => break,
                moved => has_moved |= moved?,
            }
            targets.pop();
        }
        Ok(has_moved)
    }

    /// Walks round the logical blocks that are in use, and tells when it enters a leaf of the map.
    fn advance(&self, map: &BlockMap) -> Option<(LogicalBlock, Entry, bool)> {
        let (entries, mut progress) = (map.lock(), self.progress.lock());
        let (table, start) = (entries.table(), progress.cursor % entries.table().length());
        let piece =
            (table.first_piece(start..table.length())).or_else(|| table.first_piece(0..start))?;
        let block = LogicalBlock(piece.words.start);
        progress.cursor = if piece.absent.is_some() { piece.words.end } else { block.0 + 1 };
        let enters_leaf = block.0 < start || start <= block.0 - block.0 % LEAF_WORDS;
        Some((block, entries.get(block), enters_leaf))
    }
}

/// How far a block's wear may lag behind that of the free ones. Levelling costs about one write in
/// this many, and leaves about this many of each block's writes unused.
fn tolerated_lag(medium: &Medium) -> u32 {
    let endurance = medium.datasheet().endurance;
    endurance.map_or(16, |endurance| (endurance.mean_writes.isqrt() / 3).clamp(2, 16))
}

/// Enough of the blocks that are next in turn to choose `moves` from, least worn first.
fn free_blocks_by_wear(
    medium: &Medium,
    allocator: &Allocator,
    moves: u64,
) -> Result<Vec<(u32, PhysicalBlock)>> {
    let upcoming = allocator.upcoming(if moves == 0 { 0 } else { 32 + 4 * moves });
    let with_wear = |place| Ok((medium.wear(place)?, place));
    let mut blocks = upcoming.into_iter().map(with_wear).collect::<Result<Vec<_>>>()?;
    blocks.sort_unstable();
    Ok(blocks)
}
