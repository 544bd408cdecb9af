//! What never changes about a chip, and the layout of the image that follows from it.
//!
//! ```text
//! | header | wear counts | cells | defect map, layer by layer | header |
//! ```

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::endurance::Endurance;
use super::error::{Error, Result};
use crate::cell::Levels;
use crate::cell::packed::Shape;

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
    pub(crate) cells_per_block: u32,
    pub(crate) blocks: u64,
    pub(crate) endurance: Option<Endurance>,
    /// The settings of the controller above, which the medium keeps and does not read.
    pub(crate) label: Vec<u8>,
}

impl Datasheet {
    pub(super) fn check(&self) -> Result<()> {
        let fault = if !(1..=MOST_BLOCKS).contains(&self.blocks) {
            format!("a medium has 1 to {MOST_BLOCKS} blocks")
        } else if !(1..=MOST_BLOCK_CELLS).contains(&self.cells_per_block) {
            format!("a block has 1 to {MOST_BLOCK_CELLS} cells")
        } else if self.endurance.is_some_and(|endurance| endurance.mean_writes == 0) {
            "a cell must survive at least 1 write".into()
        } else {
            return Ok(());
        };
        Err(Error::OutOfRange(fault))
    }

    pub(crate) fn shape(&self) -> Shape {
        Shape { levels: self.levels, cells: self.cells_per_block as usize }
    }

    pub(super) fn cells(&self) -> u64 {
        self.blocks * u64::from(self.cells_per_block)
    }

    pub(super) fn block_bytes(&self) -> u64 {
        8 * self.shape().words() as u64
    }

    pub(super) fn wear_bytes(&self) -> Range<u64> {
        PAGE_BYTES..PAGE_BYTES + (4 * self.blocks).next_multiple_of(PAGE_BYTES)
    }

    pub(super) fn cell_bytes(&self) -> Range<u64> {
        self.wear_bytes().end..self.wear_bytes().end + self.blocks * self.block_bytes()
    }

    pub(super) fn layers_offset(&self) -> u64 {
        self.cell_bytes().end.next_multiple_of(PAGE_BYTES)
    }
}
