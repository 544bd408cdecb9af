//! The fixed places in which a mount looks for commit records.

use crate::base::seeded::{Fixed, Generator, golden_walk};
use crate::medium::PhysicalBlock;

/// Where the anchors of a medium are.
#[derive(Clone, Copy)]
pub(in crate::device) struct Anchors {
    blocks: u64,
}

impl Anchors {
    pub(in crate::device) const FEWEST: u64 = 32;

    pub(in crate::device) fn of(blocks: u64) -> Self {
        Self { blocks }
    }

    /// Chosen so that anchors and chain together take the fewest blocks.
    pub(in crate::device) fn count(self) -> u64 {
        (2 * self.blocks).isqrt().clamp(Self::FEWEST, 512)
    }

    /// The records of a chain. An anchored commit writes six anchors and any commit at least three
    /// other blocks, so that at this length both wear alike. The cap bounds a mount after a crash.
    pub(in crate::device) fn chain_length(self) -> u64 {
        (2 * self.blocks / self.count()).min(1 << 14)
    }

    /// The blocks that a chain may keep even when room is short.
    pub(in crate::device) fn assured_chain_blocks(self) -> u64 {
        (2 * self.chain_length()).min(128)
    }

    /// Anchors of consecutive turns lie far apart, and at no regular spacing that a tile could hit.
    pub(in crate::device) fn place(self, turn: u64) -> PhysicalBlock {
        let (count, spacing) = (self.count(), self.blocks / self.count());
        let index = golden_walk(count)(turn);
        PhysicalBlock(
            index * self.blocks / count + Generator::fixed(Fixed::Anchor, index).below(spacing),
        )
    }

    pub(in crate::device) fn places(self) -> impl Iterator<Item = PhysicalBlock> {
        (0..self.count()).map(move |turn| self.place(turn))
    }
}
