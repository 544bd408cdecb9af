//! Commit records, and the places where they are looked for.
//!
//! A mount must find the latest record without reading the whole medium, yet no block may be
//! indispensable or wear faster than the rest. So a few hundred *anchor* blocks are spread over the
//! medium and used in turn, and only now and then does a record go there. The others form a chain:
//! each goes to the two ordinary blocks that its predecessor named.

use serde::{Deserialize, Serialize};

use super::entry::{Kind, Mirror};
use super::error::Result;
use super::store::{Domain, Store};
use super::table::Copies;
use crate::base::checksum::xxh3;
use crate::base::seeded::{Fixed, Generator, golden_walk};
use crate::base::stored;
use crate::code::block::BLOCK_BYTES;
use crate::medium::PhysicalBlock;

/// Totals over the medium's life.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Counters {
    pub(crate) corrected_blocks: u64,
    pub(crate) corrected_cells: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) sequence: u64,
    /// Set in an anchor once a later one is durable, so that losing that cannot go unnoticed.
    pub(super) is_superseded: bool,
    /// The [`identity`](Self::identity) of the record before.
    pub(super) parent: u64,
    /// The physical blocks for the next record of the chain.
    pub(super) next: Vec<u64>,
    pub(super) map_root: Copies,
    pub(super) retired_root: Copies,
    pub(super) allocation_cursors: [u64; 2],
    pub(super) levelling_cursor: u64,
    pub(super) anchor_turn: u64,
    pub(super) counters: Counters,
}

impl Record {
    fn bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(BLOCK_BYTES);
        stored::put(&mut bytes, self);
        bytes
    }

    pub(super) fn identity(&self) -> u64 {
        xxh3(&Self { is_superseded: false, ..self.clone() }.bytes())
    }

    /// False if the place cannot mask it.
    pub(super) fn write(&self, store: &Store, place: PhysicalBlock) -> Result<bool> {
        let (bytes, mut block) = (self.bytes(), [0; BLOCK_BYTES]);
        block[..bytes.len()].copy_from_slice(&bytes);
        let kind = Kind::Metadata(Mirror::First);
        Ok(store.put_here(&[place], &[block], kind, Domain::Record)?[0].is_some())
    }

    /// The record in this place, and whether it needed no correction.
    pub(super) fn read(store: &Store, place: PhysicalBlock) -> Result<Option<(Self, bool)>> {
        let is_possible = |record: &Self| record.sequence < u64::MAX / 2 && record.next.len() <= 2;
        Ok(store.get_record(place)?.and_then(|(block, is_clean)| {
            Some((stored::take(&mut &block[..]).filter(is_possible)?, is_clean))
        }))
    }
}

/// Where the anchors of a medium are.
#[derive(Clone, Copy)]
pub(super) struct Anchors {
    blocks: u64,
}

impl Anchors {
    pub(super) const FEWEST: u64 = 32;

    pub(super) fn of(blocks: u64) -> Self {
        Self { blocks }
    }

    /// Chosen so that anchors and chain together take the fewest blocks.
    pub(super) fn count(self) -> u64 {
        (2 * self.blocks).isqrt().clamp(Self::FEWEST, 512)
    }

    /// The records of a chain. An anchored commit writes six anchors and any commit at least five
    /// other blocks, so that at this length both wear alike. The cap bounds a mount after a crash.
    pub(super) fn chain_length(self) -> u64 {
        (self.blocks / self.count()).min(1 << 14)
    }

    /// Anchors of consecutive turns lie far apart, and at no regular spacing that a tile could hit.
    pub(super) fn place(self, turn: u64) -> PhysicalBlock {
        let (count, spacing) = (self.count(), self.blocks / self.count());
        let index = golden_walk(count)(turn);
        PhysicalBlock(
            index * self.blocks / count + Generator::fixed(Fixed::Anchor, index).below(spacing),
        )
    }

    pub(super) fn places(self) -> impl Iterator<Item = PhysicalBlock> {
        (0..self.count()).map(move |turn| self.place(turn))
    }
}
