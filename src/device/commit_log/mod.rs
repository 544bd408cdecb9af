//! The commit log: the records that say which block map is in force.
//!
//! A mount must find the latest record without reading the whole medium, yet no block may be
//! indispensable or wear faster than the rest. So a few hundred *anchor* blocks are spread over the
//! medium and used in turn, and only now and then does a record go there. The others form a chain:
//! each goes to the two ordinary blocks that its predecessor named.
//!
//! Invariant: the live anchors and the chain lead to the latest durable record, and no block that
//! it leads to is written before a later record is durable. So a crash leaves one of the two whole.

mod anchors;
mod record;
mod recovery;

pub(super) use self::anchors::Anchors;
pub(super) use self::record::{Change, Counters, MOST_CHANGES, Record};
use super::allocator::Allocator;
use super::entry::{Kind, Mirror};
use super::error::{Error, Result};
use super::store::Store;
use crate::medium::PhysicalBlock;

pub(super) const ANCHOR_COPIES: usize = 3;

pub(super) struct CommitLog {
    anchors: Anchors,
    latest: Record,
    /// The anchors in force, which no new one may overwrite, then any that a crash left unmarked.
    live_anchors: Vec<(PhysicalBlock, Record)>,
    /// The blocks that lead from the anchor to the latest record.
    chain: Vec<PhysicalBlock>,
    /// The blocks for the chain's next record, and those that it will name in turn.
    next: Vec<PhysicalBlock>,
    after_next: Vec<PhysicalBlock>,
    /// Blocks that the latest record may need, and the next one will not.
    replaced: Vec<PhysicalBlock>,
    /// Set when the way to the latest record has lost a copy, or a write of unknown fate may be
    /// in the way. The next commit then goes to anchors, with or without changes.
    wants_anchor: bool,
    /// Sequence numbers that records of unknown fate may carry.
    failed_attempts: u64,
    /// Such a record may be in an anchor, where a mount would prefer it to any of the chain.
    has_doubtful_anchor: bool,
    /// Damage has broken the way from the anchors to the latest record.
    is_cut_off: bool,
    has_torn_successor: bool,
}

impl CommitLog {
    pub(super) fn blank(blocks: u64) -> Self {
        Self {
            anchors: Anchors::of(blocks),
            latest: Record { allocation_cursors: [0, blocks / 2], ..Record::default() },
            live_anchors: Vec::new(),
            chain: Vec::new(),
            next: Vec::new(),
            after_next: Vec::new(),
            replaced: Vec::new(),
            wants_anchor: true,
            failed_attempts: 0,
            has_doubtful_anchor: false,
            is_cut_off: false,
            has_torn_successor: false,
        }
    }

    /// All that an earlier process left must have been flushed, or have failed to be.
    pub(super) fn find(store: &Store) -> Result<Self> {
        let found = recovery::recover_from_disk(store)?;
        Ok(Self {
            next: found.latest.next.iter().copied().map(PhysicalBlock).collect(),
            wants_anchor: found.is_degraded
                || found.has_torn_successor
                || found.latest.is_superseded,
            failed_attempts: found.has_torn_successor.into(),
            has_torn_successor: found.has_torn_successor,
            latest: found.latest,
            live_anchors: found.live_anchors,
            chain: found.chain,
            ..Self::blank(store.medium.blocks())
        })
    }

    pub(super) fn claim_blocks(&mut self, allocator: &Allocator) {
        self.anchors.places().for_each(|place| _ = allocator.claim(place));
        self.chain.retain(|&place| allocator.claim(place));
        self.next.retain(|&place| allocator.claim(place));
    }

    /// Makes it final whether a commit that a crash met has landed, before later writes or damage
    /// can make it seem otherwise. All that was found must have been flushed.
    pub(super) fn seal(&mut self, store: &Store) -> Result<()> {
        let is_tentative = std::mem::take(&mut self.latest.is_tentative);
        let sealing = self.chain.last().filter(|_| is_tentative);
        // No record follows itself, so a copy of the latest makes the torn one's place void.
        let voiding = self.next.first().filter(|_| self.has_torn_successor);
        for &place in sealing.into_iter().chain(voiding) {
            self.latest.write(store, place)?;
            store.medium.flush_cells()?;
        }
        Ok(())
    }

    pub(super) fn latest(&self) -> &Record {
        &self.latest
    }

    pub(super) fn wants_anchor(&self) -> bool {
        self.wants_anchor
    }

    /// Has the next commit write fresh records that depend on no earlier one.
    pub(super) fn request_anchor(&mut self) {
        self.wants_anchor = true;
    }

    /// Has the next commit end a chain that is longer than `blocks`, which frees them.
    pub(super) fn limit_chain(&mut self, blocks: u64) {
        self.wants_anchor |= self.chain.len() as u64 > blocks;
    }

    /// Whether committing `record` would write anything.
    pub(super) fn has_changes(&self, record: &Record) -> bool {
        self.wants_anchor || !record.has_contents_of(&self.latest)
    }

    /// A block that a record names has just been tried.
    pub(super) fn has_named_next(&self) -> bool {
        !self.next.is_empty()
    }

    /// Whether any good block is left in which a mount would look for the next record.
    pub(super) fn has_place(&self, store: &Store) -> bool {
        let next = self.next.iter().copied().filter(|_| self.can_chain());
        let mut places = next.chain(self.anchors.places());
        places.any(|place| !self.is_live(place) && store.serves(place).unwrap_or(true))
    }

    /// Whether a mount would find a further record of the chain.
    fn can_chain(&self) -> bool {
        !self.has_doubtful_anchor && !self.is_cut_off
    }

    /// Whether a mount would now miss the latest record, or a copy on the way to it.
    pub(super) fn has_decayed(&self, store: &Store) -> Result<bool> {
        match recovery::recover(store) {
            Ok(found) => Ok(found.is_degraded || found.latest != self.latest),
            Err(Error::NoCommit) => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// To be called when cells have been damaged. Tells whether a mount would now miss the latest
    /// record. A chain that starts from such a record would be missed too.
    pub(super) fn note_damage(&mut self, store: &Store) -> bool {
        self.request_anchor();
        self.is_cut_off = match recovery::recover(store) {
            Ok(found) => found.latest.sequence < self.latest.sequence,
            Err(Error::NoCommit) => true,
            // The host has failed, so the live anchors may be whole and must stay.
            Err(_) => self.is_cut_off,
        };
        self.is_cut_off
    }

    /// An anchor that no longer leads to the latest record guards nothing.
    fn is_live(&self, place: PhysicalBlock) -> bool {
        !self.is_cut_off && self.live_anchors.iter().any(|&(live, _)| live == place)
    }

    /// Keeps blocks taken until the next record is durable.
    pub(super) fn hold(&mut self, replaced: Vec<PhysicalBlock>) {
        self.replaced.extend(replaced);
    }

    /// The live anchors, the chain, and the other blocks that it holds.
    #[cfg(test)]
    pub(super) fn places(&self) -> [Vec<PhysicalBlock>; 3] {
        [
            self.live_anchors.iter().map(|&(place, _)| place).collect(),
            self.chain.clone(),
            [&self.next[..], &self.after_next, &self.replaced].concat(),
        ]
    }

    /// Makes `record` the latest, durably. Gives the blocks that no longer lead to it.
    pub(super) fn append(
        &mut self,
        store: &Store,
        allocator: &Allocator,
        mut record: Record,
    ) -> Result<Vec<PhysicalBlock>> {
        if !self.has_changes(&record) {
            return Ok(std::mem::take(&mut self.replaced));
        }
        for mirror in Mirror::BOTH.into_iter().skip(self.after_next.len()) {
            self.after_next.extend(allocator.take_promised(mirror));
        }
        record.sequence = self.latest.sequence + 1 + self.failed_attempts;
        record.parent = self.latest.identity();
        record.next = self.after_next.iter().map(|place| place.0).collect();
        record.anchor_turn = self.latest.anchor_turn;
        let mut written = Vec::new();
        let anchors = self.write(store, &mut record, &mut written).inspect_err(|_| {
            store.medium.refund_wear(written.iter().copied());
            self.failed_attempts += 1;
            self.wants_anchor = true;
        })?;
        self.chain.extend(std::mem::replace(&mut self.next, std::mem::take(&mut self.after_next)));
        (self.latest, self.failed_attempts) = (record, 0);
        (self.has_doubtful_anchor, self.is_cut_off) = (false, false);
        if !anchors.is_empty() {
            self.live_anchors.retain(|(place, _)| !anchors.contains(place));
            let anchors = anchors.into_iter().map(|place| (place, self.latest.clone())).collect();
            for (place, old) in std::mem::replace(&mut self.live_anchors, anchors) {
                // The commit stands even if this fails; only a guard against later damage is missing.
                let _ = Record { is_superseded: true, ..old }.write(store, place);
            }
            self.replaced.append(&mut self.chain);
        }
        Ok(std::mem::take(&mut self.replaced))
    }

    /// Gives the anchors written, or none if the record joined the chain.
    fn write(
        &mut self,
        store: &Store,
        record: &mut Record,
        written: &mut Vec<PhysicalBlock>,
    ) -> Result<Vec<PhysicalBlock>> {
        let prefers_anchor = std::mem::take(&mut self.wants_anchor)
            || self.chain.len() as u64 >= 2 * self.anchors.chain_length();
        if !prefers_anchor && self.write_with_one_flush(store, record, written)? {
            return Ok(Vec::new());
        }
        store.medium.flush()?;
        if !prefers_anchor {
            write_copies(store, record, &self.next, 2, written)?;
        }
        let chained = written.len();
        if chained < 2 {
            // A crash may leave either version of the record: they point to the same contents.
            let (places, anchor_turn) = self.usable_anchors(store, record.anchor_turn)?;
            let anchored = Record { anchor_turn, ..record.clone() };
            self.has_doubtful_anchor |= !places.is_empty();
            write_copies(store, &anchored, &places, ANCHOR_COPIES, written)?;
            if written.len() > chained {
                *record = anchored;
            }
        }
        let anchors = written[chained..].to_vec();
        if written.is_empty() && self.can_chain() {
            write_copies(store, record, &self.next, 2, written)?;
        }
        if written.is_empty() {
            return Err(Error::NoSpare);
        }
        store.medium.flush_cells()?;
        Ok(anchors)
    }

    /// If the record's journal names all that is new, a mount can tell whether the commit landed
    /// whole. Then the first copy may share a flush with those blocks. The second follows it, and
    /// so proves that a block which cannot be read was damaged later. False if nothing was written.
    fn write_with_one_flush(
        &mut self,
        store: &Store,
        record: &Record,
        written: &mut Vec<PhysicalBlock>,
    ) -> Result<bool> {
        let [first, second] = self.next[..] else { return Ok(false) };
        let is_checked = |change: &Change| change.entry.kind() != Kind::Raw;
        if record.journal.is_empty()
            || !record.journal.iter().all(is_checked)
            || !record.has_roots_of(&self.latest)
            || !(Record { is_tentative: true, ..record.clone() }).write(store, first)?
        {
            return Ok(false);
        }
        written.push(first);
        store.medium.flush_cells()?;
        self.wants_anchor = !record.write(store, second).unwrap_or(false);
        Ok(true)
    }

    /// The next anchors in turn that can be written, some to spare, and the turn after them.
    fn usable_anchors(&self, store: &Store, turn: u64) -> Result<(Vec<PhysicalBlock>, u64)> {
        let (first_turn, mut usable, mut next_turn) =
            (turn % self.anchors.count(), Vec::new(), turn);
        for turn in first_turn..first_turn + self.anchors.count() {
            let place = self.anchors.place(turn);
            if !self.is_live(place) && store.serves(place)? {
                usable.push(place);
                if usable.len() <= ANCHOR_COPIES {
                    next_turn = turn + 1;
                } else if usable.len() == 2 * ANCHOR_COPIES {
                    break;
                }
            }
        }
        Ok((usable, next_turn))
    }
}

/// Writes up to `copies` copies into the first of `places` that take them.
fn write_copies(
    store: &Store,
    record: &Record,
    places: &[PhysicalBlock],
    copies: usize,
    written: &mut Vec<PhysicalBlock>,
) -> Result<()> {
    let enough = written.len() + copies;
    for &place in places {
        if written.len() < enough && record.write(store, place)? {
            written.push(place);
        }
    }
    Ok(())
}
