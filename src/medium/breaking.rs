//! Adding defects under stored data, and mending the parts of an image outside the cells.
//!
//! An addition has two halves. Recording the map is quick, and from then on each read clamps what it
//! senses. Clamping the stored cells for good takes as long as there are data, and holds nobody up.

use std::ops::Range;

use parking_lot::MutexGuard;

use super::Medium;
use super::datasheet::PhysicalBlock;
use super::error::{Error, Result};
use super::history::Flaws;
use crate::defects::DefectMap;

/// Reads and writes wait for the clamping of at most this many blocks.
const CLAMPED_AT_ONCE: u64 = 64;
const BLOCKS_PER_REPORT: u64 = 4096;

/// The turn to add a map. The cells have been clamped to all earlier ones.
pub(crate) struct Addition<'a> {
    medium: &'a Medium,
    _turn: MutexGuard<'a, ()>,
}

impl Addition<'_> {
    /// Stores the map durably. [`Medium::clamp_cells`] is to follow.
    pub(crate) fn record(self, map: &DefectMap) -> Result<()> {
        let medium = self.medium;
        if map.levels() != medium.levels() {
            return Err(Error::OutOfRange("the map is for another number of levels".into()));
        }
        map.check_fits(medium.cells())?;
        medium.history.write().add(&medium.file, map)
    }
}

impl Medium {
    /// The map given at format, then each addition.
    pub(crate) fn defect_maps(&self) -> Result<Vec<DefectMap>> {
        let history = self.history.read();
        history.check_complete()?;
        Ok(history.maps().cloned().collect())
    }

    /// Adds defects durably, and clamps what their cells hold. On a cell that is defective already
    /// the ranges intersect; if they do not meet, the new one stands.
    pub fn add_defects(&self, map: &DefectMap) -> Result<()> {
        self.begin_addition()?.record(map)?;
        self.clamp_cells(&mut |_, _| Ok(()))
    }

    pub(crate) fn begin_addition(&self) -> Result<Addition<'_>> {
        self.file.check_writable()?;
        let turn = self.adding.lock();
        self.clamp_in_turn(&mut |_, _| Result::Ok(()))?;
        Ok(Addition { medium: self, _turn: turn })
    }

    /// Clamps the programmed cells under the newest map. `progress` gets the blocks done and their
    /// total, and may end the work by failing. That, like a crash, only means doing it again.
    pub(crate) fn clamp_cells<E: From<Error>>(
        &self,
        progress: &mut dyn FnMut(u64, u64) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let _turn = self.adding.lock();
        self.clamp_in_turn(progress)
    }

    fn clamp_in_turn<E: From<Error>>(
        &self,
        progress: &mut dyn FnMut(u64, u64) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        if self.history.read().is_settled() {
            return Ok(());
        }
        // What is programmed from now on is clamped as it is written.
        let written = self.file.written_parts(self.datasheet.cell_bytes());
        let parts: Vec<_> = written.map(|part| self.datasheet.blocks_in(part)).collect();
        let total = parts.iter().map(|part| part.end - part.start).sum();
        let (mut done, mut next_report) = (0, 0);
        for part in parts {
            for first in part.clone().step_by(CLAMPED_AT_ONCE as usize) {
                if done >= next_report {
                    progress(done, total)?;
                    next_report = done + BLOCKS_PER_REPORT;
                }
                let blocks = first..part.end.min(first + CLAMPED_AT_ONCE);
                done += blocks.end - blocks.start;
                self.clamp_blocks(blocks)?;
            }
        }
        self.file.flush()?;
        Ok(self.history.write().mark_settled(&self.file)?)
    }

    fn clamp_blocks(&self, blocks: Range<u64>) -> Result<()> {
        // Alone, so that no write comes between reading the cells and putting them back.
        let history = self.history.write();
        for block in blocks.map(PhysicalBlock) {
            let defects = history.newest_defects(block);
            if defects.is_empty() {
                continue;
            }
            let (offset, shape) = (self.offset_of(block), self.datasheet.shape(block));
            let mut words = self.file.copy(offset, shape.words())?;
            let is_programmed = words.iter().any(|&word| word != 0) || self.wear(block)? > 0;
            if is_programmed && shape.clamp(&mut words, &defects) {
                self.file.write(offset, bytemuck::cast_slice(&words))?;
            }
        }
        Ok(())
    }

    pub(crate) fn flaws(&self) -> Flaws {
        self.history.read().flaws()
    }

    /// Rewrites bad copies, forgets what is lost of the map, and finishes an interrupted addition.
    pub(crate) fn mend(&self) -> Result<()> {
        self.history.write().mend(&self.file)?;
        self.clamp_cells(&mut |_, _| Ok(()))
    }
}
