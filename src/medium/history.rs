//! The chip's defects over its life: those it was made with, worn cells, and those added since.

use std::ops::Range;

use super::added::AddedMaps;
use super::datasheet::{Datasheet, PhysicalBlock};
use super::endurance::Endurance;
use super::error::{Error, Result};
use super::file::{Failure, ImageFile};
use super::floorplan::BadCopy;
use super::header::Header;
use super::layers;
use crate::base::seeded::mix;
use crate::cell::{Defect, LevelRange};
use crate::defects::{DefectMap, overlay};

/// What is wrong with the parts of an image outside the cells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Flaws {
    pub(crate) header_copy_is_bad: bool,
    pub(crate) floorplan_copy_is_bad: bool,
    pub(crate) bad_map_copies: usize,
    pub(crate) map_is_incomplete: bool,
}

pub(super) struct History {
    header: Header,
    header_is_whole: bool,
    bad_floorplan_copy: Option<BadCopy>,
    original: DefectMap,
    added: AddedMaps,
    /// Whether a layer, and with it all before, is lost in both copies.
    is_incomplete: bool,
    /// Of layers.
    bad_copies: Vec<BadCopy>,
}

impl History {
    pub(super) fn load(file: &ImageFile) -> Result<Self> {
        let (mut header, header_is_whole) = Header::read(file)?;
        let mut bad_floorplan_copy = None;
        if let Some(pointer) = header.floorplan {
            (header.datasheet, bad_floorplan_copy) = pointer.load(file, &header.datasheet)?;
        }
        let layers::Loaded { maps, is_incomplete, bad_copies } =
            layers::load(file, &header.datasheet, header.newest_layer)?;
        let (mut maps, mut added) = (maps.into_iter(), AddedMaps::default());
        let original = (!is_incomplete).then(|| maps.next()).flatten();
        let original = original.unwrap_or_else(|| DefectMap::perfect(header.datasheet.levels));
        maps.for_each(|map| added.push(map, header.datasheet.floorplan()));
        Ok(Self {
            header,
            header_is_whole,
            bad_floorplan_copy,
            original,
            added,
            is_incomplete,
            bad_copies,
        })
    }

    pub(super) fn datasheet(&self) -> &Datasheet {
        &self.header.datasheet
    }

    /// Fails, for good, if another program has cut the image short.
    pub(super) fn check_uncut(&self, file: &ImageFile) -> Result<()> {
        file.check_length()?;
        if self.header_is_whole && !self.header.is_last_copy_there(file)? {
            return Err(file.fail(Failure::Overwritten));
        }
        Ok(())
    }

    /// Whether the last change is known to have ended on the host's disk. A header is written only
    /// once all that it speaks of is flushed.
    pub(super) fn is_on_disk(&self, file: &ImageFile) -> bool {
        self.header_is_whole && self.is_settled() && self.header.is_on_disk(file)
    }

    pub(super) fn is_settled(&self) -> bool {
        self.header.settled
    }

    pub(super) fn has_endless_addition(&self) -> bool {
        self.added.all().iter().any(|map| map.finite_runs().is_none())
    }

    pub(super) fn check_complete(&self) -> Result<()> {
        if self.is_incomplete { Err(Error::MapDamaged) } else { Ok(()) }
    }

    pub(super) fn flaws(&self) -> Flaws {
        Flaws {
            header_copy_is_bad: !self.header_is_whole,
            floorplan_copy_is_bad: self.bad_floorplan_copy.is_some(),
            bad_map_copies: self.bad_copies.len(),
            map_is_incomplete: self.is_incomplete,
        }
    }

    /// The map given at format, then each addition.
    pub(super) fn maps(&self) -> impl Iterator<Item = &DefectMap> {
        std::iter::once(&self.original).chain(self.added.all())
    }

    pub(super) fn newest(&self) -> &DefectMap {
        self.added.all().last().unwrap_or(&self.original)
    }

    /// Replaces `defects` by the block's after `writes` writes.
    pub(super) fn defects(&self, block: PhysicalBlock, writes: u32, defects: &mut Vec<Defect>) {
        let floorplan = self.datasheet().floorplan();
        let site = floorplan.site(block.0);
        floorplan.defects_at(&self.original, site, defects);
        let worn = |it: Endurance| it.worn_cells(block.0, site.cells, writes, &self.original);
        let (mut later, mut of_map) =
            (self.datasheet().endurance.map_or(Vec::new(), worn), Vec::new());
        for map in self.added.reaching(block.0) {
            floorplan.defects_at(map, site, &mut of_map);
            later.extend_from_slice(&of_map);
        }
        overlay(defects, &later);
    }

    /// The defects of cells that belong to no block, and so never wear.
    pub(super) fn skipped_defects(&self, first: u64, count: u32) -> Vec<Defect> {
        let (mut defects, mut of_map) = (Vec::new(), Vec::new());
        for map in self.maps() {
            map.defects_in(first, count, &mut of_map);
            overlay(&mut defects, &of_map);
        }
        defects
    }

    /// The longest run of a list that covers all of this block: its blocks, and its range.
    pub(super) fn run_over(&self, block: PhysicalBlock) -> Option<(Range<u64>, LevelRange)> {
        let (floorplan, blocks) = (self.datasheet().floorplan(), self.datasheet().blocks);
        let run = |map: &DefectMap| {
            let stretch = map.stretch_at(floorplan.span(block.0).start)?;
            let covered = floorplan.blocks_within(&stretch.cells);
            covered
                .contains(&block.0)
                .then_some((covered.start..covered.end.min(blocks), stretch.range?))
        };
        let maps = std::iter::once(&self.original).chain(self.added.reaching(block.0));
        maps.filter_map(run).max_by_key(|(blocks, _)| blocks.end - blocks.start)
    }

    /// Moves programmed cells into the ranges of the newest map, and tells whether any moved.
    ///
    /// They lie in their earlier ranges already, and so end up where the two meet. Leaving those
    /// out keeps the data safe from a wear count that is wrong.
    pub(super) fn clamp_to_newest(&self, block: PhysicalBlock, words: &mut [u64]) -> bool {
        self.datasheet().shape(block).clamp(words, &self.newest_defects(block))
    }

    /// Those of the newest map alone.
    pub(super) fn newest_defects(&self, block: PhysicalBlock) -> Vec<Defect> {
        let (floorplan, mut defects) = (self.datasheet().floorplan(), Vec::new());
        floorplan.defects_at(self.newest(), floorplan.site(block.0), &mut defects);
        defects
    }

    /// A recipe whose seed the chip has met before would hit the same cells again.
    fn with_fresh_seed(&self, map: &DefectMap) -> Result<DefectMap> {
        let Some(recipe) = map.recipe() else { return Ok(map.clone()) };
        let is_used = |seed| {
            let mut recipes = self.maps().filter_map(DefectMap::recipe);
            recipes.any(|earlier| earlier.seed == seed && earlier.rate > 0.0)
        };
        let mut seed = recipe.seed;
        while is_used(seed) {
            seed = mix(seed ^ (1 + self.added.all().len() as u64));
        }
        Ok(DefectMap::generated(map.levels(), recipe.with_seed(seed))?)
    }

    /// Stores one more map, durably. The cells are then unsettled.
    pub(super) fn add(&mut self, file: &ImageFile, map: &DefectMap) -> Result<()> {
        let map = self.with_fresh_seed(map)?;
        let map = if self.datasheet().format_version == 1 { map.without_array() } else { map };
        self.append(file, std::slice::from_ref(&map), true)?;
        self.added.push(map, self.header.datasheet.floorplan());
        Ok(())
    }

    /// Stores `maps` after all that is there, and switches the header over to them.
    fn append(&mut self, file: &ImageFile, maps: &[DefectMap], keep_earlier: bool) -> Result<()> {
        self.check_uncut(file)?;
        let mut header =
            Header { settled: !keep_earlier && self.is_settled(), ..self.header.clone() };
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

    /// To be called once every clamped cell is durable.
    pub(super) fn mark_settled(&mut self, file: &ImageFile) -> Result<()> {
        self.check_uncut(file)?;
        self.header.settled = true;
        self.header.write(file).inspect_err(|_| self.header_is_whole = false)
    }

    /// Rewrites bad copies, and forgets what is lost of the map.
    pub(super) fn mend(&mut self, file: &ImageFile) -> Result<()> {
        for (offset, bytes) in self.bad_copies.drain(..).chain(self.bad_floorplan_copy.take()) {
            file.write(offset, &bytes)?;
        }
        if !self.header_is_whole {
            self.header.write(file)?;
            self.header_is_whole = true;
        }
        if self.is_incomplete {
            let survivors: Vec<DefectMap> = self.maps().cloned().collect();
            self.append(file, &survivors, false)?;
            self.is_incomplete = false;
        }
        Ok(())
    }
}
