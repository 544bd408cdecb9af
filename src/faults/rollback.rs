//! Takes one file back to what it was at its last sync, wholly or sector by sector.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::base::seeded::Generator;
use crate::code::block::BLOCK_BYTES;
use crate::device::bytes::{BLOCK, blocks_touching};
use crate::fs::{
    Allocation, Attributes, Cause, Changes, Error, Flags, InodeNumber, Origin, Result, Seek,
};
use crate::volume::Volume;

const SECTOR_BYTES: usize = 512;

/// A file at its last sync, as far as it has changed since.
pub(super) struct Synced {
    pub(super) size_bytes: u64,
    pub(super) blocks: BTreeMap<u64, Old>,
    /// Runs of blocks that had space and no data, as after `fallocate`.
    pub(super) reserved: Vec<Range<u64>>,
    pub(super) dropped: Dropped,
}

/// What a failed sync has given up. It still reads as written, and can no longer be saved.
#[derive(Default)]
pub(super) struct Dropped {
    pub(super) blocks: BTreeSet<u64>,
    /// The size that a sync would save, if the file has grown by such blocks.
    pub(super) size_bytes: Option<u64>,
}

pub(super) enum Old {
    Zeros,
    /// Short at the end of the file.
    Data(Box<[u8]>),
    /// There is nothing to put back, so the block keeps what was written.
    Unreadable,
}

pub(super) struct Rollback<'a> {
    volume: &'a Volume,
    inode: InodeNumber,
    synced: Synced,
    seed: Option<u64>,
    /// The size before the cut, and after it.
    latest_bytes: u64,
    final_bytes: u64,
    /// A cut leaves the flags and times as they were. `disk` has none.
    attributes: Option<Attributes>,
}

impl<'a> Rollback<'a> {
    /// Does the part that frees room. With a seed, each sector and the size survive by chance.
    pub(super) fn begin(
        volume: &'a Volume,
        inode: InodeNumber,
        synced: Synced,
        seed: Option<u64>,
    ) -> Result<Self> {
        let latest_bytes = volume.size_of(inode)?;
        let attributes = match volume {
            Volume::Files(files) => Some(files.attributes(inode)?),
            Volume::Disk(_) => None,
        };
        let mut rollback = Self {
            volume,
            inode,
            synced,
            seed,
            latest_bytes,
            final_bytes: latest_bytes,
            attributes,
        };
        rollback.final_bytes = match rollback.luck(u64::MAX) & 1 {
            0 => rollback.synced.size_bytes,
            _ => rollback.synced.dropped.size_bytes.unwrap_or(latest_bytes),
        };
        match rollback.free_room() {
            Ok(()) => Ok(rollback),
            failure => failure.and(rollback.restore_attributes()).map(|()| rollback),
        }
    }

    fn free_room(&mut self) -> Result<()> {
        if let (Volume::Files(files), Some(attributes)) = (self.volume, self.attributes) {
            if !attributes.flags.is_empty() {
                files.set_flags(self.inode, Flags::empty())?;
            }
            if self.final_bytes != self.latest_bytes {
                let size_bytes = Some(self.final_bytes);
                files.set_attributes(self.inode, &Changes { size_bytes, ..Changes::default() })?;
            }
        }
        let is_emptied = |(&block, old): (&u64, &Old)| {
            (matches!(old, Old::Zeros) && self.luck(block) == 0).then_some(block)
        };
        let emptied: Vec<u64> = self.synced.blocks.iter().filter_map(is_emptied).collect();
        for run in emptied.chunk_by(|one, next| one + 1 == *next) {
            let (offset, length) = bytes_of(run[0]..run[0] + run.len() as u64);
            self.volume.allocate(self.inode, offset, length, Allocation::PunchHole)?;
        }
        emptied.iter().for_each(|block| drop(self.synced.blocks.remove(block)));
        Ok(())
    }

    /// The attributes are restored even if the data cannot be.
    pub(super) fn finish(self) -> Result<()> {
        self.restore_data().and(self.restore_attributes())
    }

    fn restore_data(&self) -> Result<()> {
        for (&block, old) in self.synced.blocks.range(..self.final_bytes.div_ceil(BLOCK)) {
            match old {
                Old::Zeros => self.restore(block, &[])?,
                Old::Data(data) => self.restore(block, data)?,
                Old::Unreadable => {}
            }
        }
        let appended = self.synced.size_bytes.next_multiple_of(BLOCK)..self.final_bytes;
        for block in data_runs(self.volume, self.inode, appended)?.into_iter().flatten() {
            self.restore(block, &[])?;
        }
        for blocks in &self.synced.reserved {
            let (offset, length) = bytes_of(blocks.clone());
            let how = Allocation::Reserve { keep_size: true };
            match self.volume.allocate(self.inode, offset, length, how) {
                // Another file has taken the space that a punched hole gave up.
                Err(Error::Full) => break,
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn restore_attributes(&self) -> Result<()> {
        if let (Volume::Files(files), Some(Attributes { flags, modified, changed, .. })) =
            (self.volume, self.attributes)
        {
            files.set_flags(self.inode, flags)?;
            let (modified, changed) = (Some(modified), Some(changed));
            files.set_attributes(
                self.inode,
                &Changes { modified, changed, cause: Cause::Write, ..Changes::default() },
            )?;
        }
        Ok(())
    }

    /// A bit for each sector of a block that survives.
    fn luck(&self, block: u64) -> u8 {
        let of_file = |seed| Generator::stream(seed, self.inode.0).word();
        let seed = self.seed.filter(|_| !self.synced.dropped.blocks.contains(&block));
        seed.map_or(0, |seed| Generator::stream(of_file(seed), block).word() as u8)
    }

    fn restore(&self, block: u64, old: &[u8]) -> Result<()> {
        let (offset, luck) = (block * BLOCK, self.luck(block));
        let mut contents = [0; BLOCK_BYTES];
        contents[..old.len()].copy_from_slice(old);
        let length = (self.final_bytes - offset).min(BLOCK) as usize;
        if luck != 0 {
            let mut buffer = Vec::new();
            let latest = match self.volume.read(self.inode, offset, length, &mut buffer) {
                Err(error) if error.is_unreadable() => return Ok(()),
                outcome => outcome?,
            };
            // What a truncation had cut off has no later contents that could survive.
            let written =
                &latest[..latest.len().min(self.latest_bytes.saturating_sub(offset) as usize)];
            for (index, sector) in
                written.chunks(SECTOR_BYTES).enumerate().filter(|it| luck >> it.0 & 1 == 1)
            {
                contents[index * SECTOR_BYTES..][..sector.len()].copy_from_slice(sector);
            }
        }
        let origin = Origin::Pages { sets_time: false };
        self.volume.write(origin, self.inode, offset, &contents[..length]).map(drop)
    }
}

/// The offset and the length.
fn bytes_of(blocks: Range<u64>) -> (u64, u64) {
    let offset = blocks.start * BLOCK;
    (offset, (blocks.end * BLOCK).min(i64::MAX as u64) - offset)
}

/// The runs of blocks among `bytes` that are no holes.
pub(super) fn data_runs(
    volume: &Volume,
    inode: InodeNumber,
    mut bytes: Range<u64>,
) -> Result<Vec<Range<u64>>> {
    let mut runs = Vec::new();
    while !bytes.is_empty() {
        let start = match volume.seek(inode, bytes.start, Seek::Data) {
            Ok(start) if start < bytes.end => start,
            Ok(_) | Err(Error::PastEnd) => break,
            Err(error) => return Err(error),
        };
        bytes.start = volume.seek(inode, start, Seek::Hole)?.min(bytes.end);
        runs.push(blocks_touching(start..bytes.start));
    }
    Ok(runs)
}
