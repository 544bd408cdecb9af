//! The map from a file's blocks to logical blocks.
//!
//! The methods that change it keep `data_blocks` right in the inode that they are given; the
//! caller stores that inode. Those named `_some` do what surely fits in one commit.

use std::ops::ControlFlow;

use super::error::{Error, Result};
use super::numbers::{BlockNumber, FileBlock, FileBlocks, InodeNumber, each, length};
use super::record::{Extent, Inode, Key, Part, Place};
use super::room::{is_assured, most_nodes};
use super::runs::{DEVICE_RUNS_PER_STEP, Run, first_step};
use super::transaction::Transaction;
use crate::device::LogicalBlock;

const MAPPED_EXTENTS_PER_STEP: usize = 32;
/// Few, so that deleting asks little of a worn medium.
const FREED_EXTENTS_PER_STEP: usize = 4;

/// The inode, and each end of the extents, which are too few to have a whole leaf between them.
const EXTENT_STEP_NODES: u64 = most_nodes(3, 0);
pub(super) const FREED_RUNS: u64 = FREED_EXTENTS_PER_STEP as u64 * DEVICE_RUNS_PER_STEP;
const _: () = assert!(is_assured(EXTENT_STEP_NODES, EXTENT_STEP_NODES, FREED_RUNS));
const _: () =
    assert!(is_assured(EXTENT_STEP_NODES, EXTENT_STEP_NODES, MAPPED_EXTENTS_PER_STEP as u64));

impl Transaction<'_> {
    /// The whole extent that covers `block`, or the hole from `block` to the next extent.
    pub(super) fn extent_at(&mut self, number: InodeNumber, block: FileBlock) -> Result<Extent> {
        let next =
            self.tree.scan(Key::onwards(number, Part::Extent, block.0), |_, key, value| {
                Extent::decode(key, value).map(ControlFlow::Break)
            })?;
        Ok(match next {
            Some(extent) if extent.blocks.start <= block => extent,
            next => {
                let end = next.map_or(FileBlock::END, |extent| extent.blocks.start);
                Extent { blocks: block..end, place: Place::Hole }
            }
        })
    }

    /// The logical block of each of `blocks`; `None` in a hole.
    pub(super) fn resolve(
        &mut self,
        number: InodeNumber,
        blocks: FileBlocks,
    ) -> Result<Vec<Option<LogicalBlock>>> {
        let mut logical = Vec::with_capacity(length(&blocks) as usize);
        let mut next = blocks.start;
        while next < blocks.end {
            let piece = self.extent_at(number, next)?.clipped(next..blocks.end);
            next = piece.blocks.end;
            match piece.run() {
                Some(run) => logical.extend(each(run).map(Some)),
                None if piece.place == Place::Hole => {
                    logical.extend(each(piece.blocks).map(|_| None))
                }
                None => return Err(Error::LostData),
            }
        }
        Ok(logical)
    }

    /// Gives logical blocks to the first of `blocks`, at least to one, and tells which they have.
    pub(super) fn map_some(
        &mut self,
        number: InodeNumber,
        inode: &mut Inode,
        blocks: FileBlocks,
    ) -> Result<Vec<Run>> {
        let (mut runs, mut next) = (Vec::new(), blocks.start);
        while next < blocks.end && runs.len() < MAPPED_EXTENTS_PER_STEP {
            let extent = self.extent_at(number, next)?;
            let run = match extent.clipped(next..blocks.end).run() {
                Some(run) => Some(run),
                None => self.fill(number, inode, &extent, next..blocks.end)?,
            };
            let Some(run) = run else { break };
            next = next.plus(length(&run));
            runs.push(run);
        }
        if runs.is_empty() { Err(Error::Full) } else { Ok(runs) }
    }

    /// Allocates for the first of `blocks` that lie in `gap`, a hole or a lost extent. Gives `None`
    /// if the filesystem is full.
    pub(super) fn fill(
        &mut self,
        number: InodeNumber,
        inode: &mut Inode,
        gap: &Extent,
        blocks: FileBlocks,
    ) -> Result<Option<Run>> {
        let wanted = gap.clipped(blocks).blocks;
        let before = self.extent_ending_at(number, wanted.start)?;
        let goal = before.as_ref().and_then(Extent::run).map(|run| run.end);
        let Some(run) = self.tree.space.take_for_data(goal, length(&wanted)) else {
            return Ok(None);
        };
        let blocks = wanted.start.span(length(&run));
        self.cut(number, gap, blocks.clone())?;
        let mut extent = Extent { blocks, place: Place::Stored(run.start) };
        if let Some(before) = before.filter(|_| goal == Some(run.start)) {
            self.tree.remove(before.key(number))?;
            extent = Extent { blocks: before.blocks.start..extent.blocks.end, ..before };
        }
        self.put_extent(number, &extent)?;
        inode.data_blocks = (inode.data_blocks + length(&run)).min(FileBlock::END.0);
        Ok(Some(run))
    }

    /// A lost node here only costs the chance to extend that extent.
    fn extent_ending_at(&mut self, number: InodeNumber, end: FileBlock) -> Result<Option<Extent>> {
        let Some(last) = end.0.checked_sub(1).map(FileBlock) else { return Ok(None) };
        let key = Key::of_extent(number, last);
        match self.tree.get(key, |value| Extent::decode(key, value)) {
            Err(Error::LostNode { .. }) => Ok(None),
            outcome => outcome,
        }
    }

    pub(super) fn put_extent(&mut self, number: InodeNumber, extent: &Extent) -> Result<()> {
        self.tree.put(extent.key(number), &extent.encode())
    }

    /// Turns the first of `blocks` into a hole and frees them. Tells the block that it got to.
    pub(super) fn unmap_some(
        &mut self,
        number: InodeNumber,
        inode: &mut Inode,
        blocks: FileBlocks,
    ) -> Result<FileBlock> {
        let (mut next, mut freed_extents) = (blocks.start, 0);
        while next < blocks.end && freed_extents < FREED_EXTENTS_PER_STEP {
            let extent = self.extent_at(number, next)?;
            let mut piece = extent.clipped(next..blocks.end);
            if let Some(run) = piece.run() {
                piece = piece.clipped(next.span(length(&first_step(self.tree.device, run))));
            }
            if let Some(run) = piece.run() {
                inode.data_blocks = inode.data_blocks.saturating_sub(length(&run));
                self.tree.space.release(run)?;
            }
            freed_extents += usize::from(piece.place != Place::Hole);
            next = piece.blocks.end;
            self.cut(number, &extent, piece.blocks)?;
        }
        Ok(next)
    }

    /// Takes `blocks` out of `extent`, without freeing them.
    pub(super) fn cut(
        &mut self,
        number: InodeNumber,
        extent: &Extent,
        blocks: FileBlocks,
    ) -> Result<()> {
        if extent.place == Place::Hole {
            return Ok(());
        }
        if blocks.end < extent.blocks.end {
            self.put_extent(number, &extent.clipped(blocks.end..extent.blocks.end))?;
        } else {
            self.tree.remove(extent.key(number))?;
        }
        if extent.blocks.start < blocks.start {
            self.put_extent(number, &extent.clipped(extent.blocks.start..blocks.start))?;
        }
        Ok(())
    }
}
