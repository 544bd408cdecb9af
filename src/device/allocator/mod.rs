//! The allocator: finds blocks a home, retires bad physical blocks, and keeps room for a commit.
//!
//! Invariant: a physical block is free, in the reserve, given up, or has exactly one user, who
//! releases it. Once a promise is granted, the reserve holds that many blocks that the code was
//! seen to serve, and only [`Claim::Promised`] takes them. Bad blocks show only when they are tried,
//! so no count of free ones could promise as much.
//!
//! None of this is stored. It is rebuilt from the tables at each start, and so cannot leak.

mod block_set;
mod pool;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

pub(super) use self::pool::Claim;
use self::pool::FreePool;
use super::entry::{Entry, Kind, Mirror};
use super::error::{Error, Result};
use super::store::Store;
use crate::cell::Defect;
use crate::code::block::Block;
use crate::medium::PhysicalBlock;

/// On a medium that may be bad all over, this many bad blocks in a row send the search leaping.
const FAILURES_BEFORE_LEAPS: u32 = 32;
/// A search ends after this many leaps, or after this many good blocks that fail for its data.
const MOST_FAILURES: u32 = 4096;
/// A listed run that kills this many blocks is passed over as a whole, and not stored as retired.
const LONG_RUN_BLOCKS: u64 = 64;

pub(super) struct Allocator {
    store: Arc<Store>,
    pool: Mutex<FreePool>,
    bad: Mutex<BadBlocks>,
    /// Something has found no room since the last commit began.
    is_starved: AtomicBool,
    /// The last search leapt all over the medium in vain, so the next is kept short.
    is_exhausted: AtomicBool,
}

#[derive(Default)]
struct BadBlocks {
    retired: u64,
    /// Those of the retired that the bad block table has yet to hear of.
    unrecorded: Vec<PhysicalBlock>,
    in_long_runs: u64,
}

/// What a search does after a bad block.
#[derive(PartialEq, Eq)]
enum Search {
    GoesOn,
    Ends,
}

impl Allocator {
    /// With every block free.
    pub(super) fn new(store: Arc<Store>, cursors: [u64; 2]) -> Self {
        let pool = Mutex::new(FreePool::new(store.medium.blocks(), cursors));
        let (bad, is_starved, is_exhausted) = Default::default();
        Self { store, pool, bad, is_starved, is_exhausted }
    }

    /// Marks a block as in use; false if it is already, or does not exist.
    pub(super) fn claim(&self, block: PhysicalBlock) -> bool {
        self.pool.lock().claim(block)
    }

    /// Takes a block that was retired earlier out of use.
    pub(super) fn claim_retired(&self, block: PhysicalBlock) {
        let is_new = self.claim(block);
        self.bad.lock().retired += u64::from(is_new);
    }

    pub(super) fn release(&self, blocks: impl IntoIterator<Item = PhysicalBlock>) {
        self.pool.lock().release(blocks);
    }

    /// Frees stored blocks that nothing points to, because of this `error` if there was one.
    pub(super) fn abandon(&self, entries: impl IntoIterator<Item = Entry>, error: Option<&Error>) {
        let places: Vec<PhysicalBlock> = entries.into_iter().filter_map(Entry::place).collect();
        if let Some(Error::Medium(_)) = error {
            self.store.medium.refund_wear(places.iter().copied());
        }
        self.release(places);
    }

    pub(super) fn cursors(&self) -> [u64; 2] {
        self.pool.lock().cursors()
    }

    /// The blocks that user data may try before the next commit.
    pub(super) fn spendable(&self) -> u64 {
        self.pool.lock().spendable()
    }

    /// Up to `count` of the free blocks that are next in turn.
    pub(super) fn upcoming(&self, count: u64) -> Vec<PhysicalBlock> {
        self.pool.lock().upcoming(count)
    }

    /// Calls `work` with each of `blocks` that is free, and stays so meanwhile.
    pub(super) fn for_each_free(&self, blocks: Range<u64>, work: impl FnMut(PhysicalBlock)) {
        let pool = self.pool.lock();
        blocks.filter(|&block| pool.is_free(block)).map(PhysicalBlock).for_each(work);
    }

    pub(super) fn retired_blocks(&self) -> u64 {
        self.bad.lock().retired
    }

    /// The blocks that have been retired since the last call.
    pub(super) fn take_newly_retired(&self) -> Vec<PhysicalBlock> {
        std::mem::take(&mut self.bad.lock().unrecorded)
    }

    /// The blocks that no other part of the device holds.
    #[cfg(test)]
    pub(super) fn blocks_held(&self) -> u64 {
        let unused = self.pool.lock().unused();
        let bad = self.bad.lock();
        unused + bad.retired + bad.in_long_runs
    }

    pub(super) fn note_starvation(&self) {
        self.is_starved.store(true, Relaxed);
    }

    /// Whether something has found no room since the last call.
    pub(super) fn take_starvation(&self) -> bool {
        self.is_starved.swap(false, Relaxed)
    }

    /// Holds `blocks` good blocks back for the next commit; false if there are not so many.
    pub(super) fn promise(&self, blocks: u64) -> bool {
        loop {
            let mut pool = self.pool.lock();
            if pool.unused() < blocks {
                return false;
            } else if !pool.wants_for_reserve(blocks) {
                pool.promised = pool.promised.max(blocks);
                return true;
            }
            drop(pool);
            let tried = self.take_tried(Mirror::First);
            let mut pool = self.pool.lock();
            match tried {
                Some(block) => pool.add_to_reserve(block, blocks),
                None if pool.reserved() < blocks => return false,
                None => {
                    pool.promised = pool.promised.max(blocks);
                    return true;
                }
            }
        }
    }

    /// Ends the promises to a commit that has its blocks. User data is to leave `blocks` free.
    pub(super) fn renew_promise(&self, blocks: u64) {
        self.pool.lock().promised = blocks;
    }

    /// To be called when defects have been added.
    pub(super) fn forget_trials(&self) {
        self.pool.lock().disband_reserve();
    }

    /// A good block that a commit will write later.
    pub(super) fn take_promised(&self, mirror: Mirror) -> Option<PhysicalBlock> {
        self.take_tried(mirror).or_else(|| self.pool.lock().take_reserved(Kind::Metadata(mirror)))
    }

    /// A free block that the code serves.
    fn take_tried(&self, mirror: Mirror) -> Option<PhysicalBlock> {
        let mut failures = 0;
        loop {
            let place = self.pool.lock().take_untried(mirror)?;
            if self.store.serves(place).unwrap_or(true) {
                self.is_exhausted.store(false, Relaxed);
                return Some(place);
            }
            self.retire(place);
            if self.after_bad_block(&mut failures) == Search::Ends {
                return None;
            }
        }
    }

    /// Stores as many of the first blocks as there is room for, and at least one.
    pub(super) fn place_some(
        &self,
        blocks: &[Block],
        kind: Kind,
        claim: Claim,
    ) -> Result<Vec<Entry>> {
        let places = self.take_places(blocks.len(), kind, claim);
        let stored = self.store.put(&places, &blocks[..places.len()], kind);
        self.complete(&places, stored, blocks, kind, claim)
    }

    /// Up to `count` blocks to try.
    pub(super) fn take_places(&self, count: usize, kind: Kind, claim: Claim) -> Vec<PhysicalBlock> {
        let mut pool = self.pool.lock();
        (0..count).map_while(|_| pool.take(kind, claim)).collect()
    }

    /// Given what became of the first blocks in `places`, finds others for those that failed.
    pub(super) fn complete(
        &self,
        places: &[PhysicalBlock],
        stored: Result<Vec<Option<Entry>>>,
        blocks: &[Block],
        kind: Kind,
        claim: Claim,
    ) -> Result<Vec<Entry>> {
        let mut stored = stored.inspect_err(|_| self.release(places.iter().copied()))?;
        // Blocks that only this data was unlucky in are free for the others of the batch.
        for (_, &place) in stored.iter().zip(places).filter(|(entry, _)| entry.is_none()) {
            if !self.retire_if_bad(place) {
                self.release([place]);
            }
        }
        let mut failure = None;
        for (entry, block) in stored.iter_mut().zip(blocks) {
            if entry.is_none() && failure.is_none() {
                *entry =
                    self.place_one(block, kind, claim, None).map_err(|it| failure = Some(it)).ok();
            }
        }
        let entries: Vec<Entry> = stored.iter().map_while(|&entry| entry).collect();
        self.abandon(stored[entries.len()..].iter().flatten().copied(), failure.as_ref());
        if entries.is_empty() && !blocks.is_empty() {
            return Err(failure.unwrap_or_else(|| self.starve()));
        }
        Ok(entries)
    }

    /// Stores all the blocks or none, in promised room.
    pub(super) fn place_all(&self, blocks: &[Block], kind: Kind) -> Result<Vec<Entry>> {
        let mut entries = Vec::with_capacity(blocks.len());
        while entries.len() < blocks.len() {
            let more = self.place_some(&blocks[entries.len()..], kind, Claim::Promised);
            entries.extend(more.inspect_err(|it| self.abandon(entries.iter().copied(), Some(it)))?);
        }
        Ok(entries)
    }

    /// Tries `wanted` first, if it is free, and then one block after another.
    pub(super) fn place_one(
        &self,
        block: &Block,
        kind: Kind,
        claim: Claim,
        mut wanted: Option<PhysicalBlock>,
    ) -> Result<Entry> {
        let (mut unlucky, mut failures, mut search) = (Vec::new(), 0, Search::GoesOn);
        let outcome = loop {
            let mut pool = self.pool.lock();
            let place = match search {
                Search::GoesOn => {
                    (wanted.take().filter(|&it| pool.spendable() > 0 && pool.claim(it)))
                        .or_else(|| pool.take(kind, claim))
                }
                Search::Ends if claim == Claim::Promised => pool.take_reserved(kind),
                Search::Ends => None,
            };
            drop(pool);
            let Some(place) = place else { break Err(self.starve()) };
            match self.store.put(&[place], std::slice::from_ref(block), kind).map(|it| it[0]) {
                Ok(Some(entry)) => break Ok(entry),
                Ok(None) if self.retire_if_bad(place) => {
                    if self.after_bad_block(&mut failures) == Search::Ends {
                        search = Search::Ends;
                    }
                }
                Ok(None) => unlucky.push(place),
                Err(error) => {
                    unlucky.push(place);
                    break Err(error);
                }
            }
            if unlucky.len() >= MOST_FAILURES as usize {
                search = Search::Ends;
            }
        };
        self.release(unlucky);
        outcome
    }

    fn starve(&self) -> Error {
        self.note_starvation();
        Error::NoSpare
    }

    /// The good blocks of a medium as it was made have been counted, and a list that is added
    /// costs what its lines cost. So only a medium that may have no good block at all, among
    /// billions, is not searched to the end.
    fn after_bad_block(&self, failures: &mut u32) -> Search {
        *failures = failures.saturating_add(1);
        if *failures < FAILURES_BEFORE_LEAPS || !self.store.medium.may_be_bad_throughout() {
            return Search::GoesOn;
        }
        self.pool.lock().leap();
        if *failures >= MOST_FAILURES {
            self.is_exhausted.store(true, Relaxed);
        }
        if self.is_exhausted.load(Relaxed) { Search::Ends } else { Search::GoesOn }
    }

    /// For a block that has failed a write.
    fn retire_if_bad(&self, place: PhysicalBlock) -> bool {
        let is_bad = matches!(self.store.serves(place), Ok(false));
        if is_bad {
            self.retire(place);
        }
        is_bad
    }

    /// Gives up a block that has been taken, and the rest of the dead run that it lies in.
    fn retire(&self, place: PhysicalBlock) {
        log::debug!("retiring physical block {}", place.0);
        let (medium, codes) = (&self.store.medium, self.store.ladder.codes());
        let run = medium.run_over(place).filter(|(run, _)| run.end - run.start >= LONG_RUN_BLOCKS);
        let dead = run.filter(|&(_, range)| {
            let defects = |cells| (0..cells).map(|cell| Defect { cell, range }).collect::<Vec<_>>();
            range.width() == 1 || !codes.iter().any(|it| it.serves(&defects(it.cells_per_block())))
        });
        let skipped = dead.map(|(run, _)| self.pool.lock().claim_all(run));
        let mut bad = self.bad.lock();
        match skipped {
            Some(others) => bad.in_long_runs += 1 + others,
            None => {
                bad.retired += 1;
                bad.unrecorded.push(place);
            }
        }
    }
}
