//! The chip's defects over its life: those it was made with, worn cells, and those added since.

use super::error::{Error, Result};
use super::file::ImageFile;
use super::header::{Datasheet, Header};
use super::{Medium, PhysicalBlock, layers};
use crate::base::seeded::mix;
use crate::cell::Defect;
use crate::defects::{DefectMap, overlay};

/// What is wrong with the parts of an image outside the cells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Flaws {
    pub(crate) header_copy_is_bad: bool,
    pub(crate) bad_map_copies: usize,
    pub(crate) map_is_incomplete: bool,
}

pub(super) struct History {
    header: Header,
    header_is_whole: bool,
    /// Never without a first map.
    layers: layers::Loaded,
}

impl History {
    pub(super) fn load(file: &ImageFile) -> Result<Self> {
        let (header, header_is_whole) = Header::read(file)?;
        let mut layers = layers::load(file, &header.datasheet, header.newest_layer)?;
        if layers.is_incomplete {
            layers.maps.insert(0, DefectMap::perfect(header.datasheet.levels));
        }
        Ok(Self { header, header_is_whole, layers })
    }

    pub(super) fn datasheet(&self) -> &Datasheet {
        &self.header.datasheet
    }

    pub(super) fn check_length(&self, file: &ImageFile) -> Result<()> {
        self.header.check_length(file.length()?)
    }

    pub(super) fn is_settled(&self) -> bool {
        self.header.settled
    }

    pub(super) fn is_as_made(&self) -> bool {
        self.layers.maps.len() == 1
    }

    pub(super) fn check_complete(&self) -> Result<()> {
        if self.layers.is_incomplete { Err(Error::MapDamaged) } else { Ok(()) }
    }

    /// Replaces `defects` by the block's after `writes` writes.
    pub(super) fn defects(&self, block: PhysicalBlock, writes: u32, defects: &mut Vec<Defect>) {
        let cells = self.datasheet().cells_per_block;
        let (first, original) = (block.0 * u64::from(cells), &self.layers.maps[0]);
        original.defects_in(first, cells, defects);
        if let Some(endurance) = self.datasheet().endurance {
            overlay(defects, &endurance.worn_cells(block.0, cells, writes, original));
        }
        let mut added = Vec::new();
        for map in &self.layers.maps[1..] {
            map.defects_in(first, cells, &mut added);
            overlay(defects, &added);
        }
    }

    /// A recipe whose seed the chip has met before would hit the same cells again.
    fn with_fresh_seed(&self, map: &DefectMap) -> Result<DefectMap> {
        let Some(recipe) = map.recipe() else { return Ok(map.clone()) };
        let is_used = |seed| {
            let mut recipes = self.layers.maps.iter().filter_map(DefectMap::recipe);
            recipes.any(|earlier| earlier.seed == seed && earlier.rate > 0.0)
        };
        let mut seed = recipe.seed;
        while is_used(seed) {
            seed = mix(seed ^ self.layers.maps.len() as u64);
        }
        Ok(DefectMap::generated(map.levels(), recipe.with_seed(seed))?)
    }

    /// Stores `maps` after all that is there, and switches the header over to them.
    fn append(&mut self, file: &ImageFile, maps: &[DefectMap], keep_earlier: bool) -> Result<()> {
        let mut header = Header { settled: false, ..self.header.clone() };
        let written = maps.iter().enumerate().try_for_each(|(index, map)| {
            let previous = (keep_earlier || index > 0).then_some(header.newest_layer);
            header.newest_layer = layers::append(file, header.newest_layer.end(), previous, map)?;
            Ok(())
        });
        if let Err(error) = written.and_then(|()| header.write(file)) {
            // The first layer went over the header's last copy. Opening mends it too.
            self.header.generation = header.generation;
            self.header_is_whole = self.header.write(file).is_ok();
            return Err(error);
        }
        (self.header, self.header_is_whole) = (header, true);
        Ok(())
    }
}

impl Medium {
    /// The map given at format, then each addition.
    pub(crate) fn defect_maps(&self) -> Result<Vec<DefectMap>> {
        let history = self.history.read();
        history.check_complete()?;
        Ok(history.layers.maps.clone())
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
        let map = history.with_fresh_seed(map)?;
        history.append(&self.file, std::slice::from_ref(&map), true)?;
        history.layers.maps.push(map);
        self.settle(&mut history)
    }

    /// Clamps the programmed cells under the newest layer. A crash only means doing it again.
    fn settle(&self, history: &mut History) -> Result<()> {
        let Some(newest) = history.layers.maps.last().filter(|_| !history.is_settled()) else {
            return Ok(());
        };
        let (area, cells) = (self.datasheet.cell_bytes(), self.cells_per_block());
        let (block_bytes, mut defects) = (self.datasheet.block_bytes(), Vec::new());
        for part in self.file.written_parts(area.clone()) {
            let (start, end) = (part.start - area.start, part.end - area.start);
            for block in (start / block_bytes..end.div_ceil(block_bytes)).map(PhysicalBlock) {
                newest.defects_in(block.0 * u64::from(cells), cells, &mut defects);
                if defects.is_empty() {
                    continue;
                }
                let mut words = self.sense_unused(block)?;
                let is_programmed = words.iter().any(|&word| word != 0) || self.wear(block)? > 0;
                history.defects(block, self.age(block)?, &mut defects);
                if is_programmed && self.datasheet.shape().clamp(&mut words, &defects) {
                    self.file.write(self.offset_of(block), bytemuck::cast_slice(&words))?;
                }
            }
        }
        self.file.flush()?;
        history.header.settled = true;
        history.header.write(&self.file)
    }

    pub(crate) fn flaws(&self) -> Flaws {
        let history = self.history.read();
        Flaws {
            header_copy_is_bad: !history.header_is_whole,
            bad_map_copies: history.layers.bad_copies.len(),
            map_is_incomplete: history.layers.is_incomplete,
        }
    }

    /// Rewrites bad copies, forgets what is lost of the map, and finishes an interrupted addition.
    pub(crate) fn mend(&self) -> Result<()> {
        let mut history = self.history.write();
        for (offset, bytes) in std::mem::take(&mut history.layers.bad_copies) {
            self.file.write(offset, &bytes)?;
        }
        if !history.header_is_whole {
            history.header.write(&self.file)?;
            history.header_is_whole = true;
        }
        if history.layers.is_incomplete {
            let survivors = history.layers.maps.clone();
            history.append(&self.file, &survivors, false)?;
            history.layers.is_incomplete = false;
        }
        self.settle(&mut history)
    }
}
