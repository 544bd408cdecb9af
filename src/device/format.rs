//! Makes a device: chooses the code, and gives the medium as many blocks as the size takes.

use std::hash::BuildHasher;
use std::path::Path;

use super::Device;
use super::bytes::BLOCK;
use super::commit::ASSURED_STEP;
use super::error::{Error, Result};
use super::journal::Journal;
use super::record::Anchors;
use super::settings::{Purpose, Settings, check_size};
use super::space::blocks_to_cover;
use super::store::Store;
use super::table::Table;
use crate::base::stored;
use crate::code::block::{Chip, CodeName, fit};
use crate::defects::DefectMap;
use crate::medium::{Datasheet, Draft, Endurance, FORMAT_VERSION, Medium};

/// How to make a device.
#[derive(Clone, Debug)]
#[must_use]
pub struct FormatOptions {
    size_bytes: u64,
    map: DefectMap,
    code: CodeName,
    correct: u32,
    plan_rate: Option<f64>,
    endurance: Option<Endurance>,
    overwrite: bool,
    pub(crate) purpose: Purpose,
    /// Drawn at random unless a test fixes it.
    pub(crate) volume_id: Option<u64>,
    /// The lifetime experiment's control: a medium of this many cells, on which a block is retired
    /// at its first defect. The policy is not stored, so it ends when the device is dropped.
    pub(crate) unmasked_cells: Option<u64>,
}

impl FormatOptions {
    /// A block device of this size, on a chip with these defects, with the cheapest code.
    pub fn new(size_bytes: u64, map: DefectMap) -> Self {
        Self {
            size_bytes,
            map,
            code: CodeName::Auto,
            correct: 0,
            plan_rate: None,
            endurance: None,
            overwrite: false,
            purpose: Purpose::Disk,
            volume_id: None,
            unmasked_cells: None,
        }
    }

    /// Uses this family of codes, or fails if it cannot serve the map.
    pub fn code(self, code: CodeName) -> Self {
        Self { code, ..self }
    }

    /// Corrects any `cells` wrong cells in a block.
    pub fn correct(self, cells: u32) -> Self {
        Self { correct: cells, ..self }
    }

    /// Sizes the code for this share of defective cells, to leave room for ageing.
    pub fn plan_rate(self, rate: f64) -> Self {
        Self { plan_rate: Some(rate), ..self }
    }

    /// Lets cells wear out after `mean_writes` writes on average; `seed` fixes their lifetimes.
    pub fn endurance(self, mean_writes: u32, seed: u64) -> Self {
        Self { endurance: Some(Endurance { mean_writes, seed }), ..self }
    }

    /// Replaces a file that is there, once the new image is whole.
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }
}

/// The good physical blocks without which a full device could not go on being written.
pub(super) fn essential_blocks(logical_blocks: u64, anchors: Anchors) -> u64 {
    let map = Table::new(logical_blocks, 0);
    let bookkeeping = map.blocks_to_save(u64::MAX) + anchors.count() + 2 * anchors.chain_length();
    logical_blocks + bookkeeping + blocks_to_cover(ASSURED_STEP.blocks(&map))
}

/// The good physical blocks that a new device gets, spares included.
pub(crate) fn usable_blocks_for(size_bytes: u64) -> u64 {
    let logical_blocks = size_bytes.div_ceil(BLOCK);
    let essential = essential_blocks(logical_blocks, Anchors::of(logical_blocks * 33 / 32));
    (essential + (logical_blocks / 160).max(128)).max(logical_blocks + logical_blocks / 36)
}

impl Device {
    /// Makes an image, which mounts as a block device, and opens it. A failure leaves no trace.
    pub fn format(path: impl AsRef<Path>, options: &FormatOptions) -> Result<Self> {
        Self::format_with(path.as_ref(), options, |_| Ok(()))
    }

    /// `fill` writes the first contents, before the image takes its name.
    pub(crate) fn format_with<E: From<Error>>(
        path: &Path,
        options: &FormatOptions,
        fill: impl FnOnce(&Self) -> std::result::Result<(), E>,
    ) -> std::result::Result<Self, E> {
        check_size(options.size_bytes)?;
        let draft = Draft::begin(path, options.overwrite).map_err(Error::from)?;
        let device = Self::blank(&draft, options)?;
        fill(&device)?;
        device.close()?;
        draft.publish().map_err(Error::from)?;
        Ok(device)
    }

    fn blank(draft: &Draft, options: &FormatOptions) -> Result<Self> {
        let (map, size_bytes) = (&options.map, options.size_bytes);
        let usable = usable_blocks_for(size_bytes);
        let chip = Chip::new(map, options.plan_rate, Some(usable))?;
        // Today's cheapest code may mask nothing at all of what wear will bring.
        let is_ageing_unplanned = options.endurance.is_some() && options.plan_rate.is_none();
        let name = match options.code {
            CodeName::Auto if is_ageing_unplanned => CodeName::general(map.levels()),
            name => name,
        };
        let fit = fit(&chip, name, options.correct).or_else(|refusal| {
            // A dead range that runs far past the end is a mistake in the map, not a hard chip.
            map.check_fits(2 * usable * chip.data_cells())?;
            Err(Error::Refused(refusal))
        })?;
        let settings = Settings {
            volume_id: options
                .volume_id
                .unwrap_or_else(|| std::hash::RandomState::new().hash_one(0)),
            size_bytes,
            purpose: options.purpose,
            stores_raw: options.code == CodeName::None,
            code: fit.code.spec().clone(),
        };
        let mut label = Vec::new();
        stored::put(&mut label, &settings);
        let datasheet = Datasheet {
            format_version: FORMAT_VERSION,
            levels: map.levels(),
            cells_per_block: fit.code.cells_per_block(),
            blocks: match options.unmasked_cells {
                Some(cells) => cells / u64::from(fit.code.cells_per_block()),
                None => fit.blocks_for(&chip, usable),
            },
            endurance: options.endurance,
            label,
        };
        let journal = Journal::blank(datasheet.blocks);
        let medium = Medium::create_in(draft, datasheet, map)?;
        let mut store = Store::new(medium, fit.code, settings.volume_id);
        store.shuns_defects = options.unmasked_cells.is_some();
        Self::assemble(store, settings, journal)
    }
}
