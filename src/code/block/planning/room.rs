//! How many good physical blocks a device needs. It is arithmetic alone, so that planning needs no
//! device; a test of the device holds it to the tables and the log. docs/room.md derives it.

use crate::code::block::BLOCK_BYTES;

/// Numbers of good blocks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Room {
    /// What the medium must have. Where blocks are not counted, it falls short of this less than
    /// once in a million times.
    pub(crate) essential: u64,
    /// What it is to have, spares included: exactly where blocks are counted, else as expected.
    pub(crate) usable: u64,
}

/// A size that no device can have.
#[derive(Debug, thiserror::Error)]
#[error("the size must be from 64K to 16T, not {0} bytes")]
pub(crate) struct WrongSize(pub(crate) u64);

pub(crate) fn check_size(size_bytes: u64) -> Result<(), WrongSize> {
    if (1 << 16..=1 << 44).contains(&size_bytes) { Ok(()) } else { Err(WrongSize(size_bytes)) }
}

/// A full device without spares takes this many writes between two commits.
pub(crate) const FEWEST_WRITES: u64 = 64;

/// A step of this many metadata blocks and runs always has room after a commit.
pub(crate) const STEP_METADATA_BLOCKS: u64 = 300;
pub(crate) const STEP_RUNS: u64 = 64;

/// Two for a record. The others are further tries: a good block can fail for some data.
pub(crate) const SLACK_BLOCKS: u64 = 24;

/// The good blocks that a commit holds in reserve to store so many.
pub(crate) const fn with_further_tries(blocks: u64) -> u64 {
    blocks + blocks / 64 + SLACK_BLOCKS
}

/// The leaves of the block map that so many metadata blocks and runs touch at most.
pub(crate) const fn map_changes(metadata_blocks: u64, runs: u64) -> u64 {
    metadata_blocks + 2 * runs
}

/// Good blocks beyond those that a device cannot do without.
#[derive(Clone, Copy)]
pub(crate) struct Spares {
    /// Of the logical blocks.
    pub(crate) share: f64,
    pub(crate) fewest: u64,
}

/// On a chip that stays as it is, spares only spread a commit's cost over more writes. With as many
/// as the block map has nodes and copies, a full device writes about two blocks for one.
pub(crate) const DEFAULT_SPARE: Spares = Spares { share: 0.0045, fewest: 128 };
/// Where cells wear out, they also stand in for the blocks that fail first.
pub(crate) const AGEING_SPARE: Spares = Spares { share: 0.022, fewest: 128 };

/// The good blocks without which a full device could not go on being written.
pub(crate) fn essential_blocks(logical_blocks: u64, physical_blocks: u64) -> u64 {
    let map = |changes| table_blocks(logical_blocks, changes);
    let tables = map(u64::MAX) + table_blocks(physical_blocks.div_ceil(64), u64::MAX);
    let anchors = (2 * physical_blocks).isqrt().clamp(32, 512);
    let chain = (2 * (2 * physical_blocks / anchors)).min(128);
    let step = STEP_METADATA_BLOCKS + map(map_changes(STEP_METADATA_BLOCKS, STEP_RUNS));
    logical_blocks + tables + (anchors + chain + 4) + with_further_tries(step) + FEWEST_WRITES
}

/// The most blocks that saving a table of `words` words takes after `changes` of them have changed.
/// A leaf has 512 words and two copies; an inner node has 128 children and four.
fn table_blocks(words: u64, changes: u64) -> u64 {
    let narrower = |&width: &u64| (width > 1).then(|| width.div_ceil(128));
    let leaves = words.div_ceil(512);
    let inner = std::iter::successors(narrower(&leaves), narrower);
    2 * leaves.min(changes) + inner.map(|width| 4 * width.min(changes)).sum::<u64>()
}

/// The good blocks for a device of this size, on a chip of which this share is given up.
pub(crate) fn room_for(size_bytes: u64, spares: Spares, given_up: f64) -> Room {
    let logical_blocks = size_bytes.div_ceil(BLOCK_BYTES as u64);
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
