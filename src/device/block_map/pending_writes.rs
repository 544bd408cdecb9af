//! How many physical blocks a commit can take at most.

use crate::device::table::{LEAF_WORDS, Table};

/// Room for changes to the map is reserved in runs of up to this many blocks.
pub(crate) const RUN_BLOCKS: u64 = LEAF_WORDS;

/// A step of this many metadata blocks and runs always has room after a commit.
pub(in crate::device) const ASSURED_STEP: PendingWrites =
    PendingWrites { metadata_blocks: 300, data_blocks: 0, runs: 64 };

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
    /// The physical blocks that this demand and the commit take together.
    pub(in crate::device) fn blocks(self, map: &Table) -> u64 {
        /// Two for a record. The others are further tries: a good block can fail for some data.
        const SLACK: u64 = 24;
        let changes = self.metadata_blocks + 2 * self.runs;
        let blocks = self.metadata_blocks + self.data_blocks + map.blocks_to_save(changes);
        blocks + blocks / 64 + SLACK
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
