//! File data that has been accepted and is not in the cells yet. It is coded in batches on another
//! core, and a block that small appends fill is coded once.
//!
//! A buffered block is to file data what a dirty node is to metadata: room for it is reserved before
//! the write returns, reads find it here, and no commit succeeds without storing it. Where room or
//! the host is in doubt, the buffer takes nothing, so that the write itself gives the error.
//!
//! ```text
//! write --> open batch --full--> sealed batch, being coded --two more full--> block map
//! ```
//!
//! Only writes and commits move a batch on, so where a block lands does not depend on timing.

use std::collections::VecDeque;
use std::sync::Arc;

use super::error::Result;
use super::numbers::each;
use super::runs::Run;
use crate::code::block::{Block, CodeName};
use crate::device::{Device, LogicalBlock, Staging};

/// The open batch is sealed when it has this many blocks.
pub(super) const BATCH_BLOCKS: usize = 64;

/// With one, the coders would run dry at the end of each.
const SEALED_BATCHES: usize = 2;

#[derive(Default)]
pub(super) struct WriteBuffer {
    open: OpenBatch,
    /// Oldest first.
    sealed: VecDeque<SealedBatch>,
    /// The blocks of the write that is being recorded.
    expected_blocks: usize,
    /// The memory of an earlier batch.
    spare: Vec<Block>,
}

#[derive(Default)]
struct OpenBatch {
    blocks: Vec<Block>,
    targets: Vec<LogicalBlock>,
    /// At least as many as the targets make up.
    runs: usize,
}

struct SealedBatch {
    blocks: Arc<Vec<Block>>,
    /// `None` for a block that is stored, replaced or discarded.
    targets: Vec<Option<LogicalBlock>>,
    runs: usize,
    /// `None` if it has failed. What is left then waits for a commit.
    staging: Option<Staging>,
}

impl WriteBuffer {
    /// The blocks that the next commit may have to store, and their runs.
    pub(super) fn demand(&self) -> (u64, u64) {
        let blocks: usize = self.sealed.iter().map(|it| it.targets.len()).sum();
        let runs: usize = self.sealed.iter().map(|it| it.runs).sum();
        let open = self.open.targets.len();
        ((blocks + open + self.expected_blocks) as u64, (runs + self.open.runs.min(open)) as u64)
    }

    /// Raw data is not buffered, since it is meant to take its damage at each write.
    pub(super) fn can_take(&self, device: &Device, blocks: usize) -> bool {
        device.code_name() != CodeName::None
            && self.sealed.iter().all(|sealed| sealed.staging.is_some())
            && device.has_ample_room_for(self.demand().0 + blocks as u64)
            && device.medium().is_host_willing(self.open.targets.is_empty())
    }

    /// Counts this many more blocks in the demand, until the next call.
    pub(super) fn expect(&mut self, blocks: usize) {
        self.expected_blocks = blocks;
    }

    /// Takes as many of `blocks` as `runs` have, which must have been [forgotten](Self::forget).
    pub(super) fn add(&mut self, device: &Device, runs: Vec<Run>, blocks: &[Block]) {
        let (before, open) = (self.open.targets.len(), &mut self.open);
        open.runs += runs.len();
        open.targets.extend(runs.into_iter().flat_map(each));
        open.blocks.extend_from_slice(&blocks[..open.targets.len() - before]);
        if open.targets.len() >= BATCH_BLOCKS {
            self.finish_sealed(device, SEALED_BATCHES - 1);
            if self.sealed.len() < SEALED_BATCHES {
                self.seal(device);
            }
        }
    }

    fn seal(&mut self, device: &Device) {
        let next = OpenBatch { blocks: std::mem::take(&mut self.spare), ..OpenBatch::default() };
        let OpenBatch { blocks, targets, runs } = std::mem::replace(&mut self.open, next);
        let (blocks, runs) = (Arc::new(blocks), runs.min(targets.len()));
        let staging = Some(device.start_staging(&blocks));
        let targets = targets.into_iter().map(Some).collect();
        self.sealed.push_back(SealedBatch { blocks, targets, runs, staging });
    }

    /// Waits for all but the `newest`.
    fn finish_sealed(&mut self, device: &Device, newest: usize) {
        for sealed in self.sealed.range_mut(..self.sealed.len().saturating_sub(newest)) {
            match sealed.staging.take().map(|it| device.finish_staging(it, &sealed.blocks)) {
                Some(Ok(staged)) => staged.install(sealed.targets.iter_mut().map(Option::take)),
                Some(Err(error)) => log::debug!("a batch of data waits for a commit: {error}"),
                None => {}
            }
        }
        let is_done =
            |it: &mut SealedBatch| it.staging.is_none() && it.targets.iter().all(Option::is_none);
        while let Some(done) = self.sealed.pop_front_if(is_done) {
            self.spare = Arc::into_inner(done.blocks).unwrap_or_default();
            self.spare.clear();
        }
    }

    fn contents(&self) -> impl Iterator<Item = (LogicalBlock, &Block)> {
        let sealed = self.sealed.iter().flat_map(|it| it.targets.iter().zip(&*it.blocks));
        let open = self.open.targets.iter().copied().zip(&self.open.blocks);
        sealed.filter_map(|(&target, block)| Some((target?, block))).chain(open)
    }

    pub(super) fn get(&self, block: LogicalBlock) -> Option<&Block> {
        self.contents().find_map(|(target, bytes)| (target == block).then_some(bytes))
    }

    /// To be called for blocks that are replaced or discarded.
    pub(super) fn forget(&mut self, blocks: &Run) {
        for target in self.sealed.iter_mut().flat_map(|sealed| &mut sealed.targets) {
            target.take_if(|target| blocks.contains(target));
        }
        while let Some(index) = self.open.targets.iter().rposition(|it| blocks.contains(it)) {
            self.open.targets.swap_remove(index);
            self.open.blocks.swap_remove(index);
        }
    }

    #[cfg(test)]
    pub(super) fn staged_blocks(&self) -> u64 {
        self.sealed.iter().flat_map(|it| &it.staging).map(Staging::blocks_held).sum()
    }

    /// Hands everything to the device. After a failure, what is left is still here.
    pub(super) fn write_out(&mut self, device: &Device) -> Result<()> {
        self.finish_sealed(device, 0);
        let writes: Vec<_> = self.contents().collect();
        if !writes.is_empty() {
            device.write_reserved_data(&writes)?;
            (self.open, self.sealed) = (OpenBatch::default(), VecDeque::new());
        }
        Ok(())
    }
}
