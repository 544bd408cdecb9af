//! Reading files, and finding their holes. Blocks are decoded outside the lock.

use super::Filesystem;
use super::error::{Error, Result};
use super::numbers::{FileBlock, InodeNumber};
use super::record::Place;
use crate::code::block::BLOCK_BYTES;
use crate::device::bytes::BLOCK;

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
        let mut blocks =
            view.resolve(number, FileBlock::touching(offset..offset + count as u64))?;
        let whole_bytes = blocks.len() * BLOCK_BYTES;
        let mut buffered = Vec::new();
        for (index, block) in blocks.iter_mut().enumerate() {
            if let Some(&bytes) = block.and_then(|block| shared.state.cache.buffer.get(block)) {
                buffered.push((index, bytes));
                *block = None;
            }
        }
        let lookup = self.device.lookup(blocks);
        drop(shared);
        let read = |whole: &mut [u8]| {
            lookup.read(whole)?;
            buffered.into_iter().for_each(|(index, bytes)| whole.as_chunks_mut().0[index] = bytes);
            Result::Ok(())
        };
        let skipped = (offset % BLOCK) as usize;
        if skipped == 0 && whole_bytes <= buffer.len() {
            read(&mut buffer[..whole_bytes])?;
        } else {
            let mut whole = vec![0; whole_bytes];
            read(&mut whole)?;
            buffer[..count].copy_from_slice(&whole[skipped..skipped + count]);
        }
        Ok(count)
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
