//! What never changes about a chip, and the layout of the image that follows from it.
//!
//! ```text
//! | header | floorplan | wear counts | cells | floorplan | defect map, layer by layer | header |
//! ```
//!
//! Equal blocks need no floorplan.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::endurance::Endurance;
use super::error::{Error, FORMAT_VERSION, Result};
use crate::cell::Levels;
use crate::cell::packed::Shape;
use crate::defects::MAX_CELLS;
use crate::defects::floorplan::Floorplan;

pub(super) const PAGE_BYTES: u64 = 4096;
const MOST_BLOCKS: u64 = (1 << 34) - 2;
const MOST_BLOCK_CELLS: u32 = 1 << 18;

/// A block of the medium's cells, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PhysicalBlock(pub u64);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Datasheet {
    /// An image keeps the version that it was made with. It is stored ahead of the packed fields.
    #[serde(skip)]
    pub(crate) format_version: u32,
    pub(crate) levels: Levels,
    /// Of rung 0.
    cells_per_block: u32,
    pub(crate) blocks: u64,
    pub(crate) endurance: Option<Endurance>,
    /// The settings of the controller above, which the medium keeps and does not read.
    pub(crate) label: Vec<u8>,
    #[serde(skip)]
    floorplan: Arc<Floorplan>,
    /// The room that a copy of it takes.
    #[serde(skip)]
    floorplan_bytes: u64,
}

impl Datasheet {
    /// Of the latest version, with no wear and no label.
    pub(crate) fn new(levels: Levels, floorplan: Arc<Floorplan>, blocks: u64) -> Self {
        Self {
            format_version: FORMAT_VERSION,
            levels,
            cells_per_block: floorplan.lengths()[0],
            blocks,
            endurance: None,
            label: Vec::new(),
            floorplan_bytes: (floorplan.to_bytes().len() as u64).next_multiple_of(PAGE_BYTES),
            floorplan,
        }
    }

    /// The packed fields tell only of equal blocks.
    pub(super) fn assume_uniform(&mut self) {
        self.floorplan = Floorplan::uniform(self.cells_per_block).into();
    }

    /// With a floorplan that was stored in so many bytes; `None` if it does not fit.
    pub(super) fn with_floorplan(&self, floorplan: Floorplan, bytes: u64) -> Option<Self> {
        let floorplan_bytes = bytes.next_multiple_of(PAGE_BYTES);
        let is_same = floorplan.lengths()[0] == self.cells_per_block;
        let datasheet = Self { floorplan: floorplan.into(), floorplan_bytes, ..self.clone() };
        (is_same && datasheet.check().is_ok()).then_some(datasheet)
    }

    pub(crate) fn floorplan(&self) -> &Arc<Floorplan> {
        &self.floorplan
    }

    pub(super) fn check(&self) -> Result<()> {
        let fault = if !(1..=MOST_BLOCKS).contains(&self.blocks) {
            format!("a medium has 1 to {MOST_BLOCKS} blocks")
        } else if !self.floorplan.lengths().iter().all(|it| (1..=MOST_BLOCK_CELLS).contains(it)) {
            format!("a block has 1 to {MOST_BLOCK_CELLS} cells")
        } else if self.cells() >= MAX_CELLS {
            "a medium has fewer than 2^56 cells".into()
        } else if self.endurance.is_some_and(|endurance| endurance.mean_writes == 0) {
            "a cell must survive at least 1 write".into()
        } else {
            return Ok(());
        };
        Err(Error::OutOfRange(fault))
    }

    pub(crate) fn shape(&self, block: PhysicalBlock) -> Shape {
        Shape { levels: self.levels, cells: self.floorplan.site(block.0).cells as usize }
    }

    pub(super) fn cells(&self) -> u64 {
        self.floorplan.cells(self.blocks)
    }

    /// The words that all blocks before this one take.
    pub(super) fn words_before(&self, block: u64) -> u64 {
        self.floorplan.site(block).first_word * self.levels.bit_planes() as u64
    }

    /// The blocks that have any of these bytes of the image, which lie among the cells.
    pub(super) fn blocks_in(&self, bytes: Range<u64>) -> Range<u64> {
        let (start, unit) = (self.wear_bytes().end, 8 * self.levels.bit_planes() as u64);
        self.floorplan
            .blocks_in_words((bytes.start - start) / unit..(bytes.end - start).div_ceil(unit))
    }

    pub(super) fn wear_bytes(&self) -> Range<u64> {
        let start = PAGE_BYTES + self.floorplan_bytes;
        start..start + (4 * self.blocks).next_multiple_of(PAGE_BYTES)
    }

    pub(super) fn cell_bytes(&self) -> Range<u64> {
        self.wear_bytes().end..self.wear_bytes().end + 8 * self.words_before(self.blocks)
    }

    /// Of the floorplan's second copy.
    pub(super) fn floorplan_offset(&self) -> u64 {
        self.cell_bytes().end.next_multiple_of(PAGE_BYTES)
    }

    pub(super) fn layers_offset(&self) -> u64 {
        self.floorplan_offset() + self.floorplan_bytes
    }
}
