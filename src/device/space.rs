//! Which physical blocks are free. It is rebuilt from the block map at each start, so it can
//! neither leak nor disagree with the map.
//!
//! Blocks are handed out round the medium in turn, which spreads wear. Bad blocks are found only
//! when they are tried, so a count of free ones promises nothing: the blocks that the next commit
//! depends on are tried beforehand and held back as *standby*.

use std::collections::VecDeque;

use super::entry::{Kind, Mirror};
use crate::base::seeded::{GOLDEN, scale};
use crate::medium::PhysicalBlock;

/// A larger promise is covered by untried blocks, two for one.
pub(super) const MOST_STANDBY: u64 = 1024;

/// The free blocks that it takes to keep a promise of this many.
pub(super) fn blocks_to_cover(promise: u64) -> u64 {
    promise + promise.saturating_sub(MOST_STANDBY)
}

/// Whether a write may use the blocks that are held back for the next commit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Claim {
    Spare,
    Promised,
}

pub(super) struct Space {
    /// A bit for each block that is not free.
    taken: Vec<u64>,
    blocks: u64,
    free: u64,
    /// Where each mirror's search goes on. All other blocks go with the first mirror.
    cursors: [u64; 2],
    standby: VecDeque<PhysicalBlock>,
    /// Standby blocks to be exchanged, so that they take their share of the wear.
    pub(super) standby_overdue: usize,
    /// The blocks that user data must leave for the next commit.
    pub(super) promised: u64,
    /// Blocks that could not take one write but may take another: free again after a commit.
    pub(super) passed_over: Vec<PhysicalBlock>,
    /// Retired, and not yet in the stored table.
    pub(super) newly_retired: Vec<PhysicalBlock>,
    pub(super) retired: u64,
}

impl Space {
    pub(super) fn new(blocks: u64, cursors: [u64; 2]) -> Self {
        let mut taken = vec![0; (blocks / 64 + 1) as usize];
        taken[(blocks / 64) as usize] = !0 << (blocks % 64);
        Self {
            taken,
            blocks,
            free: blocks,
            cursors: cursors.map(|cursor| cursor % blocks),
            standby: VecDeque::new(),
            standby_overdue: 0,
            promised: 0,
            passed_over: Vec::new(),
            newly_retired: Vec::new(),
            retired: 0,
        }
    }

    pub(super) fn cursors(&self) -> [u64; 2] {
        self.cursors
    }

    pub(super) fn free(&self) -> u64 {
        self.free
    }

    pub(super) fn standby(&self) -> u64 {
        self.standby.len() as u64
    }

    /// The blocks that user data may take before the next commit.
    pub(super) fn spendable(&self) -> u64 {
        (self.free + self.standby()).saturating_sub(blocks_to_cover(self.promised))
    }

    /// Marks a block as in use; false if it is already, or does not exist.
    pub(super) fn claim(&mut self, block: PhysicalBlock) -> bool {
        let bit = 1 << (block.0 % 64);
        let word = self.taken.get_mut((block.0 / 64) as usize).filter(|word| **word & bit == 0);
        word.is_some_and(|word| {
            *word |= bit;
            self.free -= 1;
            true
        })
    }

    pub(super) fn release(&mut self, blocks: impl IntoIterator<Item = PhysicalBlock>) {
        for block in blocks {
            let (word, bit) = (&mut self.taken[(block.0 / 64) as usize], 1 << (block.0 % 64));
            assert!(*word & bit != 0, "{block:?} is released twice");
            *word &= !bit;
            self.free += 1;
        }
    }

    pub(super) fn retire(&mut self, block: PhysicalBlock) {
        self.newly_retired.push(block);
        self.retired += 1;
    }

    /// The next block for this kind of content. Only what a commit depends on may use the promise.
    pub(super) fn take(&mut self, kind: Kind, claim: Claim) -> Option<PhysicalBlock> {
        if claim == Claim::Spare && self.spendable() == 0 {
            None
        } else if kind == Kind::Metadata(Mirror::Second) {
            self.take_free(Mirror::Second).or_else(|| self.standby.pop_back())
        } else {
            self.take_free(Mirror::First).or_else(|| self.standby.pop_front())
        }
    }

    pub(super) fn take_free(&mut self, mirror: Mirror) -> Option<PhysicalBlock> {
        if self.free == 0 {
            return None;
        }
        let cursor = self.cursors[mirror as usize];
        let mut block = self.next_free(cursor)?;
        // One dead stretch of the medium should not take both copies.
        let apart = (self.blocks / 8).min(self.free / 4);
        let distance = block.abs_diff(self.cursors[0]);
        if mirror == Mirror::Second && distance.min(self.blocks - distance) < apart {
            block = self.next_free((self.cursors[0] + apart) % self.blocks)?;
        }
        if mirror == Mirror::First && (block < cursor || block + 1 == self.blocks) {
            self.standby_overdue = self.standby.len().div_ceil(8);
        }
        self.cursors[mirror as usize] = (block + 1) % self.blocks;
        self.claim(PhysicalBlock(block));
        Some(PhysicalBlock(block))
    }

    /// Up to `count` of the free blocks that are next in turn.
    pub(super) fn upcoming(&self, count: u64) -> Vec<PhysicalBlock> {
        let first = self.next_free(self.cursors[0]);
        let blocks = std::iter::successors(first, |block| self.next_free(block + 1));
        blocks.take(count.min(self.free) as usize).map(PhysicalBlock).collect()
    }

    fn next_free(&self, start: u64) -> Option<u64> {
        self.first_free_from(start).or_else(|| self.first_free_from(0))
    }

    fn first_free_from(&self, start: u64) -> Option<u64> {
        let first = (start / 64) as usize;
        let free_bits = |(index, taken): (usize, &u64)| {
            let bits = !taken & if index == first { !0 << (start % 64) } else { !0 };
            (bits != 0).then(|| index as u64 * 64 + u64::from(bits.trailing_zeros()))
        };
        self.taken.iter().enumerate().skip(first).find_map(free_bits)
    }

    /// Leaves a stretch of bad blocks for some quite different part of the medium.
    pub(super) fn leap(&mut self) {
        let leap = scale(GOLDEN, self.blocks);
        self.cursors = self.cursors.map(|cursor| (cursor + leap) % self.blocks);
    }

    /// Adds a block that has been tried, in exchange for the oldest if one is overdue.
    pub(super) fn add_standby(&mut self, block: PhysicalBlock, wanted: u64) {
        self.standby.push_back(block);
        if self.standby() > wanted {
            self.standby_overdue = self.standby_overdue.saturating_sub(1);
            let oldest = self.standby.pop_front();
            self.release(oldest);
        }
    }

    /// Forgets which blocks have been tried.
    pub(super) fn disband_standby(&mut self) {
        let standby = std::mem::take(&mut self.standby);
        self.release(standby);
    }
}
