//! The device as a run of bytes. A write that lies within one 4 KiB block is atomic.

use std::ops::Range;

use parking_lot::RwLock;

use crate::code::block::BLOCK_BYTES;
use crate::device::bytes::{BLOCK, split};
use crate::device::{Device, Error, LogicalBlock, Result};
use crate::fs::{InodeNumber, Seek};

pub(crate) struct Disk {
    device: Device,
    /// Held alone to change part of a block, which must not undo another write to it.
    writing: RwLock<()>,
}

impl Disk {
    /// Of the one file that a mount shows.
    pub(crate) const NAME: &str = "disk";
    pub(crate) const INODE: InodeNumber = InodeNumber(2);

    pub(super) fn new(device: Device) -> Self {
        Self { device, writing: RwLock::new(()) }
    }

    pub(crate) fn device(&self) -> &Device {
        &self.device
    }

    /// The part of a range that is inside the disk.
    pub(crate) fn clip(&self, offset: u64, length: u64) -> Range<u64> {
        let size = self.device.size_bytes();
        offset.min(size)..offset.saturating_add(length).min(size)
    }

    /// Reads the range, which is inside the disk, into some part of `buffer`.
    pub(crate) fn read<'a>(
        &self,
        bytes: Range<u64>,
        buffer: &'a mut Vec<u8>,
    ) -> Result<&'a mut [u8]> {
        let (first, skipped) = (bytes.start / BLOCK, (bytes.start % BLOCK) as usize);
        let length = (bytes.end - bytes.start) as usize;
        let whole = (skipped + length).next_multiple_of(BLOCK_BYTES);
        buffer.resize(buffer.len().max(whole), 0);
        self.device.read(LogicalBlock(first), &mut buffer[..whole])?;
        Ok(&mut buffer[skipped..][..length])
    }

    pub(crate) fn write(&self, offset: u64, data: &[u8]) -> Result<()> {
        let bytes = self.clip(offset, data.len() as u64);
        if bytes.end - bytes.start != data.len() as u64 {
            return Err(Error::OutOfRange);
        }
        let part = |piece: Range<u64>| {
            &data[(piece.start - offset) as usize..(piece.end - offset) as usize]
        };
        let [head, whole, tail] = split(bytes);
        self.patch(head.start, part(head.clone()))?;
        {
            let _shared = self.writing.read();
            self.device.write(LogicalBlock(whole.start / BLOCK), part(whole))?;
        }
        self.patch(tail.start, part(tail.clone()))
    }

    /// Makes the range, which is inside the disk, read as zeros, and frees its whole blocks.
    pub(crate) fn discard(&self, bytes: Range<u64>) -> Result<()> {
        let [head, whole, tail] = split(bytes);
        for edge in [head, tail] {
            self.patch(edge.start, &[0; BLOCK_BYTES][..(edge.end - edge.start) as usize])?;
        }
        let _shared = self.writing.read();
        self.device.trim(LogicalBlock(whole.start / BLOCK), (whole.end - whole.start) / BLOCK)
    }

    /// Changes part of one block.
    fn patch(&self, offset: u64, data: &[u8]) -> Result<()> {
        if data.is_empty() {
            return Ok(());
        }
        let _alone = self.writing.write();
        let (block, mut contents) = (LogicalBlock(offset / BLOCK), [0; BLOCK_BYTES]);
        // A short last block can be replaced whole, and so healed.
        if self.clip(block.0 * BLOCK, BLOCK) != (offset..offset + data.len() as u64) {
            self.device.read(block, &mut contents)?;
        }
        contents[(offset % BLOCK) as usize..][..data.len()].copy_from_slice(data);
        if contents == [0; BLOCK_BYTES] {
            self.device.trim(block, 1)
        } else {
            self.device.write(block, &contents)
        }
    }

    /// The first offset from `offset` on that is in data, or in a hole; the end counts as a hole.
    pub(crate) fn seek(&self, offset: u64, target: Seek) -> Option<u64> {
        let (size, to_data) = (self.device.size_bytes(), target == Seek::Data);
        let found = self.device.seek(LogicalBlock(offset / BLOCK), to_data);
        let found = found.map(|block| offset.max(block.0 * BLOCK)).or((!to_data).then_some(size));
        found.filter(|_| offset < size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn behaves_like_an_array_of_bytes() {
        const SIZE: u64 = (1 << 16) + 700;
        let mut random = crate::testing::generator(60);
        let folder = crate::testing::folder();
        let disk = Disk::new(crate::device::testing::format(&folder.path().join("disk.img"), SIZE));
        let (mut model, mut buffer) = (vec![0; SIZE as usize], Vec::new());
        for round in 0..1000 {
            let grain = [1, 512, 4096][round % 3];
            let bytes =
                disk.clip(random.below(SIZE) / grain * grain, random.below(20_000) / grain * grain);
            let part = &mut model[bytes.start as usize..bytes.end as usize];
            match random.below(4) {
                0 => disk.discard(bytes).map(|()| part.fill(0)).unwrap(),
                1 => assert!(disk.read(bytes, &mut buffer).unwrap() == part),
                _ => {
                    random.fill(part);
                    disk.write(bytes.start, part).unwrap();
                }
            }
        }
        assert!(disk.read(0..SIZE, &mut buffer).unwrap() == model);
        assert!(matches!(disk.write(SIZE - 1, &[1, 2]), Err(Error::OutOfRange)));
        disk.discard(0..SIZE).unwrap();
        disk.write(9000, &[1]).unwrap();
        let seeks = [(0, Seek::Data), (8200, Seek::Hole), (12_288, Seek::Data), (SIZE, Seek::Hole)];
        assert_eq!(
            seeks.map(|(at, target)| disk.seek(at, target)),
            [Some(8192), Some(12_288), None, None]
        );
        assert_eq!(disk.device.used_blocks(), 1);
    }
}
