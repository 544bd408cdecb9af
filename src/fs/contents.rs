//! Reading and writing files.
//!
//! Whole blocks are coded outside the lock. A block that keeps some of its bytes is read, changed
//! and written under it, so that no writer loses another's. Past its end a file is zeros.

use std::ops::Range;

use super::Filesystem;
use super::error::{Error, Result};
use super::numbers::{BlockNumber, FileBlock, InodeNumber, MAX_FILE_BYTES, each, length};
use super::record::Place;
use super::runs::Run;
use super::time::Timestamp;
use super::transaction::{Purpose, State};
use crate::code::block::{BLOCK_BYTES, Block};
use crate::device::bytes::{BLOCK, split};
use crate::device::{Crew, Device, Staged};

/// The most that is staged at once.
const STEP_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Seek {
    Data,
    Hole,
}

impl Seek {
    /// From the `whence` of `lseek(2)`; the kernel serves the other kinds itself.
    pub(crate) fn of_whence(whence: i32) -> Self {
        if whence == libc::SEEK_DATA { Self::Data } else { Self::Hole }
    }
}

impl Filesystem {
    /// Tells how many bytes were read: fewer than asked for only at the end of the file. The rest
    /// of `buffer` may be overwritten. It is quickest if `offset` and `buffer` are whole blocks.
    pub(crate) fn read(
        &self,
        number: InodeNumber,
        offset: u64,
        buffer: &mut [u8],
    ) -> Result<usize> {
        let mut shared = self.shared.lock();
        let mut view = shared.state.view(&self.device);
        let left_bytes = view.regular_file(number)?.size_bytes.saturating_sub(offset);
        let count = buffer.len().min(left_bytes as usize);
        if count == 0 {
            return Ok(0);
        }
        let blocks = view.resolve(number, FileBlock::touching(offset..offset + count as u64))?;
        let whole_bytes = blocks.len() * BLOCK_BYTES;
        let lookup = self.device.lookup(blocks);
        drop(shared);
        let skipped = (offset % BLOCK) as usize;
        if skipped == 0 && whole_bytes <= buffer.len() {
            lookup.read(&mut buffer[..whole_bytes])?;
        } else {
            let mut whole = vec![0; whole_bytes];
            lookup.read(&mut whole)?;
            buffer[..count].copy_from_slice(&whole[skipped..skipped + count]);
        }
        Ok(count)
    }

    /// Tells how many bytes were written. If they are too few, writing the rest gives the error.
    pub(crate) fn write(&self, number: InodeNumber, offset: u64, data: &[u8]) -> Result<usize> {
        let room_bytes = MAX_FILE_BYTES.saturating_sub(offset) as usize;
        if room_bytes == 0 && !data.is_empty() {
            return Err(Error::FileTooLarge);
        }
        let data = &data[..data.len().min(room_bytes)];
        let (mut done, mut step_bytes) = (0, STEP_BYTES);
        while done < data.len() {
            let (at, rest) = (offset + done as u64, &data[done..]);
            let skipped = (at % BLOCK) as usize;
            let step = if skipped > 0 || rest.len() < BLOCK_BYTES {
                let part = &rest[..rest.len().min(BLOCK_BYTES - skipped)];
                self.write_last_block(number, at, part).unwrap_or_else(|| {
                    self.locked(|shared| shared.state.write_part(&self.device, number, at, part))
                })
            } else {
                let whole = &rest[..rest.len().min(step_bytes) / BLOCK_BYTES * BLOCK_BYTES];
                // What a step cannot place is coded in vain, so follow what the last one managed.
                self.write_blocks(number, at, whole)
                    .inspect(|&count| step_bytes = STEP_BYTES.min(2 * count))
            };
            match step {
                Ok(count) => done += count,
                Err(error) if done == 0 => return Err(error),
                Err(_) => break,
            }
        }
        Ok(done)
    }

    pub(crate) fn write_all(&self, number: InodeNumber, offset: u64, data: &[u8]) -> Result<()> {
        let mut done = 0;
        while done < data.len() {
            done += self.write(number, offset + done as u64, &data[done..])?;
        }
        Ok(())
    }

    /// Whether there is far more room, of every kind, than such a write and all that other threads
    /// can be writing need.
    pub(crate) fn is_sure_to_take(&self, offset: u64, length: usize) -> bool {
        const AMPLE_BLOCKS: u64 = 16 * STEP_BYTES as u64 / BLOCK;
        (1..=STEP_BYTES).contains(&length)
            && offset < MAX_FILE_BYTES - STEP_BYTES as u64
            && self.usage().available_blocks >= AMPLE_BLOCKS
            && self.device.is_sure_of(AMPLE_BLOCKS)
    }

    /// Codes the whole blocks at once, on this thread. The write takes effect after `await_turn`.
    pub(crate) fn write_in_turn(
        &self,
        number: InodeNumber,
        offset: u64,
        data: &[u8],
        await_turn: impl FnOnce(),
    ) -> Result<()> {
        let [_, aligned, _] = split(offset..offset + data.len() as u64);
        let start = aligned.start;
        let (head, rest) = data.split_at((start - offset) as usize);
        let whole = &rest[..(aligned.end - start) as usize];
        let staged = (!whole.is_empty())
            .then(|| self.device.stage_by(Crew::ThisThread, whole).ok())
            .flatten();
        await_turn();
        self.write_all(number, offset, head)?;
        let place = |staged: Staged<'_>| {
            let bytes = start..start + staged.len() as u64 * BLOCK;
            self.shared.lock().state.place(&self.device, number, bytes, staged).ok()
        };
        // The ordinary way has the remedies for whatever went wrong.
        let done = staged.and_then(place).unwrap_or(0);
        self.write_all(number, start + done as u64, &rest[done..])
    }

    /// Codes outside the lock a part that is all there will be of the file's last block, as most
    /// small files are. Gives `None` if `part` is not that, or if spare blocks are short.
    fn write_last_block(&self, number: InodeNumber, at: u64, part: &[u8]) -> Option<Result<usize>> {
        let bytes = at..at + part.len() as u64;
        let replaces_all = |state: &mut State| {
            let inode = state.view(&self.device).inode(number);
            inode.is_ok_and(|inode| inode.size_bytes <= bytes.end)
        };
        if !at.is_multiple_of(BLOCK) || !replaces_all(&mut self.shared.lock().state) {
            return None;
        }
        let mut block = [0; BLOCK_BYTES];
        block[..part.len()].copy_from_slice(part);
        let _together = self.staging.read();
        let staged = self.device.stage(&block).ok()?;
        let state = &mut self.shared.lock().state;
        replaces_all(state)
            .then(|| state.place(&self.device, number, bytes.clone(), staged))
            .filter(|outcome| !matches!(outcome, Err(Error::WornOut)))
    }

    fn write_blocks(&self, number: InodeNumber, offset: u64, data: &[u8]) -> Result<usize> {
        let attempt = || {
            let staged = self.device.stage(data)?;
            let bytes = offset..offset + staged.len() as u64 * BLOCK;
            self.shared.lock().state.place(&self.device, number, bytes, staged)
        };
        let together = self.staging.read();
        let outcome = attempt();
        drop(together);
        if !matches!(outcome, Err(Error::WornOut)) {
            return outcome;
        }
        let _alone = self.staging.write();
        self.commit()?;
        // Staging less leaves more for the metadata, when that is what there was no room for.
        match attempt() {
            Err(Error::WornOut) => {
                let first = &data[..BLOCK_BYTES];
                self.shared.lock().state.write_part(&self.device, number, offset, first)
            }
            outcome => outcome,
        }
    }

    /// The first offset from `offset` on that is in data or in a hole. The end counts as a hole.
    pub(crate) fn seek(&self, number: InodeNumber, offset: u64, target: Seek) -> Result<u64> {
        self.view(|view| {
            let size_bytes = view.regular_file(number)?.size_bytes;
            let mut next = offset;
            while next < size_bytes {
                let extent = view.extent_at(number, FileBlock::holding(next))?;
                if (extent.place == Place::Hole) == (target == Seek::Hole) {
                    return Ok(next);
                }
                next = extent.blocks.end.offset();
            }
            (target == Seek::Hole && offset < size_bytes)
                .then_some(size_bytes)
                .ok_or(Error::PastEnd)
        })
    }
}

impl State {
    /// Writes within one block.
    fn write_part(
        &mut self,
        device: &Device,
        number: InodeNumber,
        at: u64,
        part: &[u8],
    ) -> Result<usize> {
        self.finish_truncation(device, number)?;
        let bytes = at..at + part.len() as u64;
        let mut block = self.block_without(device, number, &bytes)?.unwrap_or([0; BLOCK_BYTES]);
        block[(at % BLOCK) as usize..][..part.len()].copy_from_slice(part);
        let staged = self.stage(device, &block)?;
        self.place(device, number, bytes, staged)
    }

    /// The block that holds `bytes`, with those zeroed; `None` in a hole. It is not read if nothing
    /// of it would be left, so that overwriting heals the short last block of a file too.
    fn block_without(
        &mut self,
        device: &Device,
        number: InodeNumber,
        bytes: &Range<u64>,
    ) -> Result<Option<Block>> {
        let mut view = self.view(device);
        let (index, skipped) = (FileBlock::holding(bytes.start), (bytes.start % BLOCK) as usize);
        let used_end = view.regular_file(number)?.size_bytes.min(index.plus(1).offset());
        let mut block = [0; BLOCK_BYTES];
        if skipped == 0 && bytes.end >= used_end {
            return Ok((view.extent_at(number, index)?.place != Place::Hole).then_some(block));
        }
        let Some(logical) = view.resolve(number, index.span(1))?[0] else { return Ok(None) };
        device.read(logical, &mut block)?;
        block[skipped..][..(bytes.end - bytes.start) as usize].fill(0);
        Ok(Some(block))
    }

    fn stage<'a>(&mut self, device: &'a Device, block: &Block) -> Result<Staged<'a>> {
        self.with_spares(device, |_| Ok(device.stage(block)?))
    }

    /// Stages the block that holds `bytes` with those zeroed, unless they are in a hole.
    pub(super) fn stage_zeroed<'a>(
        &mut self,
        device: &'a Device,
        number: InodeNumber,
        bytes: Range<u64>,
    ) -> Result<Option<Staged<'a>>> {
        let block = self.block_without(device, number, &bytes)?;
        block.map(|block| self.stage(device, &block)).transpose()
    }

    /// Makes `staged` the blocks that hold the first of `bytes`, and tells how many those are.
    pub(super) fn place(
        &mut self,
        device: &Device,
        number: InodeNumber,
        bytes: Range<u64>,
        staged: Staged<'_>,
    ) -> Result<usize> {
        self.finish_truncation(device, number)?;
        let blocks = FileBlock::touching(bytes.clone());
        let (runs, end) = self.transact(device, Purpose::Alter, |transaction| {
            let mut inode = transaction.regular_file(number)?;
            let runs = transaction.map_some(number, &mut inode, blocks.clone())?;
            let end = bytes.end.min(blocks.start.plus(runs.iter().map(length).sum()).offset());
            inode.size_bytes = inode.size_bytes.max(end);
            inode.mark_modified(Timestamp::now());
            transaction.put_inode(number, &inode)?;
            transaction.written.clone_from(&runs);
            Ok((runs, end))
        })?;
        install(staged, runs);
        Ok((end - bytes.start) as usize)
    }
}

pub(super) fn install(staged: Staged<'_>, runs: Vec<Run>) {
    staged.install(runs.into_iter().flat_map(each));
}
