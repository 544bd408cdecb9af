//! Free logical blocks.
//!
//! Nothing here is stored: a block is free if the device holds nothing in it and no extent claims
//! it. Data is allocated upwards and nodes downwards, so that nodes do not cut files into pieces.

use super::error::{Error, Result};
use super::numbers::BlockNumber;
use super::record::FIXED_BLOCKS;
use super::runs::{Run, RunSet};
use crate::device::{Device, LogicalBlock};

enum Change {
    Taken(Run),
    Released(Run),
}

pub(super) struct Space {
    free: RunSet,
    /// Blocks that only nodes may take, so that renaming and punching holes work when full.
    headroom_blocks: u64,
    /// Blocks that are promised to the layer above.
    pub(super) withheld_blocks: u64,
    /// Where the search for data blocks goes on.
    cursor: LogicalBlock,
    /// What the open transaction has done.
    changes: Vec<Change>,
}

impl Space {
    pub(super) fn unused_on(device: &Device) -> Self {
        let mut free = RunSet::default();
        free.insert(FIXED_BLOCKS.end..LogicalBlock(device.blocks()));
        device.used_runs().into_iter().for_each(|(run, _)| free.remove(LogicalBlock::range(run)));
        let headroom_blocks = (device.blocks() / 16).clamp(4, 16);
        Self {
            free,
            headroom_blocks,
            withheld_blocks: 0,
            cursor: FIXED_BLOCKS.end,
            changes: Vec::new(),
        }
    }

    /// Marks blocks as in use, outside any transaction. Tells whether any of them was free.
    pub(super) fn claim(&mut self, run: Run) -> bool {
        let before = self.free.blocks();
        self.free.remove(run);
        self.free.blocks() < before
    }

    pub(super) fn free_blocks(&self) -> u64 {
        self.free.blocks()
    }

    pub(super) fn available_blocks(&self) -> u64 {
        self.free.blocks().saturating_sub(self.headroom_blocks + self.withheld_blocks)
    }

    /// Takes up to `blocks` blocks for file data, starting at `goal` if that is free.
    pub(super) fn take_for_data(&mut self, goal: Option<LogicalBlock>, blocks: u64) -> Option<Run> {
        let blocks = blocks.min(self.available_blocks());
        let first_from = |start| self.free.within(start..LogicalBlock(u64::MAX)).next();
        let found = goal
            .and_then(|goal| first_from(goal).filter(|run| run.start == goal))
            .or_else(|| first_from(self.cursor))
            .or_else(|| first_from(FIXED_BLOCKS.end))
            .filter(|_| blocks > 0)?;
        let run = found.start..found.end.min(found.start.plus(blocks));
        self.cursor = run.end;
        self.take(run.clone());
        Some(run)
    }

    pub(super) fn take_for_node(&mut self) -> Result<LogicalBlock> {
        let block = LogicalBlock(self.free.iter().next_back().ok_or(Error::Full)?.end.0 - 1);
        self.take(block.span(1));
        Ok(block)
    }

    fn take(&mut self, run: Run) {
        self.free.remove(run.clone());
        self.changes.push(Change::Taken(run));
    }

    pub(super) fn release(&mut self, run: Run) -> Result<()> {
        if self.free.overlaps(run.clone()) {
            return Err(Error::Inconsistent("a block in use is also free"));
        }
        self.free.insert(run.clone());
        self.changes.push(Change::Released(run));
        Ok(())
    }

    /// Whether the open transaction has taken blocks from the headroom.
    pub(super) fn is_overdrawn(&self) -> bool {
        self.free.blocks() < self.headroom_blocks + self.withheld_blocks
            && self.changes.iter().any(|change| matches!(change, Change::Taken(_)))
    }

    /// What the open transaction has released.
    pub(super) fn released(&self) -> impl Iterator<Item = Run> {
        self.changes.iter().filter_map(|change| match change {
            Change::Released(run) => Some(run.clone()),
            Change::Taken(_) => None,
        })
    }

    pub(super) fn keep_changes(&mut self) {
        self.changes.clear();
    }

    pub(super) fn undo_changes(&mut self) {
        while let Some(change) = self.changes.pop() {
            match change {
                Change::Taken(run) => self.free.insert(run),
                Change::Released(run) => self.free.remove(run),
            }
        }
    }
}
