//! Adding defects under stored data, and mending the parts of an image outside the cells.

use super::Medium;
use super::datasheet::PhysicalBlock;
use super::error::{Error, Result};
use super::history::{Flaws, History};
use crate::defects::DefectMap;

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
        self.file.check_writable()?;
        if map.levels() != self.levels() {
            return Err(Error::OutOfRange("the map is for another number of levels".into()));
        }
        map.check_fits(self.cells())?;
        let mut history = self.history.write();
        self.settle(&mut history)?;
        history.add(&self.file, map)?;
        self.settle(&mut history)
    }

    /// Clamps the programmed cells under the newest map. A crash only means doing it again.
    fn settle(&self, history: &mut History) -> Result<()> {
        if history.is_settled() {
            return Ok(());
        }
        let (area, cells) = (self.datasheet.cell_bytes(), self.cells_per_block());
        let (block_bytes, mut defects) = (self.datasheet.block_bytes(), Vec::new());
        for part in self.file.written_parts(area.clone()) {
            let (start, end) = (part.start - area.start, part.end - area.start);
            for block in (start / block_bytes..end.div_ceil(block_bytes)).map(PhysicalBlock) {
                history.newest().defects_in(block.0 * u64::from(cells), cells, &mut defects);
                if defects.is_empty() {
                    continue;
                }
                let offset = self.offset_of(block);
                let mut words = self.file.copy(offset, self.datasheet.shape().words())?;
                let is_programmed = words.iter().any(|&word| word != 0) || self.wear(block)? > 0;
                if is_programmed && history.clamp_to_newest(block, &mut words) {
                    self.file.write(offset, bytemuck::cast_slice(&words))?;
                }
            }
        }
        self.file.flush()?;
        history.mark_settled(&self.file)
    }

    pub(crate) fn flaws(&self) -> Flaws {
        self.history.read().flaws()
    }

    /// Rewrites bad copies, forgets what is lost of the map, and finishes an interrupted addition.
    pub(crate) fn mend(&self) -> Result<()> {
        let mut history = self.history.write();
        history.mend(&self.file)?;
        self.settle(&mut history)
    }
}
