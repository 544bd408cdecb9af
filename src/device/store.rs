//! Blocks into given physical blocks and back: encode, program, verify; sense, decode, check.
//! Nothing here takes a lock of the device, and reading never asks the medium for defects.

use std::cell::RefCell;
use std::sync::Arc;

use super::coder_pool;
use super::entry::{Entry, Kind};
use super::error::Result;
use super::executor::{CostEstimate, Executor, JobHandle};
use crate::base::seeded::Generator;
use crate::cell::Defect;
use crate::code::block::{Block, BlockCode, Decoded, Ladder, Verify};
use crate::medium::{Medium, PhysicalBlock};

/// Neighbouring blocks go to the medium together, as many as stay in the processor's cache.
const BATCH_BLOCKS: usize = 32;

thread_local! {
    static SCRATCH: RefCell<Vec<u64>> = const { RefCell::new(Vec::new()) };
}

/// Commit records have tags of their own, so that no user data can pose as one.
#[derive(Clone, Copy)]
pub(super) enum Domain {
    Block,
    Record,
}

/// What became of reading one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reading {
    Clean,
    /// Corrected, with no more wrong cells than the medium's drift usually leaves.
    Drifted {
        cells: u32,
    },
    /// Corrected, and due a rewrite.
    Corrected {
        cells: u32,
    },
    Unreadable,
}

impl Reading {
    /// Whether the block can stay as it is.
    pub(super) const fn is_sound(self) -> bool {
        matches!(self, Self::Clean | Self::Drifted { .. })
    }
}

/// An entry for each place; `None` where its block could not be masked.
type Stored = Result<Vec<Option<Entry>>>;

/// Blocks that other threads are storing.
pub(crate) struct Staging {
    places: Vec<PhysicalBlock>,
    pieces: Vec<JobHandle<Stored>>,
}

impl Staging {
    #[cfg(test)]
    pub(crate) fn blocks_held(&self) -> u64 {
        self.places.len() as u64
    }
}

pub(super) struct Store {
    pub(super) medium: Medium,
    pub(super) ladder: Ladder,
    /// Whether any defect makes a block unusable, as in a controller that masks nothing.
    pub(super) shuns_defects: bool,
    volume_id: u64,
    executor: Arc<dyn Executor>,
    put_cost: CostEstimate,
    get_cost: CostEstimate,
}

impl Store {
    pub(super) fn new(medium: Medium, ladder: Ladder, volume_id: u64) -> Self {
        let (executor, (put_cost, get_cost)) = (coder_pool::shared(), Default::default());
        Self { medium, ladder, shuns_defects: false, volume_id, executor, put_cost, get_cost }
    }

    pub(super) fn with_executor(self, executor: Arc<dyn Executor>) -> Self {
        Self { executor, ..self }
    }

    /// Takes a share in the [`Staging`] of all but the latest so many blocks.
    pub(super) fn help_coders(&self, blocks_left: usize) {
        self.executor.help_until(blocks_left.div_ceil(BATCH_BLOCKS));
    }

    /// Ties a block to its place and volume, so that a misplaced one fails its checksum.
    fn tag(&self, place: PhysicalBlock, domain: Domain) -> u64 {
        Generator::stream(self.volume_id, 2 * place.0 + domain as u64).word()
    }

    pub(super) fn code(&self, place: PhysicalBlock) -> &BlockCode {
        self.ladder.code_at(place.0)
    }

    /// Whether the code of a rung serves a block with these defects.
    pub(super) fn serves_defects(&self, rung: usize, defects: &[Defect]) -> bool {
        self.admits(defects) && self.ladder.codes()[rung].serves(defects)
    }

    fn admits(&self, defects: &[Defect]) -> bool {
        defects.is_empty() || !self.shuns_defects
    }

    /// Whether the code serves this block as its next write will find it.
    pub(super) fn serves(&self, place: PhysicalBlock) -> Result<bool> {
        Ok(self.serves_defects(
            self.medium.floorplan().site(place.0).rung,
            &self.medium.defects_ahead(place)?,
        ))
    }

    /// Stores each block in its place, on all cores; `None` where it could not be masked.
    pub(super) fn put(
        self: &Arc<Self>,
        places: &[PhysicalBlock],
        blocks: &[Block],
        kind: Kind,
    ) -> Result<Vec<Option<Entry>>> {
        let (kept, piece) = self.executor.divide(places.len(), &self.put_cost);
        let (own_places, own_blocks) = (&places[..kept], &blocks[..kept]);
        let pieces = places[kept..].chunks(piece).zip(blocks[kept..].chunks(piece));
        let delegate = |(places, blocks): (&[PhysicalBlock], &[Block])| {
            let (store, places, blocks) = (Arc::clone(self), places.to_vec(), blocks.to_vec());
            JobHandle::start(&self.executor, move || {
                store.put_here(&places, &blocks, kind, Domain::Block)
            })
        };
        let helped: Vec<_> = pieces.map(delegate).collect();
        let own = || self.put_here(own_places, own_blocks, kind, Domain::Block);
        // Even after a failure every piece must end before its places are handed out again.
        let mut results = vec![self.put_cost.time(own_places.len(), own)];
        results.extend(helped.into_iter().map(JobHandle::wait));
        self.join(results)
    }

    /// Like [`Self::put`], for as many of the first blocks as there are places, on other threads.
    pub(super) fn start_put(
        self: &Arc<Self>,
        places: Vec<PhysicalBlock>,
        blocks: &Arc<Vec<Block>>,
        kind: Kind,
    ) -> Staging {
        let delegate = |(index, places): (usize, &[PhysicalBlock])| {
            let (store, places, blocks) = (Arc::clone(self), places.to_vec(), Arc::clone(blocks));
            let first = index * BATCH_BLOCKS;
            JobHandle::start(&self.executor, move || {
                store.put_here(&places, &blocks[first..], kind, Domain::Block)
            })
        };
        Staging { pieces: places.chunks(BATCH_BLOCKS).enumerate().map(delegate).collect(), places }
    }

    pub(super) fn finish_put(&self, staging: Staging) -> (Vec<PhysicalBlock>, Stored) {
        (staging.places, self.join(staging.pieces.into_iter().map(JobHandle::wait).collect()))
    }

    fn join(&self, results: Vec<Stored>) -> Stored {
        if results.iter().any(Result::is_err) {
            results.iter().flatten().for_each(|entries| self.refund(entries));
        }
        Ok(results.into_iter().collect::<Result<Vec<_>>>()?.concat())
    }

    /// A write that the host refuses wears nothing, not even the blocks that it got to.
    fn refund(&self, entries: &[Option<Entry>]) {
        self.medium.refund_wear(entries.iter().filter_map(|entry| entry.and_then(Entry::place)));
    }

    pub(super) fn put_here(
        &self,
        places: &[PhysicalBlock],
        blocks: &[Block],
        kind: Kind,
        domain: Domain,
    ) -> Result<Vec<Option<Entry>>> {
        let mut entries = Vec::with_capacity(places.len());
        while let Some(&first) = places.get(entries.len()) {
            let done = entries.len();
            let adjoining =
                places[done..].iter().zip(first.0..).take_while(|(it, next)| it.0 == *next);
            let words = self.medium.words_in(first, adjoining.take(BATCH_BLOCKS).count());
            SCRATCH
                .with_borrow_mut(|scratch| {
                    scratch.resize(scratch.len().max(2 * words), 0);
                    let (asked, held) = scratch.split_at_mut(words);
                    let programmed = self.medium.program_run(first, asked, |defects, cells| {
                        let (place, block) = (places[entries.len()], &blocks[entries.len()]);
                        let checksum = self.compose(block, kind, (place, domain), defects, cells);
                        entries.push(checksum.map(|checksum| Entry::new(place, kind, checksum)));
                        checksum.is_some()
                    })?;
                    let verified = if kind == Kind::Raw { 0 } else { programmed };
                    self.verify(first, asked, held, &mut entries[done..done + verified])
                })
                .inspect_err(|_| self.refund(&entries[..done]))?;
        }
        Ok(entries)
    }

    /// Fills `cells` and gives the block's checksum, if it can be masked.
    fn compose(
        &self,
        block: &Block,
        kind: Kind,
        (place, domain): (PhysicalBlock, Domain),
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Option<u64> {
        let (code, tag) = (self.code(place), self.tag(place, domain));
        if kind == Kind::Raw {
            code.spell_raw(block, cells);
            return Some(0);
        }
        self.admits(defects).then(|| code.encode_tagged(block, tag, defects, cells).ok())?
    }

    /// Reads a run back, and clears the entry of each block whose cells are not those asked for.
    fn verify(
        &self,
        first: PhysicalBlock,
        asked: &[u64],
        held: &mut [u64],
        entries: &mut [Option<Entry>],
    ) -> Result<()> {
        let words_before = |index: usize| self.medium.words_in(first, index);
        self.medium.sense_back(first, &mut held[..words_before(entries.len())])?;
        for (index, entry) in entries.iter_mut().enumerate() {
            let own = words_before(index)..words_before(index + 1);
            entry.take_if(|_| asked[own.clone()] != held[own]);
        }
        Ok(())
    }

    /// Reads each entry's block, on all cores. An unreadable one is left as zeros.
    pub(super) fn get(
        self: &Arc<Self>,
        entries: &[Entry],
        verify: Verify,
        blocks: &mut [Block],
    ) -> Result<Vec<Reading>> {
        let (kept, piece) = self.executor.divide(entries.len(), &self.get_cost);
        let (own_entries, other_entries) = entries.split_at(kept);
        let (own_blocks, other_blocks) = blocks.split_at_mut(own_entries.len());
        let delegate = |entries: &[Entry]| {
            let (store, entries) = (Arc::clone(self), entries.to_vec());
            JobHandle::start(&self.executor, move || {
                let mut blocks = vec![[0; size_of::<Block>()]; entries.len()];
                store.get_here(&entries, verify, &mut blocks).map(|readings| (readings, blocks))
            })
        };
        let helped: Vec<_> = other_entries.chunks(piece).map(delegate).collect();
        let mut readings =
            self.get_cost.time(kept, || self.get_here(own_entries, verify, own_blocks))?;
        for (helped, blocks) in helped.into_iter().zip(other_blocks.chunks_mut(piece)) {
            let (their_readings, their_blocks) = helped.wait()?;
            readings.extend(their_readings);
            blocks.copy_from_slice(&their_blocks);
        }
        Ok(readings)
    }

    pub(super) fn get_one(
        &self,
        entry: Entry,
        verify: Verify,
        block: &mut Block,
    ) -> Result<Reading> {
        Ok(self.get_here(&[entry], verify, std::slice::from_mut(block))?[0])
    }

    fn get_here(
        &self,
        entries: &[Entry],
        verify: Verify,
        blocks: &mut [Block],
    ) -> Result<Vec<Reading>> {
        self.medium.sensing(|| self.get_runs(entries, verify, blocks))
    }

    fn get_runs(
        &self,
        entries: &[Entry],
        verify: Verify,
        blocks: &mut [Block],
    ) -> Result<Vec<Reading>> {
        let adjoin = |one: &Entry, next: &Entry| {
            one.place().is_some_and(|place| next.place() == Some(PhysicalBlock(place.0 + 1)))
        };
        let mut readings = Vec::with_capacity(entries.len());
        for run in entries.chunk_by(adjoin) {
            let blocks = &mut blocks[readings.len()..];
            let Some(first) = run[0].place() else {
                blocks[0].fill(0);
                readings.push(if run[0] == Entry::EMPTY {
                    Reading::Clean
                } else {
                    Reading::Unreadable
                });
                continue;
            };
            let cells = self.medium.sense_run(first, run.len())?;
            let mut rest = &*cells;
            for ((&entry, place), block) in
                run.iter().zip((first.0..).map(PhysicalBlock)).zip(blocks)
            {
                let cells;
                (cells, rest) = rest.split_at(self.medium.words_in(place, 1));
                readings.push(self.decode(entry, place, cells, verify, block));
            }
        }
        Ok(readings)
    }

    fn decode(
        &self,
        entry: Entry,
        place: PhysicalBlock,
        cells: &[u64],
        verify: Verify,
        block: &mut Block,
    ) -> Reading {
        if entry.kind() == Kind::Raw {
            self.code(place).read_raw(cells, block);
            return Reading::Clean;
        }
        let decoded =
            self.code(place).decode_tagged(cells, self.tag(place, Domain::Block), verify, block);
        match decoded.ok().filter(|decoded| entry.has_checksum(decoded.checksum)) {
            Some(Decoded { corrected_cells: 0, .. }) => Reading::Clean,
            Some(Decoded { corrected_cells: cells, is_decayed: false, .. }) => {
                Reading::Drifted { cells }
            }
            Some(Decoded { corrected_cells: cells, .. }) => Reading::Corrected { cells },
            None => {
                block.fill(0);
                Reading::Unreadable
            }
        }
    }

    /// The commit record in this place, if there is one, and whether it can stay as it is.
    pub(super) fn get_record(&self, place: PhysicalBlock) -> Result<Option<(Block, bool)>> {
        let cells = self.medium.sense_unused(place)?;
        if cells.iter().all(|&word| word == 0) {
            return Ok(None);
        }
        let (tag, mut block) = (self.tag(place, Domain::Record), [0; size_of::<Block>()]);
        let decoded = self.code(place).decode_tagged(&cells, tag, Verify::Data, &mut block);
        Ok(decoded.ok().map(|decoded| (block, !decoded.is_decayed)))
    }
}
