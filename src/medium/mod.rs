//! The emulated chip, in one image file. It knows nothing of codes.
//!
//! Programming a cell stores the level clamped to the cell's range, whoever asks. Outside the cells
//! the image holds only a datasheet, the floorplan, the defect map and wear counts.
//!
//! ```
//! use psmcfs::cell::{Cells, Levels};
//! use psmcfs::defects::{DefectKind, DefectMap, Recipe};
//! use psmcfs::medium::{Medium, PhysicalBlock};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("chip.img");
//! let levels = Levels::new(4)?;
//! let every_cell_has_floor_1 = DefectMap::generated(levels, Recipe::new(1.0, DefectKind::Floor))?;
//! let medium = Medium::create(&path, &every_cell_has_floor_1, 10, 4)?;
//! medium.program(PhysicalBlock(7), &Cells::from_levels(levels, &[0, 1, 2, 3])?)?;
//! assert_eq!(medium.sense(PhysicalBlock(7))?.to_levels(), [1, 1, 2, 3]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod added;
mod breaking;
mod cells;
#[cfg(test)]
pub(crate) mod crash_replay;
mod datasheet;
mod draft;
mod drift;
mod endurance;
mod error;
mod file;
mod floorplan;
mod header;
mod history;
#[cfg(test)]
mod host_cache;
#[cfg(test)]
mod host_faults;
mod layers;
mod mapping;
mod stretch;
#[cfg(test)]
mod tests;
mod wear;

use std::ops::Range;
use std::path::Path;

use parking_lot::{Mutex, RwLock};

pub(crate) use self::datasheet::Datasheet;
pub use self::datasheet::PhysicalBlock;
pub(crate) use self::draft::Draft;
pub(crate) use self::endurance::Endurance;
pub use self::error::Error;
use self::error::Result;
pub use self::file::Access;
use self::file::ImageFile;
use self::floorplan::FloorplanPointer;
use self::header::Header;
pub(crate) use self::history::Flaws;
use self::history::History;
use self::wear::Wear;
use crate::cell::Levels;
use crate::defects::DefectMap;
use crate::defects::floorplan::Floorplan;

/// An open image.
pub struct Medium {
    file: ImageFile,
    datasheet: Datasheet,
    /// Held while a map is added or the cells are clamped to it, and taken before `history`.
    adding: Mutex<()>,
    /// Programming holds it shared, so that no write slips past a new defect.
    history: RwLock<History>,
    wear: Wear,
}

impl Medium {
    /// Makes a bare chip, with no device on it, at a path where there is no file yet.
    pub fn create(
        path: impl AsRef<Path>,
        map: &DefectMap,
        blocks: u64,
        cells_per_block: u32,
    ) -> Result<Self> {
        let datasheet =
            Datasheet::new(map.levels(), Floorplan::uniform(cells_per_block).into(), blocks);
        let draft = Draft::begin(path.as_ref(), false)?;
        let medium = Self::create_in(&draft, datasheet, map)?;
        draft.publish()?;
        Ok(medium)
    }

    pub(crate) fn create_in(draft: &Draft, datasheet: Datasheet, map: &DefectMap) -> Result<Self> {
        datasheet.check()?;
        map.check_fits(datasheet.cells())?;
        let file = draft.image_file()?;
        file.set_length(datasheet.layers_offset())?;
        let floorplan = FloorplanPointer::write(&file, &datasheet)?;
        let newest_layer = layers::append(&file, datasheet.layers_offset(), None, map)?;
        Header { generation: 0, datasheet, newest_layer, settled: true, floorplan }.write(&file)?;
        Self::load(file)
    }

    /// Opens an image, waiting a few seconds if another process is just leaving it.
    pub fn open(path: impl AsRef<Path>, access: Access) -> Result<Self> {
        Self::open_as_is(path.as_ref(), access)?.made_ready()
    }

    /// Like [`Self::open`], for a file that holds the lock for this access already.
    pub(crate) fn open_locked(file: std::fs::File, access: Access) -> Result<Self> {
        Self::take_over(ImageFile::adopt(file, access))?.made_ready()
    }

    fn made_ready(self) -> Result<Self> {
        if !self.is_read_only() {
            if self.flaws().map_is_incomplete {
                return Err(Error::MapDamaged);
            }
            self.mend()?;
        }
        Ok(self)
    }

    /// It shares the image's lock, and keeps it.
    pub(crate) fn duplicate_file(&self) -> Result<std::fs::File> {
        self.file.duplicate()
    }

    /// Opens an image whatever its [`flaws`](Self::flaws), and changes nothing.
    pub(crate) fn open_as_is(path: &Path, access: Access) -> Result<Self> {
        Self::take_over(ImageFile::open(path, access)?)
    }

    fn take_over(file: ImageFile) -> Result<Self> {
        file.flush_inherited()?;
        let mut history = History::load(&file)?;
        if !history.is_on_disk(&file) {
            file.drop_host_cache()?;
            history = History::load(&file)?;
        }
        Ok(Self::of(file, history))
    }

    /// Looks into an image that a mount holds. Its wear is that of the mount's last commit.
    pub(crate) fn peek(path: &Path) -> Result<Self> {
        let file = std::fs::File::open(path).map_err(Error::host("open"))?;
        Self::load(ImageFile::adopt(file, Access::ReadOnly))
    }

    fn load(file: ImageFile) -> Result<Self> {
        History::load(&file).map(|history| Self::of(file, history))
    }

    fn of(mut file: ImageFile, history: History) -> Self {
        let datasheet = history.datasheet().clone();
        file.map(datasheet.cell_bytes().end);
        let (wear, history) = (Wear::new(&datasheet), RwLock::new(history));
        Self { file, datasheet, adding: Mutex::new(()), history, wear }
    }

    pub(crate) fn datasheet(&self) -> &Datasheet {
        &self.datasheet
    }

    /// The version that the image was made with, which it keeps.
    pub(crate) fn format_version(&self) -> u32 {
        self.datasheet.format_version
    }

    /// The levels of a healthy cell.
    pub fn levels(&self) -> Levels {
        self.datasheet.levels
    }

    /// The number of blocks.
    pub fn blocks(&self) -> u64 {
        self.datasheet.blocks
    }

    /// The cells that are programmed together. Where blocks differ, it is their mean, rounded.
    pub fn cells_per_block(&self) -> u32 {
        ((self.floorplan().cells_in_blocks(self.blocks()) + self.blocks() / 2) / self.blocks())
            as u32
    }

    /// From the block's first cell to its last; `None` past the medium's end. Dead stretches in
    /// between may be skipped, and belong to no block.
    pub fn span(&self, block: PhysicalBlock) -> Option<Range<u64>> {
        (block.0 < self.blocks()).then(|| self.floorplan().span(block.0))
    }

    pub(crate) fn floorplan(&self) -> &Floorplan {
        self.datasheet.floorplan()
    }

    pub(crate) fn cells(&self) -> u64 {
        self.datasheet.cells()
    }

    pub(crate) fn is_read_only(&self) -> bool {
        self.file.access() == Access::ReadOnly
    }

    /// Whether the host gives no sign that it would refuse a few MiB. Asking it for room is slower.
    pub(crate) fn is_host_willing(&self, asks_for_room: bool) -> bool {
        self.file.is_host_willing(asks_for_room)
    }

    /// Whether wear, or a map without end that was added, may have left no good block anywhere.
    pub(crate) fn may_be_bad_throughout(&self) -> bool {
        self.datasheet.endurance.is_some() || self.history.read().has_endless_addition()
    }

    /// Returns once all that was programmed is durable.
    pub fn flush(&self) -> Result<()> {
        self.flush_with_wear(true)
    }

    /// Like [`flush`](Self::flush), but wear counts wait for a later one unless cells wear out.
    pub(crate) fn flush_cells(&self) -> Result<()> {
        self.flush_with_wear(self.datasheet.endurance.is_some())
    }

    fn flush_with_wear(&self, with_wear: bool) -> Result<()> {
        self.check_sound()?;
        if with_wear {
            self.wear.write_back(&self.file)?;
        }
        self.file.flush()
    }

    /// Fails if a flush has failed, or another program has cut the image short.
    pub(crate) fn check_sound(&self) -> Result<()> {
        self.file.check_writable()?;
        self.history.read().check_uncut(&self.file)
    }

    /// Whether the host's disk is known to have the block as a read shows it. Only for opening.
    pub(crate) fn is_on_disk(&self, block: PhysicalBlock) -> bool {
        let start = self.offset_of(block);
        self.file.is_on_disk(start..start + 8 * self.words_in(block, 1) as u64)
    }

    /// Makes later reads show what is on the host's disk.
    pub(crate) fn drop_host_cache(&self) -> Result<()> {
        self.file.drop_host_cache()
    }

    /// Takes back the wear of blocks that were programmed for a write which the host then refused.
    pub(crate) fn refund_wear(&self, blocks: impl IntoIterator<Item = PhysicalBlock>) {
        for block in blocks {
            // A count that cannot be read cannot have been raised.
            let _ = self.wear.add_writes(&self.file, block.0..block.0 + 1, -1);
        }
    }

    /// How often the block has been programmed.
    pub(crate) fn wear(&self, block: PhysicalBlock) -> Result<u32> {
        self.wear.count(&self.file, block.0)
    }

    /// Visits each block that has been programmed, with its wear, in order.
    pub(crate) fn for_each_worn(&self, mut visit: impl FnMut(PhysicalBlock, u32)) -> Result<()> {
        self.wear.for_each_worn(&self.file, |block, writes| visit(PhysicalBlock(block), writes))
    }
}

impl std::fmt::Debug for Medium {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.datasheet.fmt(formatter)
    }
}
