//! How many physical blocks a commit can take at most. docs/room.md derives it.

use crate::code::block::room::{self, map_changes, with_further_tries};
use crate::device::table::{LEAF_WORDS, Table};

/// Room for changes to the map is reserved in runs of up to this many blocks.
pub(crate) const RUN_BLOCKS: u64 = LEAF_WORDS;

/// What always has room after a commit.
pub(crate) const ASSURED_STEP: PendingWrites = PendingWrites {
    metadata_blocks: room::STEP_METADATA_BLOCKS,
    data_blocks: 0,
    runs: room::STEP_RUNS,
};

// A device's own write or discard goes run by run.
const _: () = assert!(ASSURED_STEP.covers(0, 1));

/// What the layer above means to write before the next commit.
#[derive(Clone, Copy, Default)]
pub(crate) struct PendingWrites {
    pub(crate) metadata_blocks: u64,
    /// User data that has been accepted, and is not staged yet. It lies in the runs.
    pub(crate) data_blocks: u64,
    /// Each of up to [`RUN_BLOCKS`] blocks that change.
    pub(crate) runs: u64,
}

impl PendingWrites {
    /// What a commit may take with nothing to store.
    pub(crate) const SLACK_BLOCKS: u64 = room::SLACK_BLOCKS;

    /// The physical blocks that this demand and the commit take together.
    pub(in crate::device) fn blocks(self, map: &Table) -> u64 {
        let nodes = map.blocks_to_save(map_changes(self.metadata_blocks, self.runs));
        with_further_tries(self.metadata_blocks + self.data_blocks + nodes)
    }

    /// Whether this takes at least as many blocks as so many of metadata and so many runs, on any map.
    pub(crate) const fn covers(self, metadata_blocks: u64, runs: u64) -> bool {
        metadata_blocks <= self.metadata_blocks
            && map_changes(metadata_blocks, runs) <= map_changes(self.metadata_blocks, self.runs)
    }

    pub(super) fn max(self, other: Self) -> Self {
        let metadata_blocks = self.metadata_blocks.max(other.metadata_blocks);
        let data_blocks = self.data_blocks.max(other.data_blocks);
        Self { metadata_blocks, data_blocks, runs: self.runs.max(other.runs) }
    }

    pub(super) fn and_a_run(self) -> Self {
        Self { runs: self.runs + 1, ..self }
    }
}
