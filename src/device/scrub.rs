//! Reads every cell that is in use, and rewrites what has begun to decay.

use std::ops::Range;

use super::Device;
use super::entry::{Entry, LogicalBlock};
use super::error::{Error, Result};
use super::retry::{Remedy, unless_no_spare, until_room};
use super::store::Reading;
use super::table::{Copies, NodeId};
use crate::code::block::{BLOCK_BYTES, Block, Verify};

/// Only the layer above knows when a commit is safe, so it passes in how to make one.
type MakeCommit<'a, E> = &'a dyn Fn() -> std::result::Result<(), E>;

/// Which corrected blocks are due a rewrite.
#[derive(Clone, Copy)]
enum Due {
    PastUsualDrift,
    All,
}

impl Due {
    const fn judge(self, reading: Reading) -> Reading {
        match (self, reading) {
            (Self::All, Reading::Drifted { cells }) => Reading::Corrected { cells },
            _ => reading,
        }
    }
}

/// What a pass over the device found.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Scan {
    pub(crate) checked_blocks: u64,
    /// Those that were due a rewrite.
    pub(crate) corrected_blocks: u64,
    pub(crate) corrected_cells: u64,
    /// Corrected blocks for which no spare block was left.
    pub(crate) not_rewritten: u64,
    /// Stored blocks that do not decode.
    pub(crate) unreadable: Vec<LogicalBlock>,
    /// Blocks whose entries have gone with a part of the block map.
    pub(crate) lost: Vec<Range<u64>>,
    /// Blocks of either kind that a repair has reported before.
    pub(crate) written_off: u64,
    /// Copies of the device's own tables that are unreadable.
    pub(crate) bad_table_copies: u64,
}

impl Scan {
    fn count(&mut self, reading: Reading) {
        self.checked_blocks += 1;
        if let Reading::Corrected { cells } = reading {
            self.corrected_blocks += 1;
            self.corrected_cells += u64::from(cells);
        }
    }

    /// The unreadable and the lost blocks together, as sorted runs.
    pub(crate) fn failing_runs(&self) -> Vec<Range<u64>> {
        let mut runs: Vec<_> = self.unreadable.iter().map(|block| block.0..block.0 + 1).collect();
        runs.extend(self.lost.iter().cloned());
        runs.sort_unstable_by_key(|run| run.start);
        runs.dedup_by(|next, run| {
            let joins = run.end == next.start;
            run.end = if joins { next.end } else { run.end };
            joins
        });
        runs
    }
}

impl Device {
    /// Reads everything, and on a writable device rewrites all that has decayed.
    /// `progress` gets the blocks done and their total, and may end the scan by failing.
    pub(crate) fn scan<E: From<Error>>(
        &self,
        commit: MakeCommit<'_, E>,
        progress: &mut dyn FnMut(u64, u64) -> std::result::Result<(), E>,
    ) -> std::result::Result<Scan, E> {
        self.scan_for(Due::PastUsualDrift, commit, progress)
    }

    /// As [`scan`](Self::scan), but rewrites the blocks with the usual drift too, so that they can
    /// take as much again.
    pub(crate) fn refresh<E: From<Error>>(
        &self,
        commit: MakeCommit<'_, E>,
        progress: &mut dyn FnMut(u64, u64) -> std::result::Result<(), E>,
    ) -> std::result::Result<Scan, E> {
        self.scan_for(Due::All, commit, progress)
    }

    fn scan_for<E: From<Error>>(
        &self,
        due: Due,
        commit: MakeCommit<'_, E>,
        progress: &mut dyn FnMut(u64, u64) -> std::result::Result<(), E>,
    ) -> std::result::Result<Scan, E> {
        let (mut scan, total) = (self.scan_tables(due, commit)?, self.used_blocks());
        let (mut data, mut next, mut done) = (Vec::new(), 0, 0);
        loop {
            let (pin, map) = (self.map.pin(), self.map.lock());
            let Some(piece) = map.table().first_piece(next..self.blocks()) else { break };
            let (mut blocks, mut entries) = (Vec::new(), Vec::new());
            for (run, word) in map.table().runs_of(&piece) {
                done += run.end - run.start;
                match (Entry(word), scan.lost.last_mut()) {
                    (entry, _) if entry.place().is_some() => {
                        blocks.push(LogicalBlock(run.start));
                        entries.push(entry);
                    }
                    (Entry::WRITTEN_OFF, _) => scan.written_off += run.end - run.start,
                    (_, Some(lost)) if lost.end == run.start => lost.end = run.end,
                    _ => scan.lost.push(run),
                }
            }
            drop(map);
            data.resize(entries.len(), [0; BLOCK_BYTES]);
            let readings = self.store.get(&entries, Verify::EveryCell, &mut data)?;
            drop(pin);
            for (index, reading) in readings.into_iter().map(|it| due.judge(it)).enumerate() {
                scan.count(reading);
                match reading {
                    Reading::Unreadable => scan.unreadable.push(blocks[index]),
                    Reading::Corrected { cells } if !self.is_read_only() => {
                        let heal = || self.heal(blocks[index], entries[index], &data[index], cells);
                        // Once spares have run out, trying for every block would take for ever.
                        let is_healed = scan.not_rewritten == 0
                            && committing_until(|| unless_no_spare(heal()), commit)?.is_some();
                        scan.not_rewritten += u64::from(!is_healed);
                    }
                    _ => {}
                }
            }
            next = piece.words.end;
            progress(done, total.max(done))?;
        }
        Ok(scan)
    }

    /// Reads every copy of the tables' nodes, and has those with a bad one stored anew. The tables
    /// are whole in memory, so a node is mended even if all its copies are bad.
    fn scan_tables<E: From<Error>>(
        &self,
        due: Due,
        commit: MakeCommit<'_, E>,
    ) -> std::result::Result<Scan, E> {
        let mut scan = Scan::default();
        {
            let bad_blocks = &mut self.committer.lock().bad_blocks.table;
            let decayed = self.decayed_nodes(bad_blocks.stored_nodes(), due, &mut scan)?;
            decayed.into_iter().for_each(|node| bad_blocks.mark_stale(node));
        }
        let pin = self.map.pin();
        let nodes = self.map.lock().table().stored_nodes();
        let decayed = self.decayed_nodes(nodes, due, &mut scan)?;
        drop(pin);
        if self.is_read_only() {
            return Ok(scan);
        }
        decayed.into_iter().for_each(|node| self.map.lock().mark_stale(node));
        // A commit that only makes room stores none of them.
        let mut fewest = self.map.lock().stale_nodes();
        while fewest > 0 {
            let fewer = || Some(self.map.lock().stale_nodes()).filter(|&left| left < fewest);
            commit()?;
            let Some(left) = committing_until(|| Ok(fewer()), commit)? else { break };
            fewest = left;
        }
        if fewest == 0 {
            self.count_corrections(scan.corrected_blocks, scan.corrected_cells);
        }
        Ok(Scan { not_rewritten: fewest as u64, ..scan })
    }

    fn decayed_nodes(
        &self,
        nodes: Vec<(NodeId, Copies)>,
        due: Due,
        scan: &mut Scan,
    ) -> Result<Vec<NodeId>> {
        let (mut decayed, mut block) = (Vec::new(), [0; BLOCK_BYTES]);
        for (node, copies) in nodes {
            for copy in copies.into_iter().filter(|&copy| copy != Entry::EMPTY) {
                let reading = due.judge(self.store.get_one(copy, Verify::EveryCell, &mut block)?);
                scan.count(reading);
                scan.bad_table_copies += u64::from(reading == Reading::Unreadable);
                decayed.extend((!reading.is_sound()).then_some(node));
            }
        }
        Ok(decayed)
    }

    /// Rewrites a block that was read with `cells` wrong cells.
    pub(super) fn heal(
        &self,
        block: LogicalBlock,
        old: Entry,
        data: &Block,
        cells: u32,
    ) -> Result<()> {
        self.check_writable()?;
        if self.map.relocate(&self.allocator, (block, old), data, None)? {
            self.count_corrections(1, cells.into());
        }
        Ok(())
    }

    fn count_corrections(&self, blocks: u64, cells: u64) {
        let mut counters = self.corrections.lock();
        counters.corrected_blocks = counters.corrected_blocks.saturating_add(blocks);
        counters.corrected_cells = counters.corrected_cells.saturating_add(cells);
    }

    /// Stores anew each node of the block map that has a damaged copy, so that what reads now still
    /// reads after a remount.
    pub(crate) fn mend_tables<E: From<Error>>(
        &self,
        commit: MakeCommit<'_, E>,
    ) -> std::result::Result<(), E> {
        if self.scan_tables(Due::PastUsualDrift, commit)?.not_rewritten > 0 {
            log::warn!("the block map is damaged, and too few good blocks are left to mend it");
        }
        Ok(())
    }
}

/// `None` if there is no room for the step even after commits.
fn committing_until<T, E: From<Error>>(
    step: impl Fn() -> Result<Option<T>>,
    commit: MakeCommit<'_, E>,
) -> std::result::Result<Option<T>, E> {
    let apply = |(): &mut (), remedy| match remedy {
        Remedy::ExcludeWriters => Ok(false),
        Remedy::Commit => commit().map(|()| true),
    };
    until_room(&mut (), |()| Ok(step()?), apply)
}
