//! The one way by which data gets into a file. A write is cut into steps, and each step goes into
//! the [`write_buffer`](super::write_buffer), or else is staged on the device and then placed.
//!
//! A step that keeps nothing of the blocks that it replaces is staged outside the lock. Any other
//! block is read and changed under it, so that no writer loses another's bytes.

use std::ops::Range;

use super::Filesystem;
use super::error::{Error, Result, unless_worn_out};
use super::flags::Flags;
use super::numbers::{BlockNumber, FileBlock, InodeNumber, MAX_FILE_BYTES, each, length};
use super::record::{Inode, Place};
use super::runs::Run;
use super::time::Timestamp;
use super::transaction::{Privilege, State};
use super::write_buffer::BATCH_BLOCKS;
use crate::code::block::{BLOCK_BYTES, Block};
use crate::device::bytes::BLOCK;
use crate::device::{Device, RUN_BLOCKS, Remedy, Staged, until_room};

/// The most that is staged at once.
const STEP_BYTES: usize = 1 << 20;
// So each extent that a step maps is one run.
const _: () = assert!(STEP_BYTES as u64 <= RUN_BLOCKS * BLOCK);

/// Where written data comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// A program's call, which may store less than it was given.
    Call,
    /// Whole pages that the kernel writes back. It would take a short write for a whole one.
    Pages { sets_time: bool },
}

/// The part of a file that a step changes.
#[derive(Clone)]
pub(super) struct Target {
    pub(super) number: InodeNumber,
    pub(super) bytes: Range<u64>,
    pub(super) sets_time: bool,
}

impl Filesystem {
    /// Tells how many bytes were written. If they are too few, writing the rest gives the error.
    pub(crate) fn write_from(
        &self,
        origin: Origin,
        number: InodeNumber,
        offset: u64,
        data: &[u8],
    ) -> Result<usize> {
        let room_bytes = MAX_FILE_BYTES.saturating_sub(offset) as usize;
        if room_bytes == 0 && !data.is_empty() {
            return Err(Error::FileTooLarge);
        }
        let data = &data[..data.len().min(room_bytes)];
        let inode = self.view(|view| view.regular_file(number))?;
        self.check_protection(origin, (number, &inode), offset, data)?;
        let sets_time = origin != Origin::Pages { sets_time: false };
        let (mut done, mut step_bytes) = (0, STEP_BYTES);
        while done < data.len() {
            let (at, rest) = (offset + done as u64, &data[done..]);
            let count = match (at % BLOCK) as usize {
                0 if rest.len() >= BLOCK_BYTES => {
                    rest.len().min(step_bytes) / BLOCK_BYTES * BLOCK_BYTES
                }
                skipped => rest.len().min(BLOCK_BYTES - skipped),
            };
            let target = Target { number, bytes: at..at + count as u64, sets_time };
            match self.write_step(&target, &rest[..count], inode.size_bytes) {
                Ok(placed) => {
                    // What a step cannot place is coded in vain, so follow what this one managed.
                    step_bytes = 2 * if placed < count { placed } else { step_bytes };
                    (done, step_bytes) = (done + placed, step_bytes.min(STEP_BYTES));
                }
                Err(_) if done > 0 && origin == Origin::Call => break,
                Err(error) => return Err(error),
            }
        }
        Ok(done)
    }

    fn check_protection(
        &self,
        origin: Origin,
        (number, inode): (InodeNumber, &Inode),
        offset: u64,
        data: &[u8],
    ) -> Result<()> {
        inode.flags.allow_adding()?;
        if !inode.flags.contains(Flags::APPEND_ONLY) || offset >= inode.size_bytes {
            return Ok(());
        }
        let Origin::Pages { sets_time } = origin else { return Err(Error::Protected) };
        let mut old = vec![0; data.len()];
        let count = self.read(number, offset, &mut old)?;
        // A kernel that gathers writes, and so keeps the time, may send appended pages out of order.
        let is_kept = |(&old, &new): (&u8, &u8)| old == new || old == 0 && !sets_time;
        if old[..count].iter().zip(data).all(is_kept) { Ok(()) } else { Err(Error::Protected) }
    }

    /// `data` is whole blocks, or lies within one. Tells how much of it was placed.
    fn write_step(&self, target: &Target, data: &[u8], size_bytes: u64) -> Result<usize> {
        let buffered = self.shared.lock().state.buffer(&self.device, target, data);
        match buffered {
            Ok(Some(placed)) => {
                if placed >= BATCH_BLOCKS * BLOCK_BYTES {
                    // The next such write would wait for the batch before this one under the lock.
                    self.device.help_coders(placed / BLOCK_BYTES);
                }
                return Ok(placed);
            }
            Ok(None) | Err(Error::WornOut) => {}
            Err(error) => return Err(error),
        }
        if target.keeps_nothing(size_bytes) {
            let attempt = |(): &mut ()| unless_worn_out(self.write_outside_lock(target, data));
            let apply = |(): &mut (), remedy| match remedy {
                // The attempt is one of those writers itself.
                Remedy::ExcludeWriters => Ok(false),
                Remedy::Commit => {
                    let _alone = self.staging.write();
                    self.commit().map(|()| true)
                }
            };
            if let Some(Some(placed)) = until_room(&mut (), attempt, apply)? {
                return Ok(placed);
            }
        }
        // A single block also leaves most room for the metadata, when spare blocks are short.
        let part = &data[..data.len().min(BLOCK_BYTES)];
        let bytes = target.bytes.start..target.bytes.start + part.len() as u64;
        let target = Target { bytes, ..*target };
        self.locked(|shared| shared.state.write_in_block(&self.device, &target, part))
    }

    /// Gives `None` if the file has meanwhile grown into the rest of the block.
    fn write_outside_lock(&self, target: &Target, data: &[u8]) -> Result<Option<usize>> {
        let _together = self.staging.read();
        let staged = if data.len() < BLOCK_BYTES {
            let mut block = [0; BLOCK_BYTES];
            block[..data.len()].copy_from_slice(data);
            self.device.stage(&block)?
        } else {
            self.device.stage(data)?
        };
        let state = &mut self.shared.lock().state;
        if data.len() < BLOCK_BYTES
            && !target.keeps_nothing(state.view(&self.device).inode(target.number)?.size_bytes)
        {
            return Ok(None);
        }
        state.place(&self.device, target, staged).map(Some)
    }
}

impl Target {
    /// Whether the blocks that it touches hold no other bytes of a file of this size.
    fn keeps_nothing(&self, size_bytes: u64) -> bool {
        let Range { start, end } = self.bytes;
        start.is_multiple_of(BLOCK) && (end.is_multiple_of(BLOCK) || end >= size_bytes)
    }
}

impl State {
    /// Gives `None` if the buffer does not take the step.
    fn buffer(&mut self, device: &Device, target: &Target, data: &[u8]) -> Result<Option<usize>> {
        if !self.cache.buffer.can_take(device, data.len().div_ceil(BLOCK_BYTES)) {
            return Ok(None);
        }
        let changed;
        let blocks = if data.len() < BLOCK_BYTES {
            changed = [self.block_with(device, target, data)?];
            &changed
        } else {
            data.as_chunks().0
        };
        self.cache.buffer.expect(blocks.len());
        let recorded = self.record_write(device, target, blocks.len() as u64);
        self.cache.buffer.expect(0);
        let (runs, placed) = recorded?;
        self.cache.buffer.add(device, runs, blocks);
        Ok(Some(placed))
    }

    fn write_in_block(&mut self, device: &Device, target: &Target, part: &[u8]) -> Result<usize> {
        let block = self.block_with(device, target, part)?;
        let staged = self.stage(device, &block)?;
        self.place(device, target, staged)
    }

    /// The block that holds the target, with `part` there.
    fn block_with(&mut self, device: &Device, target: &Target, part: &[u8]) -> Result<Block> {
        self.finish_truncation(device, target.number)?;
        let mut block = self.block_without(device, target)?.unwrap_or([0; BLOCK_BYTES]);
        block[(target.bytes.start % BLOCK) as usize..][..part.len()].copy_from_slice(part);
        Ok(block)
    }

    /// The block that holds the target, with that zeroed; `None` in a hole. It is not read if
    /// nothing of it would be left, so that overwriting heals the short last block of a file too.
    fn block_without(&mut self, device: &Device, target: &Target) -> Result<Option<Block>> {
        let (mut view, Range { start, end }) = (self.view(device), target.bytes.clone());
        let (index, mut block) = (FileBlock::holding(start), [0; BLOCK_BYTES]);
        if target.keeps_nothing(view.regular_file(target.number)?.size_bytes) {
            let is_hole = view.extent_at(target.number, index)?.place == Place::Hole;
            return Ok((!is_hole).then_some(block));
        }
        let Some(logical) = view.resolve(target.number, index.span(1))?[0] else { return Ok(None) };
        match self.cache.buffer.get(logical) {
            Some(buffered) => block = *buffered,
            None => device.read(logical, &mut block)?,
        }
        block[(start % BLOCK) as usize..][..(end - start) as usize].fill(0);
        Ok(Some(block))
    }

    fn stage<'a>(&mut self, device: &'a Device, block: &Block) -> Result<Staged<'a>> {
        self.with_spares(device, |_| Ok(device.stage(block)?))
    }

    /// Stages the block that holds the target with that zeroed, unless it is in a hole.
    pub(super) fn stage_zeroed<'a>(
        &mut self,
        device: &'a Device,
        target: &Target,
    ) -> Result<Option<Staged<'a>>> {
        let block = self.block_without(device, target)?;
        block.map(|block| self.stage(device, &block)).transpose()
    }

    /// Makes `staged` the first blocks of the target, and tells how many of its bytes they hold.
    pub(super) fn place(
        &mut self,
        device: &Device,
        target: &Target,
        staged: Staged<'_>,
    ) -> Result<usize> {
        let (runs, placed) = self.record_write(device, target, staged.len() as u64)?;
        install(staged, runs);
        Ok(placed)
    }

    /// Maps the first of this many blocks of the target, and brings the inode up to date. Tells
    /// which logical blocks they have, and how many of the target's bytes those hold.
    fn record_write(
        &mut self,
        device: &Device,
        &Target { number, ref bytes, sets_time }: &Target,
        blocks: u64,
    ) -> Result<(Vec<Run>, usize)> {
        self.finish_truncation(device, number)?;
        let first = FileBlock::holding(bytes.start);
        self.transact(device, Privilege::Alter, |transaction| {
            let old = transaction.regular_file(number)?;
            let mut inode = old;
            let runs = transaction.map_some(number, &mut inode, first.span(blocks))?;
            let end = bytes.end.min(first.plus(runs.iter().map(length).sum()).offset());
            inode.size_bytes = inode.size_bytes.max(end);
            transaction.is_overwrite = inode == old;
            if sets_time {
                inode.mark_modified(Timestamp::now());
            }
            if inode != old {
                transaction.put_inode(number, &inode)?;
            }
            transaction.written.clone_from(&runs);
            Ok((runs, (end - bytes.start) as usize))
        })
    }
}

pub(super) fn install(staged: Staged<'_>, runs: Vec<Run>) {
    staged.install(runs.into_iter().flat_map(each).map(Some));
}
