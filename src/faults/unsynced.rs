//! What each file was at its last sync: an undo log in memory.
//!
//! Writes go to the volume as ever, so that they meet the medium and run out of room as ever. A cut
//! then puts back what they replaced. Past its synced size a file was nothing, and needs no record.
//!
//! A sync that fails can *drop* what it covered. Those blocks keep their records past later syncs,
//! until they are written again.

use std::collections::BTreeMap;
use std::ops::Range;

use super::error::{Error, Result};
use super::rollback::{Dropped, Old, Rollback, Synced, data_runs};
use crate::code::block::BLOCK_BYTES;
use crate::device::bytes::{BLOCK, blocks_touching};
use crate::fs::{self, InodeNumber};
use crate::volume::Volume;

/// About what the record of a block, or of a file, takes besides data.
const RECORD_BYTES: u64 = 64;

pub(super) struct Change {
    pub(super) bytes: Range<u64>,
    pub(super) kind: ChangeKind,
}

/// All but a write leave zeros or nothing, so a hole stays as it was.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ChangeKind {
    Write,
    Allocate,
    Resize,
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
    /// What is left of the changes since the sync if their data is dropped: these bytes are zeros,
    /// and this is the size.
    erased: Vec<Range<u64>>,
    resized_bytes: u64,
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
        let mut file = self.take(inode).map_or_else(|| File::new(volume, inode), Ok)?;
        let old_bytes = volume.size_of(inode).unwrap_or(file.synced.size_bytes);
        let room_bytes = self.limit_bytes.saturating_sub(self.kept_bytes);
        let outcome = match file.record(volume, inode, change, room_bytes) {
            Ok(true) => {
                withhold(volume, self.withheld_blocks);
                apply()
            }
            Ok(false) => Err(Error::TooMuchUnsynced(self.limit_bytes)),
            Err(error) => Err(error.into()),
        };
        if outcome.is_ok() {
            file.note(change, old_bytes, volume.size_of(inode).unwrap_or(old_bytes));
        }
        self.put(volume, inode, file);
        outcome
    }

    fn take(&mut self, inode: InodeNumber) -> Option<File> {
        self.files.remove(&inode).inspect(|file| {
            self.kept_bytes -= file.kept_bytes;
            self.withheld_blocks -= file.withheld_blocks;
        })
    }

    fn put(&mut self, volume: &Volume, inode: InodeNumber, mut file: File) {
        let freed_blocks = file.synced_blocks.saturating_sub(blocks_of(volume, inode));
        file.withheld_blocks = freed_blocks.min(file.kept_bytes / BLOCK);
        self.kept_bytes += file.kept_bytes;
        self.withheld_blocks += file.withheld_blocks;
        self.files.insert(inode, file);
        withhold(volume, self.withheld_blocks);
    }

    /// For a file that is gone.
    pub(super) fn forget(&mut self, volume: &Volume, inode: InodeNumber) {
        if self.take(inode).is_some() {
            withhold(volume, self.withheld_blocks);
        }
    }

    /// Takes the file as it is for synced, but for what has been dropped.
    pub(super) fn note_synced(&mut self, volume: &Volume, inode: InodeNumber) {
        let Some(file) = self.take(inode) else { return };
        match file.after_sync(volume, inode) {
            Some(file) => self.put(volume, inode, file),
            None => withhold(volume, self.withheld_blocks),
        }
    }

    /// Gives up all that has been written to the file since its last sync.
    pub(super) fn drop_data(&mut self, volume: &Volume, inode: InodeNumber) -> fs::Result<()> {
        let Some(File { synced, resized_bytes, .. }) = self.files.get_mut(&inode) else {
            return Ok(());
        };
        let size_bytes = volume.size_of(inode)?;
        let appended =
            data_runs(volume, inode, synced.size_bytes.next_multiple_of(BLOCK)..size_bytes)?;
        synced
            .dropped
            .blocks
            .extend(synced.blocks.keys().copied().chain(appended.into_iter().flatten()));
        synced.dropped.size_bytes = Some(*resized_bytes).filter(|&it| it < size_bytes);
        Ok(())
    }

    /// Takes back what has been dropped, and counts the rest as synced.
    pub(super) fn lose_dropped(&mut self, volume: &Volume) -> fs::Result<()> {
        let inodes: Vec<InodeNumber> = self.files.keys().copied().collect();
        inodes.into_iter().for_each(|inode| self.note_synced(volume, inode));
        self.lose(volume, None)
    }

    /// Takes back all that is not synced, or with a seed a part of it. It goes on past a failure.
    pub(super) fn lose(&mut self, volume: &Volume, seed: Option<u64>) -> fs::Result<()> {
        let files = std::mem::take(&mut self.files);
        *self = Self::new(self.limit_bytes);
        withhold(volume, 0);
        // All files give room up before any takes some.
        let begin =
            |(inode, file): (InodeNumber, File)| Rollback::begin(volume, inode, file.synced, seed);
        let begun: Vec<_> = files.into_iter().map(begin).collect();
        let outcomes: Vec<_> = begun.into_iter().map(|rollback| rollback?.finish()).collect();
        outcomes.into_iter().filter(|it| !matches!(it, Err(fs::Error::NotFound))).collect()
    }
}

impl File {
    fn new(volume: &Volume, inode: InodeNumber) -> fs::Result<Self> {
        let reserved = match volume {
            Volume::Files(files) => files.reserved_past_end(inode)?,
            Volume::Disk(_) => Vec::new(),
        };
        let (size_bytes, blocks) = (volume.size_of(inode)?, BTreeMap::new());
        let synced = Synced { size_bytes, blocks, reserved, dropped: Dropped::default() };
        Ok(Self::of(volume, inode, synced))
    }

    fn of(volume: &Volume, inode: InodeNumber, synced: Synced) -> Self {
        Self {
            kept_bytes: synced.blocks.values().map(kept_bytes_for).sum(),
            synced_blocks: blocks_of(volume, inode),
            withheld_blocks: 0,
            erased: Vec::new(),
            resized_bytes: synced.size_bytes,
            synced,
        }
    }

    /// For a change that has been made, with the file's size before and after.
    fn note(&mut self, Change { bytes, kind }: &Change, old_bytes: u64, new_bytes: u64) {
        let dropped = &mut self.synced.dropped;
        if *kind == ChangeKind::Resize || *kind == ChangeKind::Allocate && new_bytes != old_bytes {
            (self.resized_bytes, dropped.size_bytes) = (new_bytes, None);
        }
        // A file that is only made longer has nothing there to erase.
        let bytes = bytes.start..bytes.end.min(old_bytes.max(new_bytes));
        if bytes.is_empty() {
            return;
        }
        let blocks = blocks_touching(bytes.clone());
        dropped.blocks.extract_if(blocks.clone(), |_| true).for_each(drop);
        if *kind == ChangeKind::Write {
            let saved = |size_bytes: u64| size_bytes.max(blocks.end * BLOCK);
            dropped.size_bytes = dropped.size_bytes.map(saved).filter(|&it| it < new_bytes);
        } else if bytes.start < self.synced.size_bytes && self.erased.last() != Some(&bytes) {
            self.erased.push(bytes);
        }
    }

    /// What must still be known of it after a sync.
    fn after_sync(self, volume: &Volume, inode: InodeNumber) -> Option<Self> {
        let Synced { mut blocks, mut reserved, dropped, .. } = self.synced;
        if dropped.blocks.is_empty() && dropped.size_bytes.is_none() {
            return None;
        }
        let size_bytes = dropped.size_bytes.or(volume.size_of(inode).ok())?;
        let saved = |&block: &u64| {
            let mut old = blocks.remove(&block).unwrap_or(Old::Zeros);
            if let Old::Data(data) = &mut old {
                let length = data.len() as u64;
                let within =
                    |offset: u64| offset.saturating_sub(block * BLOCK).min(length) as usize;
                self.erased.iter().for_each(|it| data[within(it.start)..within(it.end)].fill(0));
            }
            (block, old)
        };
        let blocks = dropped.blocks.range(..size_bytes.div_ceil(BLOCK)).map(saved).collect();
        reserved.retain(|_| self.erased.is_empty());
        Some(Self::of(volume, inode, Synced { size_bytes, blocks, reserved, dropped }))
    }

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
            bytes if change.kind != ChangeKind::Write => data_runs(volume, inode, bytes)?,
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
            kept_bytes += kept_bytes_for(&old);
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

fn kept_bytes_for(old: &Old) -> u64 {
    if matches!(old, Old::Data(_)) { BLOCK } else { RECORD_BYTES }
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
