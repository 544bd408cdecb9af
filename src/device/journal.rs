//! Finds the latest commit record, and writes the next.

use super::error::{Error, Result};
use super::record::{Anchors, Record};
use super::space::Space;
use super::store::Store;
use crate::medium::PhysicalBlock;

const ANCHOR_COPIES: usize = 3;

pub(super) struct Journal {
    anchors: Anchors,
    pub(super) latest: Record,
    /// The blocks claimed for the chain's next record.
    next: Vec<PhysicalBlock>,
    /// The anchors in force, which no new one may overwrite, then any that a crash left unmarked.
    live_anchors: Vec<(PhysicalBlock, Record)>,
    /// The blocks that lead from the anchor to the latest record.
    chain: Vec<PhysicalBlock>,
    /// Set when the way to the latest record has lost a copy, or a write of unknown fate may be
    /// in the way. The next commit then goes to anchors, with or without changes.
    pub(super) wants_anchor: bool,
    /// Sequence numbers that records of unknown fate may carry.
    failed_attempts: u64,
}

impl Journal {
    pub(super) fn blank(blocks: u64) -> Self {
        Self {
            anchors: Anchors::of(blocks),
            latest: Record { allocation_cursors: [0, blocks / 2], ..Record::default() },
            next: Vec::new(),
            live_anchors: Vec::new(),
            chain: Vec::new(),
            wants_anchor: true,
            failed_attempts: 0,
        }
    }

    /// Reads every anchor and follows the newest one's chain to its end.
    pub(super) fn find(store: &Store) -> Result<Self> {
        let mut journal = Self::blank(store.medium.blocks());
        let mut found = Vec::new();
        for place in journal.anchors.places() {
            found.extend(
                Record::read(store, place)?.map(|(record, is_clean)| (place, record, is_clean)),
            );
        }
        found.sort_by_key(|(_, record, _)| {
            std::cmp::Reverse((record.sequence, record.is_superseded))
        });
        journal.latest = found.first().ok_or(Error::NoCommit)?.1.clone();
        let is_sound =
            |(_, record, is_clean): &&(_, Record, bool)| *is_clean && *record == journal.latest;
        journal.wants_anchor = found.iter().filter(is_sound).count() < ANCHOR_COPIES;
        found.retain(|(_, record, _)| !record.is_superseded || *record == journal.latest);
        journal.live_anchors =
            found.into_iter().map(|(place, record, _)| (place, record)).collect();
        journal.live_anchors.truncate(3 * ANCHOR_COPIES);

        let is_superseded = journal.latest.is_superseded;
        loop {
            let inside = journal.latest.next.iter().filter(|&&place| place < store.medium.blocks());
            journal.next = inside.map(|&place| PhysicalBlock(place)).collect();
            let mut successors = Vec::new();
            for &place in &journal.next {
                let follows = |(record, _): &(Record, bool)| {
                    record.parent == journal.latest.identity()
                        && record.sequence > journal.latest.sequence
                };
                successors.extend(Record::read(store, place)?.filter(follows));
            }
            let sound_copies = successors.iter().filter(|(_, is_clean)| *is_clean).count();
            let Some((successor, _)) = successors.pop() else { break };
            journal.wants_anchor |= sound_copies < 2;
            journal.chain.append(&mut journal.next);
            journal.latest = successor;
        }
        journal.latest.is_superseded = is_superseded;
        Ok(journal)
    }

    pub(super) fn claim_blocks(&mut self, space: &mut Space) {
        for place in self.anchors.places() {
            space.claim(place);
        }
        self.chain.retain(|&place| space.claim(place));
        self.next.retain(|&place| space.claim(place));
    }

    pub(super) fn is_anchored(&self) -> bool {
        self.chain.is_empty()
    }

    /// The blocks that hold records, or wait for them.
    #[cfg(test)]
    pub(super) fn places(&self) -> [Vec<PhysicalBlock>; 3] {
        [
            self.live_anchors.iter().map(|&(place, _)| place).collect(),
            self.chain.clone(),
            self.next.clone(),
        ]
    }

    /// Makes `record` the latest, durably; all that it points to must be durable already.
    /// Gives the blocks that no longer lead to it.
    pub(super) fn append(
        &mut self,
        store: &Store,
        mut record: Record,
        next: Vec<PhysicalBlock>,
    ) -> Result<Vec<PhysicalBlock>> {
        record.sequence = self.latest.sequence + 1 + self.failed_attempts;
        record.parent = self.latest.identity();
        record.next = next.iter().map(|place| place.0).collect();
        record.anchor_turn = self.latest.anchor_turn;
        let written = self.write(store, &mut record).and_then(|anchors| {
            store.medium.flush()?;
            Ok(anchors)
        });
        let anchors = written.inspect_err(|_| {
            self.chain.extend(&next);
            self.failed_attempts += 1;
            self.wants_anchor = true;
        })?;
        self.chain.extend(std::mem::replace(&mut self.next, next));
        self.latest = record;
        if anchors.is_empty() {
            return Ok(Vec::new());
        }
        self.failed_attempts = 0;
        let anchors = anchors.into_iter().map(|place| (place, self.latest.clone())).collect();
        for (place, old) in std::mem::replace(&mut self.live_anchors, anchors) {
            // The commit stands even if this fails; only a guard against later damage is missing.
            let _ = Record { is_superseded: true, ..old }.write(store, place);
        }
        Ok(std::mem::take(&mut self.chain))
    }

    /// Gives the anchors written, or none if the record joined the chain.
    fn write(&mut self, store: &Store, record: &mut Record) -> Result<Vec<PhysicalBlock>> {
        let prefers_anchor = std::mem::take(&mut self.wants_anchor)
            || self.chain.len() as u64 >= 2 * self.anchors.chain_length();
        let mut chained = 0;
        if !prefers_anchor {
            chained = self.write_to_chain(store, record)?;
            if chained == 2 {
                return Ok(Vec::new());
            }
        }
        // A crash may leave either version of the record: they point to the same contents.
        let mut anchored = record.clone();
        let anchors = self.write_to_anchors(store, &mut anchored)?;
        if !anchors.is_empty() {
            *record = anchored;
            return Ok(anchors);
        }
        if prefers_anchor && self.failed_attempts == 0 {
            chained = self.write_to_chain(store, record)?;
        }
        if chained > 0 { Ok(Vec::new()) } else { Err(Error::NoSpare) }
    }

    fn write_to_chain(&self, store: &Store, record: &Record) -> Result<usize> {
        self.next.iter().map(|&place| record.write(store, place).map(usize::from)).sum()
    }

    fn write_to_anchors(&self, store: &Store, record: &mut Record) -> Result<Vec<PhysicalBlock>> {
        let first_turn = record.anchor_turn % self.anchors.count();
        let mut usable = Vec::new();
        for turn in first_turn..first_turn + self.anchors.count() {
            let place = self.anchors.place(turn);
            if self.live_anchors.iter().all(|&(live, _)| live != place) && store.serves(place)? {
                usable.push(place);
                if usable.len() <= ANCHOR_COPIES {
                    record.anchor_turn = turn + 1;
                } else if usable.len() == 2 * ANCHOR_COPIES {
                    break;
                }
            }
        }
        let mut written = Vec::new();
        for place in usable {
            if written.len() < ANCHOR_COPIES && record.write(store, place)? {
                written.push(place);
            }
        }
        Ok(written)
    }
}
