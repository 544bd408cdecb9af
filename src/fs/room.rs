//! What the filesystem asks of the device's room. docs/room.md derives it.
//!
//! After a commit the device is sure of room for one step. Each kind of transaction asserts, beside
//! the constants that bound it, that it is no more than that.

use crate::device::{ASSURED_STEP, PendingWrites};

/// Inner nodes have 44 children or more on average, and no device holds 44^6 leaves.
pub(super) const TREE_LEVELS: u64 = 7;

/// A change to a few neighbouring keys splits or merges once in each level.
const NODES_PER_SITE: u64 = 2 * TREE_LEVELS;

/// Spare blocks that growth leaves alone, so that deleting outlives it on a worn medium.
pub(super) const DELETION_MARGIN_BLOCKS: u64 = 32;
const _: () = assert!(DELETION_MARGIN_BLOCKS >= metadata_blocks(NODES_PER_SITE));

/// `fdatasync` leaves up to this many nodes that have only new times.
pub(super) const MOST_NODES_LEFT: u64 = 16;
/// It first reserves this much more, for its own commit to take.
pub(super) const DATA_COMMIT_BLOCKS: u64 = 64;
const _: () = assert!(DATA_COMMIT_BLOCKS >= PendingWrites::SLACK_BLOCKS);
const _: () =
    assert!(ASSURED_STEP.covers(metadata_blocks(MOST_NODES_LEFT) + DATA_COMMIT_BLOCKS, 0));

/// Both copies of so many nodes, and of the superblock.
pub(super) const fn metadata_blocks(nodes: u64) -> u64 {
    2 * (nodes + 1)
}

/// The most nodes that a transaction dirties, or frees, if it changes the tree at so many sites and
/// fills, or empties, so many leaves besides.
pub(super) const fn most_nodes(sites: u64, leaves: u64) -> u64 {
    sites * NODES_PER_SITE + leaves
}

/// Whether a transaction always has room after a commit if it dirties and frees so many nodes, and
/// writes or discards so many runs of data. Each copy of a node that is freed is a run too.
pub(super) const fn is_assured(dirtied: u64, freed: u64, runs: u64) -> bool {
    ASSURED_STEP.covers(metadata_blocks(dirtied) + DELETION_MARGIN_BLOCKS, runs + 2 * freed)
}
