//! Finds blocks a home: tries free physical blocks until one masks, and retires those that are bad.

use super::Device;
use super::entry::{Entry, Kind, Mirror};
use super::error::{Error, Result};
use super::pool::Crew;
use super::space::{Claim, MOST_STANDBY, blocks_to_cover};
use super::store::Domain;
use crate::code::block::Block;
use crate::medium::PhysicalBlock;

/// After this many bad blocks in a row, the medium is taken to have no good ones.
const MOST_FAILURES: u32 = 4096;
/// After this many bad blocks in a row, the search goes on elsewhere.
const FAILURES_BEFORE_LEAP: u32 = 128;

impl Device {
    /// Stores as many of the first blocks as there is room for, and at least one.
    pub(super) fn place_some(
        &self,
        blocks: &[Block],
        kind: Kind,
        claim: Claim,
        crew: Crew,
    ) -> Result<Vec<Entry>> {
        self.check_writable()?;
        let places: Vec<PhysicalBlock> = {
            let mut space = self.space.lock();
            blocks.iter().map_while(|_| space.take(kind, claim)).collect()
        };
        let stored = match crew {
            Crew::AllCores => self.store.put(&places, &blocks[..places.len()], kind),
            Crew::ThisThread => self.store.put_here(&places, blocks, kind, Domain::Block),
        };
        let mut stored =
            stored.inspect_err(|_| self.space.lock().release(places.iter().copied()))?;
        let mut failure = None;
        for ((entry, &place), block) in stored.iter_mut().zip(&places).zip(blocks) {
            if entry.is_none() {
                self.reject(place);
                if failure.is_none() {
                    *entry = self
                        .place_one(block, kind, claim, None)
                        .map_err(|it| failure = Some(it))
                        .ok();
                }
            }
        }
        let entries: Vec<Entry> = stored.iter().map_while(|&entry| entry).collect();
        self.abandon(stored[entries.len()..].iter().flatten().copied());
        if entries.is_empty() && !blocks.is_empty() {
            return Err(failure.unwrap_or(Error::NoSpare));
        }
        Ok(entries)
    }

    /// Stores all the blocks or none.
    pub(super) fn place_all(
        &self,
        blocks: &[Block],
        kind: Kind,
        claim: Claim,
    ) -> Result<Vec<Entry>> {
        let mut entries = Vec::with_capacity(blocks.len());
        while entries.len() < blocks.len() {
            let more = self.place_some(&blocks[entries.len()..], kind, claim, Crew::AllCores);
            entries.extend(more.inspect_err(|_| self.abandon(entries.iter().copied()))?);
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
        for failures in 1..MOST_FAILURES {
            let mut space = self.space.lock();
            let place =
                (wanted.take().filter(|&place| space.spendable() > 0 && space.claim(place)))
                    .or_else(|| space.take(kind, claim))
                    .ok_or(Error::NoSpare)?;
            drop(space);
            let stored = self.store.put(&[place], std::slice::from_ref(block), kind);
            match stored.inspect_err(|_| self.space.lock().release([place]))?[0] {
                Some(entry) => return Ok(entry),
                None => self.reject(place),
            }
            self.leap_after(failures);
        }
        Err(Error::NoSpare)
    }

    fn leap_after(&self, failures: u32) {
        if failures.is_multiple_of(FAILURES_BEFORE_LEAP) {
            self.space.lock().leap();
        }
    }

    /// Retires a block that failed a write, unless only that data was unlucky.
    fn reject(&self, place: PhysicalBlock) {
        if matches!(self.store.serves(place), Ok(false)) {
            log::debug!("retiring physical block {}", place.0);
            self.space.lock().retire(place);
        } else {
            self.space.lock().passed_over.push(place);
        }
    }

    /// Frees stored blocks that nothing points to.
    pub(super) fn abandon(&self, entries: impl IntoIterator<Item = Entry>) {
        self.space.lock().release(entries.into_iter().filter_map(Entry::place));
    }

    /// A free block that the code serves.
    pub(super) fn take_tried(&self, mirror: Mirror) -> Option<PhysicalBlock> {
        for failures in 1..MOST_FAILURES {
            let place = self.space.lock().take_free(mirror)?;
            if self.store.serves(place).unwrap_or(true) {
                return Some(place);
            }
            self.space.lock().retire(place);
            self.leap_after(failures);
        }
        None
    }

    /// Holds `blocks` back for the next commit; false if there are not so many good ones.
    pub(super) fn promise(&self, blocks: u64) -> bool {
        let wanted = blocks.min(MOST_STANDBY);
        loop {
            let (standby, is_overdue) = {
                let space = self.space.lock();
                (space.standby(), space.standby_overdue > 0)
            };
            let tried = (standby < wanted || is_overdue).then(|| self.take_tried(Mirror::First));
            let Some(tried) = tried.flatten() else { break };
            self.space.lock().add_standby(tried, wanted.max(standby));
        }
        let mut space = self.space.lock();
        let is_covered =
            space.standby() >= wanted && space.standby() + space.free() >= blocks_to_cover(blocks);
        if is_covered {
            space.promised = space.promised.max(blocks);
        }
        is_covered
    }
}
