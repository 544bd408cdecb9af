//! What each file was at its last sync: an undo log in memory.
//!
//! Writes go to the volume as ever, so that they meet the medium and run out of room as ever. A cut
//! then puts back what they replaced. Past its synced size a file was nothing, and needs no record.

use std::collections::BTreeMap;
use std::ops::Range;

use super::error::{Error, Result};
use super::rollback::{Old, Rollback, Synced, data_runs};
use crate::code::block::BLOCK_BYTES;
use crate::device::bytes::{BLOCK, blocks_touching};
use crate::fs::{self, InodeNumber};
use crate::volume::Volume;

/// About what the record of a block, or of a file, takes besides data.
const RECORD_BYTES: u64 = 64;

pub(super) struct Change {
    pub(super) bytes: Range<u64>,
    /// It leaves zeros or nothing, so a hole stays as it was.
    pub(super) erases: bool,
}

pub(super) struct Unsynced {
    files: BTreeMap<InodeNumber, File>,
    limit_bytes: u64,
    kept_bytes: u64,
    withheld_blocks: u64,
}

struct File {
    synced: Synced,
    kept_bytes: u64,
    synced_blocks: u64,
    /// The room that it has freed, and that a cut would need again.
    withheld_blocks: u64,
}

impl Unsynced {
    pub(super) fn new(limit_bytes: u64) -> Self {
        Self { files: BTreeMap::new(), limit_bytes, kept_bytes: 0, withheld_blocks: 0 }
    }

    /// Records what `change` will replace, and then runs `apply`.
    pub(super) fn around<T>(
        &mut self,
        volume: &Volume,
        inode: InodeNumber,
        change: &Change,
        apply: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let new = || -> Result<File> {
            let (size_bytes, blocks) = (volume.size_of(inode)?, BTreeMap::new());
            let reserved = match volume {
                Volume::Files(files) => files.reserved_past_end(inode)?,
                Volume::Disk(_) => Vec::new(),
            };
            let synced = Synced { size_bytes, blocks, reserved };
            Ok(File {
                synced,
                kept_bytes: 0,
                synced_blocks: blocks_of(volume, inode),
                withheld_blocks: 0,
            })
        };
        let mut file = self.files.remove(&inode).map_or_else(new, Ok)?;
        self.kept_bytes -= file.kept_bytes;
        self.withheld_blocks -= file.withheld_blocks;
        let room_bytes = self.limit_bytes.saturating_sub(self.kept_bytes);
        let outcome = match file.record(volume, inode, change, room_bytes) {
            Ok(true) => {
                withhold(volume, self.withheld_blocks);
                apply()
            }
            Ok(false) => Err(Error::TooMuchUnsynced(self.limit_bytes)),
            Err(error) => Err(error.into()),
        };
        let freed_blocks = file.synced_blocks.saturating_sub(blocks_of(volume, inode));
        file.withheld_blocks = freed_blocks.min(file.kept_bytes / BLOCK);
        self.kept_bytes += file.kept_bytes;
        self.withheld_blocks += file.withheld_blocks;
        self.files.insert(inode, file);
        withhold(volume, self.withheld_blocks);
        outcome
    }

    /// Takes the file as it is for synced.
    pub(super) fn forget(&mut self, volume: &Volume, inode: InodeNumber) {
        if let Some(file) = self.files.remove(&inode) {
            self.kept_bytes -= file.kept_bytes;
            self.withheld_blocks -= file.withheld_blocks;
            withhold(volume, self.withheld_blocks);
        }
    }

    pub(super) fn forget_all(&mut self, volume: &Volume) {
        *self = Self::new(self.limit_bytes);
        withhold(volume, 0);
    }

    /// Takes back all that is not synced, or with a seed a part of it. It goes on past a failure.
    pub(super) fn lose(&mut self, volume: &Volume, seed: Option<u64>) -> fs::Result<()> {
        let files = std::mem::take(&mut self.files);
        self.forget_all(volume);
        // All files give room up before any takes some.
        let begin =
            |(inode, file): (InodeNumber, File)| Rollback::begin(volume, inode, file.synced, seed);
        let begun: Vec<_> = files.into_iter().map(begin).collect();
        let outcomes: Vec<_> = begun.into_iter().map(|rollback| rollback?.finish()).collect();
        outcomes.into_iter().filter(|it| !matches!(it, Err(fs::Error::NotFound))).collect()
    }
}

impl File {
    /// Tells whether the file's records then fit in `room_bytes`. If not, it adds none.
    fn record(
        &mut self,
        volume: &Volume,
        inode: InodeNumber,
        change: &Change,
        room_bytes: u64,
    ) -> fs::Result<bool> {
        let end = change.bytes.end.min(self.synced.size_bytes.next_multiple_of(BLOCK));
        let runs = match change.bytes.start..end {
            bytes if bytes.is_empty() => Vec::new(),
            bytes if change.erases => data_runs(volume, inode, bytes)?,
            bytes => vec![blocks_touching(bytes)],
        };
        let (mut added, mut kept_bytes, mut buffer) = (Vec::new(), self.kept_bytes, Vec::new());
        for block in
            runs.into_iter().flatten().filter(|block| !self.synced.blocks.contains_key(block))
        {
            let old = match volume.read(inode, block * BLOCK, BLOCK_BYTES, &mut buffer) {
                Ok(data) if data.iter().all(|&byte| byte == 0) => Old::Zeros,
                Ok(data) => Old::Data((&*data).into()),
                Err(error) if error.is_unreadable() => Old::Unreadable,
                Err(error) => return Err(error),
            };
            kept_bytes += if matches!(old, Old::Data(_)) { BLOCK } else { RECORD_BYTES };
            if kept_bytes > room_bytes {
                return Ok(false);
            }
            added.push((block, old));
        }
        let zeros: Vec<u64> = added
            .iter()
            .filter_map(|(block, old)| matches!(old, Old::Zeros).then_some(*block))
            .collect();
        for run in zeros.chunk_by(|one, next| one + 1 == *next) {
            let bytes = run[0] * BLOCK..(run[0] + run.len() as u64) * BLOCK;
            self.synced.reserved.extend(data_runs(volume, inode, bytes)?);
        }
        self.synced.blocks.extend(added);
        self.kept_bytes = kept_bytes;
        Ok(true)
    }
}

/// The blocks of a filesystem that the file takes. `disk` has room for all of its own.
fn blocks_of(volume: &Volume, inode: InodeNumber) -> u64 {
    let Volume::Files(files) = volume else { return 0 };
    files.attributes(inode).map_or(0, |attributes| attributes.sectors / (BLOCK / 512))
}

fn withhold(volume: &Volume, blocks: u64) {
    if let Volume::Files(files) = volume {
        files.withhold(blocks);
    }
}
