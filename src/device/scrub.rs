//! Reads every cell that is in use, and rewrites what has begun to decay.

use super::entry::Entry;
use super::error::{Error, Result};
use super::store::Reading;
use super::{Books, Device, LogicalBlock};
use crate::code::block::{BLOCK_BYTES, Scrutiny};
use crate::defects::DefectMap;

/// What a pass over the device found.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Scan {
    pub(crate) checked_blocks: u64,
    pub(crate) corrected_blocks: u64,
    pub(crate) corrected_cells: u64,
    /// Corrected blocks for which no spare block was left.
    pub(crate) not_rewritten: u64,
    pub(crate) unreadable: Vec<LogicalBlock>,
    /// Unreadable blocks that a repair has reported before.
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
}

impl Device {
    /// Reads everything, and on a writable device rewrites all that needed correction.
    ///
    /// Only the layer above knows when a commit is safe, so it passes in how to make one.
    /// `progress` gets the blocks done and their total, and may end the scan by failing.
    pub(crate) fn scan<E: From<Error>>(
        &self,
        commit: &dyn Fn() -> std::result::Result<(), E>,
        progress: &mut dyn FnMut(u64, u64) -> std::result::Result<(), E>,
    ) -> std::result::Result<Scan, E> {
        let (mut scan, total) = (Scan::default(), self.used_blocks());
        self.scan_tables(&mut scan, commit)?;
        let (mut data, mut next_leaf, mut done) = (Vec::new(), 0, 0);
        loop {
            let guard = self.readers.read();
            let books = self.books.lock();
            let Some(leaf) = books.map.next_leaf(next_leaf) else { break };
            let words =
                books.map.words_of(leaf).map(|(block, word)| (LogicalBlock(block), Entry(word)));
            let (blocks, entries): (Vec<_>, Vec<_>) = words.unzip();
            drop(books);
            data.resize(entries.len(), [0; BLOCK_BYTES]);
            let readings = self.store.get(&entries, Scrutiny::EveryCell, &mut data)?;
            drop(guard);
            for (index, reading) in readings.into_iter().enumerate() {
                scan.count(reading);
                match reading {
                    Reading::Unreadable if entries[index] == Entry::WRITTEN_OFF => {
                        scan.written_off += 1
                    }
                    Reading::Unreadable => scan.unreadable.push(blocks[index]),
                    Reading::Corrected { cells } if !self.is_read_only() => {
                        let heal = || self.heal(blocks[index], entries[index], &data[index], cells);
                        // Once spares have run out, trying for every block would take for ever.
                        let is_healed = scan.not_rewritten == 0 && retrying(heal, commit)?;
                        scan.not_rewritten += u64::from(!is_healed);
                    }
                    _ => {}
                }
            }
            (next_leaf, done) = (leaf + 1, done + entries.len() as u64);
            progress(done, total.max(done))?;
        }
        Ok(scan)
    }

    /// The tables are whole in memory, so a node is mended even if both its copies are bad.
    fn scan_tables<E: From<Error>>(
        &self,
        scan: &mut Scan,
        commit: &dyn Fn() -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let mut block = [0; BLOCK_BYTES];
        for table in Books::TABLES {
            let mut decayed = Vec::new();
            let guard = self.readers.read();
            let nodes = table(&mut self.books.lock()).stored_nodes();
            for (tier, index, copies) in nodes {
                for copy in copies.into_iter().filter(|&copy| copy != Entry::EMPTY) {
                    let reading = self.store.get_one(copy, Scrutiny::EveryCell, &mut block)?;
                    scan.count(reading);
                    scan.bad_table_copies += u64::from(reading == Reading::Unreadable);
                    decayed.extend((reading != Reading::Clean).then_some((tier, index, reading)));
                }
            }
            drop(guard);
            for (tier, index, reading) in decayed.into_iter().filter(|_| !self.is_read_only()) {
                let reserve =
                    || if self.reserve_for_upkeep(1) { Ok(()) } else { Err(Error::NoSpare) };
                if !retrying(reserve, commit)? {
                    scan.not_rewritten += 1;
                    break;
                }
                table(&mut self.books.lock()).node_mut(tier, index);
                if let Reading::Corrected { cells } = reading {
                    self.count_correction(cells);
                }
            }
        }
        Ok(())
    }

    /// Whether the way to the latest commit record lacks a copy, as it may after any crash.
    pub(crate) fn has_thin_records(&self) -> bool {
        self.journal.lock().wants_anchor
    }

    /// Makes the next commit write fresh records that depend on no earlier one.
    pub(crate) fn renew_records(&self) {
        self.journal.lock().wants_anchor = true;
    }

    /// Breaks cells under the stored data; the next read meets the damage.
    pub fn add_defects(&self, map: &DefectMap) -> Result<()> {
        self.check_writable()?;
        self.store.medium.add_defects(map)?;
        self.space.lock().disband_standby();
        self.renew_records();
        Ok(())
    }

    /// Keeps an unreadable block failing, and frees its cells. It may commit, like a write.
    pub(crate) fn write_off(&self, block: LogicalBlock) -> Result<()> {
        self.with_room(|| {
            self.books.lock().set_entry(block, Entry::WRITTEN_OFF);
            Ok(())
        })
    }
}

/// False if there is no room for the step even after a commit.
fn retrying<E: From<Error>>(
    step: impl Fn() -> Result<()>,
    commit: &dyn Fn() -> std::result::Result<(), E>,
) -> std::result::Result<bool, E> {
    for _ in 0..3 {
        match step() {
            Err(Error::NoSpare) => commit()?,
            outcome => return Ok(outcome.map(|()| true)?),
        }
    }
    Ok(false)
}
