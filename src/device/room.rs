//! How many good physical blocks a device needs.

use super::bad_blocks::BadBlockTable;
use super::block_map::ASSURED_STEP;
use super::bytes::BLOCK;
use super::commit_log::Anchors;
use super::table::{Table, TableKind};
use crate::code::block::Room;

/// A full device without spares takes this many writes between two commits.
const FEWEST_WRITES: u64 = 64;

/// Good blocks beyond those that a device cannot do without.
#[derive(Clone, Copy)]
pub(super) struct Spares {
    /// Of the logical blocks.
    pub(super) share: f64,
    pub(super) fewest: u64,
}

/// On a chip that stays as it is, spares only spread a commit's cost over more writes. With as many
/// as the block map has nodes and copies, a full device writes about two blocks for one.
pub(super) const DEFAULT_SPARE: Spares = Spares { share: 0.0045, fewest: 128 };
/// Where cells wear out, they also stand in for the blocks that fail first.
pub(super) const AGEING_SPARE: Spares = Spares { share: 0.022, fewest: 128 };

/// The good blocks without which a full device could not go on being written.
pub(super) fn essential_blocks(logical_blocks: u64, physical_blocks: u64) -> u64 {
    let (map, anchors) =
        (Table::new(logical_blocks, TableKind::Entries), Anchors::of(physical_blocks));
    let bad_blocks = BadBlockTable::empty(physical_blocks).table;
    let tables = map.blocks_to_save(u64::MAX) + bad_blocks.blocks_to_save(u64::MAX);
    let log = anchors.count() + anchors.assured_chain_blocks() + 4;
    logical_blocks + tables + log + ASSURED_STEP.blocks(&map) + FEWEST_WRITES
}

/// The good blocks for a device of this size, on a chip of which this share is given up.
pub(super) fn room_for(size_bytes: u64, spares: Spares, given_up: f64) -> Room {
    let logical_blocks = size_bytes.div_ceil(BLOCK);
    let spare = ((logical_blocks as f64 * spares.share).ceil() as u64).max(spares.fewest);
    // The anchors and the bad block table grow with the medium, which is guessed from above.
    let good = essential_blocks(logical_blocks, 2 * logical_blocks + 4096) + spare;
    let essential =
        essential_blocks(logical_blocks, (1.05 * good as f64 / (1.0 - given_up)) as u64);
    Room { essential, usable: essential + spare }
}

/// The good blocks that a new device gets by default, spares included.
pub(crate) fn usable_blocks_for(size_bytes: u64) -> u64 {
    room_for(size_bytes, DEFAULT_SPARE, 0.0).usable
}
