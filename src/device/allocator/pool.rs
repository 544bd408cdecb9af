//! Which physical blocks are free, and whose turn it is. Nothing here touches the medium.

use std::collections::VecDeque;
use std::ops::Range;

use super::block_set::BlockSet;
use crate::base::seeded::{GOLDEN, scale};
use crate::device::entry::{Kind, Mirror};
use crate::medium::PhysicalBlock;

/// Whether a write may use the blocks that are promised to the next commit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::device) enum Claim {
    Spare,
    Promised,
}

pub(super) struct FreePool {
    /// All that is not free. The reserve is in it too.
    taken: BlockSet,
    blocks: u64,
    /// Where each mirror's search goes on. All other blocks go with the first mirror.
    cursors: [u64; 2],
    /// Blocks that have been tried, and are used last.
    reserve: VecDeque<PhysicalBlock>,
    /// How many of them are to be exchanged, so that they take their share of the wear.
    overdue: usize,
    /// The blocks that user data must leave for the next commit.
    pub(super) promised: u64,
}

impl FreePool {
    pub(super) fn new(blocks: u64, cursors: [u64; 2]) -> Self {
        Self {
            taken: BlockSet::new(blocks),
            blocks,
            cursors: cursors.map(|cursor| cursor % blocks),
            reserve: VecDeque::new(),
            overdue: 0,
            promised: 0,
        }
    }

    pub(super) fn cursors(&self) -> [u64; 2] {
        self.cursors
    }

    pub(super) fn reserved(&self) -> u64 {
        self.reserve.len() as u64
    }

    /// The blocks that hold nothing and are not known to be bad.
    pub(super) fn unused(&self) -> u64 {
        self.taken.absent() + self.reserved()
    }

    /// The blocks that user data may try before the next commit.
    pub(super) fn spendable(&self) -> u64 {
        self.unused().saturating_sub(self.promised)
    }

    /// Marks a block as in use; false if it is already, or does not exist.
    pub(super) fn claim(&mut self, block: PhysicalBlock) -> bool {
        self.taken.insert(block.0)
    }

    /// Tells how many were free.
    pub(super) fn claim_all(&mut self, blocks: Range<u64>) -> u64 {
        self.taken.insert_all(blocks)
    }

    pub(super) fn release(&mut self, blocks: impl IntoIterator<Item = PhysicalBlock>) {
        for block in blocks {
            assert!(self.taken.remove(block.0), "{block:?} is released twice");
        }
    }

    /// The next block for this kind of content.
    pub(super) fn take(&mut self, kind: Kind, claim: Claim) -> Option<PhysicalBlock> {
        if claim == Claim::Spare && self.spendable() == 0 {
            None
        } else if kind == Kind::Metadata(Mirror::Second) {
            self.take_untried(Mirror::Second).or_else(|| self.take_reserved(kind))
        } else {
            self.take_untried(Mirror::First).or_else(|| self.take_reserved(kind))
        }
    }

    pub(super) fn take_reserved(&mut self, kind: Kind) -> Option<PhysicalBlock> {
        match kind {
            Kind::Metadata(Mirror::Second) => self.reserve.pop_back(),
            _ => self.reserve.pop_front(),
        }
    }

    pub(super) fn take_untried(&mut self, mirror: Mirror) -> Option<PhysicalBlock> {
        let cursor = self.cursors[mirror as usize];
        let mut block = self.next_free(cursor)?;
        // One dead stretch of the medium should not take both copies.
        let apart = (self.blocks / 8).min(self.taken.absent() / 4);
        let distance = block.abs_diff(self.cursors[0]);
        if mirror == Mirror::Second && distance.min(self.blocks - distance) < apart {
            block = self.next_free((self.cursors[0] + apart) % self.blocks)?;
        }
        if mirror == Mirror::First && (block < cursor || block + 1 == self.blocks) {
            self.overdue = self.reserve.len().div_ceil(8);
        }
        self.cursors[mirror as usize] = (block + 1) % self.blocks;
        self.claim(PhysicalBlock(block));
        Some(PhysicalBlock(block))
    }

    /// Up to `count` of the free blocks that are next in turn.
    pub(super) fn upcoming(&self, count: u64) -> Vec<PhysicalBlock> {
        let first = self.next_free(self.cursors[0]);
        let blocks = std::iter::successors(first, |block| self.next_free(block + 1));
        blocks.take(count.min(self.taken.absent()) as usize).map(PhysicalBlock).collect()
    }

    pub(super) fn is_free(&self, block: u64) -> bool {
        block < self.blocks && !self.taken.contains(block)
    }

    fn next_free(&self, start: u64) -> Option<u64> {
        if self.taken.absent() == 0 {
            return None;
        }
        self.taken.first_absent(start).or_else(|| self.taken.first_absent(0))
    }

    /// Leaves a stretch of bad blocks for some quite different part of the medium.
    pub(super) fn leap(&mut self) {
        let leap = scale(GOLDEN, self.blocks);
        self.cursors = self.cursors.map(|cursor| (cursor + leap) % self.blocks);
    }

    /// Whether the reserve needs another block to be `wanted` strong and fresh.
    pub(super) fn wants_for_reserve(&self, wanted: u64) -> bool {
        self.reserved() < wanted || self.overdue > 0
    }

    /// Adds a block that has been tried, in exchange for the oldest if there are enough.
    pub(super) fn add_to_reserve(&mut self, block: PhysicalBlock, wanted: u64) {
        self.reserve.push_back(block);
        if self.reserved() > wanted {
            self.overdue = self.overdue.saturating_sub(1);
            let oldest = self.reserve.pop_front();
            self.release(oldest);
        }
    }

    /// Forgets which blocks have been tried.
    pub(super) fn disband_reserve(&mut self) {
        let reserve = std::mem::take(&mut self.reserve);
        self.release(reserve);
    }
}
