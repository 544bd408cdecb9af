//! `fallocate`.
//!
//! Allocated blocks get their logical addresses at once and are not written: the device reads them
//! as zeros. So writing to them later changes no extent, and cannot run out of space.

use std::ops::Range;

use super::Filesystem;
use super::error::{Error, Result};
use super::numbers::{BlockNumber, FileBlock, FileBlocks, InodeNumber, MAX_FILE_BYTES, length};
use super::record::{Inode, Place};
use super::runs::first_step;
use super::time::Timestamp;
use super::transaction::{Privilege, State, Transaction};
use super::writing::Target;
use crate::device::Device;
use crate::device::bytes::split;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Allocation {
    Reserve { keep_size: bool },
    Zero { keep_size: bool },
    PunchHole,
}

impl Allocation {
    /// From the `mode` of `fallocate(2)`.
    pub(crate) fn of_mode(mode: i32) -> Result<Self> {
        let keep_size = mode & libc::FALLOC_FL_KEEP_SIZE != 0;
        match mode & !libc::FALLOC_FL_KEEP_SIZE {
            0 => Ok(Self::Reserve { keep_size }),
            libc::FALLOC_FL_ZERO_RANGE => Ok(Self::Zero { keep_size }),
            libc::FALLOC_FL_PUNCH_HOLE if keep_size => Ok(Self::PunchHole),
            _ => Err(Error::Unsupported("such modes of fallocate")),
        }
    }
}

impl Filesystem {
    pub(crate) fn allocate(
        &self,
        number: InodeNumber,
        offset: u64,
        length_bytes: u64,
        how: Allocation,
    ) -> Result<()> {
        if length_bytes == 0 {
            return Err(Error::Invalid("the range is empty"));
        }
        let end = offset.checked_add(length_bytes).filter(|&end| end <= MAX_FILE_BYTES);
        let bytes = offset..end.ok_or(Error::FileTooLarge)?;
        self.locked(|shared| shared.state.allocate(&self.device, number, bytes.clone(), how))
    }

    /// The runs of a file's blocks that `KEEP_SIZE` has allocated. A lost node ends the search.
    pub(crate) fn reserved_past_end(&self, number: InodeNumber) -> Result<Vec<Range<u64>>> {
        self.view(|view| {
            let (mut next, mut runs) = (view.inode(number)?.end(), Vec::new());
            while next < FileBlock::END
                && let Ok(extent) = view.extent_at(number, next)
            {
                runs.extend(extent.run().map(|_| next.0..extent.blocks.end.0));
                next = extent.blocks.end;
            }
            Ok(runs)
        })
    }
}

impl State {
    fn allocate(
        &mut self,
        device: &Device,
        number: InodeNumber,
        bytes: Range<u64>,
        how: Allocation,
    ) -> Result<()> {
        self.finish_truncation(device, number)?;
        let Inode { size_bytes, flags, .. } = self.view(device).regular_file(number)?;
        match how {
            Allocation::Reserve { .. } => flags.allow_adding()?,
            _ => flags.allow_altering()?,
        }
        let whole = FileBlock::within(bytes.clone());
        let (Allocation::Reserve { keep_size } | Allocation::Zero { keep_size }) = how else {
            self.zero_edges(device, number, &bytes, size_bytes)?;
            return self.in_steps(device, Privilege::Free, number, whole, |step, inode, blocks| {
                step.unmap_some(number, inode, blocks)
            });
        };
        let touched = FileBlock::touching(bytes.clone());
        self.view(device).check_room(number, touched.clone())?;
        self.in_steps(device, Privilege::Alter, number, touched, |step, inode, blocks| {
            step.reserve_some(number, inode, blocks, false)
        })?;
        if matches!(how, Allocation::Zero { .. }) {
            self.zero_edges(device, number, &bytes, size_bytes)?;
            self.in_steps(device, Privilege::Alter, number, whole, |step, inode, blocks| {
                step.reserve_some(number, inode, blocks, true)
            })?;
        }
        if keep_size || bytes.end <= size_bytes {
            return Ok(());
        }
        self.transact(device, Privilege::Alter, |transaction| {
            transaction.update_inode(number, |inode| inode.size_bytes = bytes.end).map(drop)
        })
    }

    /// Calls `step`, which tells the block that it got to, until all of `blocks` are done.
    fn in_steps(
        &mut self,
        device: &Device,
        privilege: Privilege,
        number: InodeNumber,
        mut blocks: FileBlocks,
        step: impl Fn(&mut Transaction<'_>, &mut Inode, FileBlocks) -> Result<FileBlock>,
    ) -> Result<()> {
        while !blocks.is_empty() {
            blocks.start = self.transact(device, privilege, |transaction| {
                let mut inode = transaction.inode(number)?;
                let reached = step(transaction, &mut inode, blocks.clone())?;
                inode.mark_modified(Timestamp::now());
                transaction.put_inode(number, &inode).map(|()| reached)
            })?;
        }
        Ok(())
    }

    /// Zeroes those of `bytes` that do not make up whole blocks.
    fn zero_edges(
        &mut self,
        device: &Device,
        number: InodeNumber,
        bytes: &Range<u64>,
        size_bytes: u64,
    ) -> Result<()> {
        let [head, _, tail] = split(bytes.clone());
        for edge in [head, tail] {
            let edge =
                Target { number, bytes: edge.start..edge.end.min(size_bytes), sets_time: true };
            if !edge.bytes.is_empty()
                && let Some(staged) = self.stage_zeroed(device, &edge)?
            {
                self.place(device, &edge, staged)?;
            }
        }
        Ok(())
    }
}

impl Transaction<'_> {
    /// Refuses a request that cannot be met before it has filled the filesystem.
    fn check_room(&mut self, number: InodeNumber, blocks: FileBlocks) -> Result<()> {
        let (mut next, mut missing_blocks) = (blocks.start, 0);
        while next < blocks.end {
            let piece = self.extent_at(number, next)?.clipped(next..blocks.end);
            if piece.place == Place::Hole {
                missing_blocks += length(&piece.blocks);
            }
            next = piece.blocks.end;
        }
        if missing_blocks > self.tree.space.available_blocks() { Err(Error::Full) } else { Ok(()) }
    }

    /// Allocates the first of `blocks` if they are a hole; with `zero`, also drops what they hold.
    /// Tells the block that it got to.
    fn reserve_some(
        &mut self,
        number: InodeNumber,
        inode: &mut Inode,
        blocks: FileBlocks,
        zero: bool,
    ) -> Result<FileBlock> {
        let extent = self.extent_at(number, blocks.start)?;
        let piece = extent.clipped(blocks.clone());
        if !zero && piece.place != Place::Hole {
            return Ok(piece.blocks.end);
        }
        self.superblock.has_unwritten_blocks = true;
        let run = match piece.run().map(|run| first_step(self.tree.device, run)) {
            Some(run) => {
                self.zeroed.push(run.clone());
                run
            }
            None => self.fill(number, inode, &extent, piece.blocks)?.ok_or(Error::Full)?,
        };
        Ok(blocks.start.plus(length(&run)))
    }
}
