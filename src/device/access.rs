//! Reading, writing and discarding logical blocks.
//!
//! Each has a slow half that codes and a quick half that touches the map, so that a caller can
//! hold its own lock over the quick half alone.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::{MutexGuard, RwLockReadGuard};

use super::Device;
use super::allocator::Claim;
use super::block_map::{Entries, PendingWrites, RUN_BLOCKS};
use super::entry::{Entry, Kind, LogicalBlock, Mirror};
use super::error::{Error, Result};
use super::retry::{Remedy, unless_no_spare, until_room};
use super::store::{Reading, Staging};
use crate::code::block::{BLOCK_BYTES, Block, Verify};

/// What a logical block that is in use holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Data,
    Metadata,
    /// Reads fail until the block is written or discarded.
    Lost,
}

/// User data that is in the cells, and has no logical address yet.
pub(crate) struct Staged<'a> {
    device: &'a Device,
    entries: std::vec::IntoIter<Entry>,
}

/// Where some logical blocks were at one moment. While it lives, none of those places is reused.
pub(crate) struct Lookup<'a> {
    device: &'a Device,
    guard: RwLockReadGuard<'a, ()>,
    blocks: Vec<LogicalBlock>,
    entries: Vec<Entry>,
}

fn whole_blocks(bytes: &[u8]) -> Result<&[Block]> {
    let (blocks, rest) = bytes.as_chunks();
    if rest.is_empty() { Ok(blocks) } else { Err(Error::OutOfRange) }
}

impl Device {
    fn check_range(&self, first: LogicalBlock, count: u64) -> Result<()> {
        let is_inside = first.0.checked_add(count).is_some_and(|end| end <= self.blocks());
        if is_inside { Ok(()) } else { Err(Error::OutOfRange) }
    }

    /// Reads whole blocks. One that was never written, or was discarded, is zeros.
    pub fn read(&self, first: LogicalBlock, data: &mut [u8]) -> Result<()> {
        let count = (data.len() / BLOCK_BYTES) as u64;
        self.check_range(first, count)?;
        self.lookup((first.0..first.0 + count).map(|block| Some(LogicalBlock(block)))).read(data)
    }

    /// `None` stands for a block of zeros.
    pub(crate) fn lookup(
        &self,
        blocks: impl IntoIterator<Item = Option<LogicalBlock>>,
    ) -> Lookup<'_> {
        let (guard, map) = (self.map.pin(), self.map.lock());
        let find = |block: Option<LogicalBlock>| {
            block.map_or((LogicalBlock(0), Entry::EMPTY), |block| (block, map.get(block)))
        };
        let (blocks, entries) = blocks.into_iter().map(find).unzip();
        Lookup { device: self, guard, blocks, entries }
    }

    /// Writes whole blocks, each atomically. When spare blocks run low it commits by itself, so a
    /// crash may keep a write that was never committed, or part of one.
    pub fn write(&self, first: LogicalBlock, data: &[u8]) -> Result<()> {
        let mut blocks = whole_blocks(data)?;
        self.check_range(first, blocks.len() as u64)?;
        let mut next = first.0;
        while !blocks.is_empty() {
            let run = blocks[..blocks.len().min(RUN_BLOCKS as usize)].as_flattened();
            let written = self.with_room(|| {
                // Asking first keeps the data from taking the last good blocks.
                drop(self.map_with_room()?);
                let mut staged = self.stage(run)?;
                let written = staged.len();
                self.map_with_room()?.install((next..).map(LogicalBlock).zip(&mut staged.entries));
                Ok(written)
            })?;
            (blocks, next) = (&blocks[written..], next + written as u64);
        }
        Ok(())
    }

    /// Discards blocks, so that they read as zeros and take no room. It may commit, like a write.
    pub fn trim(&self, first: LogicalBlock, count: u64) -> Result<()> {
        self.check_range(first, count)?;
        self.replace_in_steps(first.0..first.0 + count, Entry::EMPTY)
    }

    /// Keeps unreadable blocks failing, and frees their cells. It may commit, like a write.
    pub(crate) fn write_off(&self, blocks: Range<u64>) -> Result<()> {
        self.replace_in_steps(blocks, Entry::WRITTEN_OFF)
    }

    fn replace_in_steps(&self, mut blocks: Range<u64>, marker: Entry) -> Result<()> {
        loop {
            let Some(piece) = self.map.lock().table().first_piece(blocks.clone()) else {
                return Ok(());
            };
            let step =
                || self.map_with_room().map(|mut it| it.replace_used(piece.words.clone(), marker));
            self.with_room(step)?;
            blocks.start = piece.words.end;
        }
    }

    /// The block map, with room promised for changing one run.
    fn map_with_room(&self) -> Result<MutexGuard<'_, Entries>> {
        let mut map = self.map.lock();
        let is_granted =
            self.reserve_in(&mut map, PendingWrites { runs: 1, ..PendingWrites::default() });
        is_granted.then_some(map).ok_or(Error::NoSpare)
    }

    /// Runs a step that changes one run, committing first if that is what makes room.
    fn with_room<T>(&self, attempt: impl Fn() -> Result<T>) -> Result<T> {
        self.check_writable()?;
        let (mut shared, mut alone) = (Some(self.writers.read()), None);
        let apply = |(): &mut (), remedy| match remedy {
            Remedy::ExcludeWriters => {
                shared = None;
                alone = Some(self.writers.write());
                Ok(true)
            }
            Remedy::Commit => self.commit().map(|()| true),
        };
        until_room(&mut (), |()| unless_no_spare(attempt()), apply)?.ok_or(Error::NoSpare)
    }

    fn data_kind(&self) -> Kind {
        if self.settings.stores_raw { Kind::Raw } else { Kind::Data }
    }

    /// Stores as many of the first blocks as there is room for before a commit, and at least one.
    pub(crate) fn stage(&self, data: &[u8]) -> Result<Staged<'_>> {
        self.check_writable()?;
        let entries =
            self.allocator.place_some(whole_blocks(data)?, self.data_kind(), Claim::Spare)?;
        Ok(Staged { device: self, entries: entries.into_iter() })
    }

    /// Like [`Self::stage`], but leaves the coding to other threads. It must be finished.
    pub(crate) fn start_staging(&self, blocks: &Arc<Vec<Block>>) -> Staging {
        let places = self.allocator.take_places(blocks.len(), self.data_kind(), Claim::Spare);
        self.store.start_put(places, blocks, self.data_kind())
    }

    /// Takes a share in the staging of all but the latest so many blocks.
    pub(crate) fn help_coders(&self, blocks_left: usize) {
        self.store.help_coders(blocks_left);
    }

    pub(crate) fn finish_staging(&self, staging: Staging, blocks: &[Block]) -> Result<Staged<'_>> {
        let (places, stored) = self.store.finish_put(staging);
        let entries =
            self.allocator.complete(&places, stored, blocks, self.data_kind(), Claim::Spare)?;
        Ok(Staged { device: self, entries: entries.into_iter() })
    }

    /// Writes all the blocks or none, always through the code, in room that was reserved.
    pub(crate) fn write_metadata(
        &self,
        writes: &[(LogicalBlock, &Block)],
        mirror: Mirror,
    ) -> Result<()> {
        self.write_reserved(writes, Kind::Metadata(mirror))
    }

    /// Writes all the blocks of user data or none, in room that was reserved as for metadata.
    pub(crate) fn write_reserved_data(&self, writes: &[(LogicalBlock, &Block)]) -> Result<()> {
        self.write_reserved(writes, self.data_kind())
    }

    fn write_reserved(&self, writes: &[(LogicalBlock, &Block)], kind: Kind) -> Result<()> {
        self.check_writable()?;
        writes.iter().try_for_each(|&(block, _)| self.check_range(block, 1))?;
        let blocks: Vec<Block> = writes.iter().map(|&(_, data)| *data).collect();
        let entries = self.allocator.place_all(&blocks, kind)?;
        self.map.lock().install(writes.iter().map(|&(block, _)| block).zip(entries));
        Ok(())
    }

    /// How far discarding `blocks` gets with at most `most_runs` runs reserved, and how many it takes.
    /// Blocks that hold nothing take none.
    pub(crate) fn discard_step(&self, blocks: Range<u64>, most_runs: u64) -> (u64, u64) {
        let (map, mut runs) = (self.map.lock(), 0);
        for piece in map.table().pieces(blocks.clone()) {
            if runs == most_runs {
                return (piece.words.start, runs);
            }
            runs += 1;
        }
        (blocks.end, runs)
    }

    /// Never commits.
    pub(crate) fn discard(&self, first: LogicalBlock, count: u64) -> Result<()> {
        self.check_writable()?;
        self.check_range(first, count)?;
        self.map.lock().replace_used(first.0..first.0 + count, Entry::EMPTY);
        Ok(())
    }

    /// The blocks in use, as sorted runs.
    pub(crate) fn used_runs(&self) -> Vec<(Range<u64>, Content)> {
        let mut runs: Vec<(Range<u64>, Content)> = Vec::new();
        for (blocks, word) in self.map.lock().table().runs() {
            let content = match (Entry(word).place(), Entry(word).kind()) {
                (None, _) => Content::Lost,
                (_, Kind::Metadata(_)) => Content::Metadata,
                _ => Content::Data,
            };
            match runs.last_mut() {
                Some((run, same)) if run.end == blocks.start && *same == content => {
                    run.end = blocks.end
                }
                _ => runs.push((blocks, content)),
            }
        }
        runs
    }

    pub(crate) fn runs_holding(&self, content: Content) -> impl Iterator<Item = Range<u64>> {
        self.used_runs().into_iter().filter(move |(_, held)| *held == content).map(|(run, _)| run)
    }

    /// The first block from `start` on that is in use, or that is not.
    pub(crate) fn seek(&self, start: LogicalBlock, in_use: bool) -> Option<LogicalBlock> {
        let (map, mut hole) = (self.map.lock(), start.0);
        let table = map.table();
        let mut used = table.pieces(start.0..self.blocks()).flat_map(|piece| table.runs_of(&piece));
        if in_use {
            return used.next().map(|(run, _)| LogicalBlock(run.start));
        }
        while let Some((run, _)) = used.next().filter(|(run, _)| run.start == hole) {
            hole = run.end;
        }
        (hole < self.blocks()).then_some(LogicalBlock(hole))
    }
}

impl Staged<'_> {
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Gives the blocks their addresses, and frees those that get none. It takes no more targets
    /// than it has blocks.
    pub(crate) fn install(mut self, targets: impl Iterator<Item = Option<LogicalBlock>>) {
        let mut unwanted = Vec::new();
        let writes =
            targets.take(self.len()).zip(&mut self.entries).filter_map(|(target, entry)| {
                unwanted.extend(target.is_none().then_some(entry));
                Some((target?, entry))
            });
        self.device.map.lock().install(writes);
        self.device.allocator.abandon(unwanted, None);
    }
}

impl Drop for Staged<'_> {
    fn drop(&mut self) {
        self.device.allocator.abandon(&mut self.entries, None);
    }
}

impl Lookup<'_> {
    /// Fills in every block that is readable, even if it then fails on one that is not.
    pub(crate) fn read(self, data: &mut [u8]) -> Result<()> {
        if data.len() != self.entries.len() * BLOCK_BYTES {
            return Err(Error::OutOfRange);
        }
        let data = data.as_chunks_mut().0;
        let readings = self.device.store.get(&self.entries, Verify::Data, data)?;
        drop(self.guard);
        let mut outcome = Ok(());
        for (index, reading) in readings.into_iter().enumerate().rev() {
            let block = self.blocks[index];
            match reading {
                Reading::Clean | Reading::Drifted { .. } => {}
                Reading::Unreadable => outcome = Err(Error::Unreadable { block }),
                Reading::Corrected { cells } => {
                    // The read has succeeded; a scrub tries the rewrite again.
                    if let Err(error) =
                        self.device.heal(block, self.entries[index], &data[index], cells)
                    {
                        log::debug!("cannot rewrite the corrected block {}: {error}", block.0);
                    }
                }
            }
        }
        outcome
    }
}
