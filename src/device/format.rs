//! Makes a device: chooses the code, and gives the medium as many blocks as the size takes.

use std::path::Path;

use super::Device;
use super::commit_log::{ANCHOR_COPIES, Anchors, CommitLog};
use super::error::{Error, Result};
use super::settings::{ExpectedDrift, GivenUpAtFormat, Purpose, Settings};
use super::store::Store;
use crate::base::checksum::xxh3;
use crate::base::stored;
use crate::cell::drift::DriftFigures;
use crate::code::block::room::{AGEING_SPARE, DEFAULT_SPARE, Spares, check_size, room_for};
use crate::code::block::{
    Chip, CodeName, Correction, Ladder, Layout, MediumBlocks, Refusal, Sizing, fit,
};
use crate::defects::DefectMap;
use crate::medium::{Datasheet, Draft, Endurance, Medium};

/// The code is sized for the cells that fail in their very first write, if they are this many.
/// With more, nobody would want that unasked.
const FRAIL_CELLS: std::ops::Range<f64> = 1e-7..1e-3;

/// How to make a device.
#[derive(Clone, Debug)]
#[must_use]
pub struct FormatOptions {
    pub(crate) size_bytes: u64,
    pub(crate) map: DefectMap,
    code: CodeName,
    sizing: Option<Sizing>,
    correction: Correction,
    layout: Layout,
    plan_rate: Option<f64>,
    pub(super) endurance: Option<Endurance>,
    spare: Option<f64>,
    overwrite: bool,
    pub(crate) purpose: Purpose,
    /// The volume id follows from this and the other options.
    pub(crate) seed: u64,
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
            sizing: None,
            correction: Correction::none(),
            layout: Layout::Uniform,
            plan_rate: None,
            endurance: None,
            spare: None,
            overwrite: false,
            purpose: Purpose::Disk,
            seed: 0,
            unmasked_cells: None,
        }
    }

    /// Uses this family of codes, or fails if it cannot serve the map.
    pub fn code(self, code: CodeName) -> Self {
        Self { code, ..self }
    }

    /// Sizes the paper's codes in this way. Otherwise they keep their guarantee, but
    /// [`CodeName::Auto`] weighs both ways.
    pub fn sizing(self, sizing: Sizing) -> Self {
        Self { sizing: Some(sizing), ..self }
    }

    /// Lays the blocks out in this way. [`Layout::Auto`] spends far less on an uneven chip. The
    /// default is [`Layout::Uniform`], on which a block's number tells its cells.
    pub fn layout(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }

    /// Corrects any `cells` wrong cells in a block.
    pub fn correct(self, cells: u32) -> Self {
        self.correction(Correction::of_cells(cells))
    }

    /// In place of [`correct`](Self::correct): any correction, and the drift that it is for.
    pub fn correction(self, correction: Correction) -> Self {
        Self { correction, ..self }
    }

    /// Sizes the code for this share of defective cells, to leave room for ageing.
    pub fn plan_rate(self, rate: f64) -> Self {
        Self { plan_rate: Some(rate), ..self }
    }

    /// Lets cells wear out after `mean_writes` writes on average; `seed` fixes their lifetimes.
    pub fn endurance(self, mean_writes: u32, seed: u64) -> Self {
        Self { endurance: Some(Endurance { mean_writes, seed }), ..self }
    }

    /// Gives the medium this share of the size, from 0 to 1, as spare blocks.
    pub fn spare(self, share: f64) -> Self {
        Self { spare: Some(share), ..self }
    }

    /// Replaces a file that is there, once the new image is whole.
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }

    fn spares(&self) -> Result<Spares> {
        match (self.spare, self.endurance) {
            (Some(share), _) if !(0.0..=1.0).contains(&share) => Err(Error::Spare(share)),
            (Some(share), _) => Ok(Spares { share, fewest: 0 }),
            (None, Some(_)) => Ok(AGEING_SPARE),
            (None, None) => Ok(DEFAULT_SPARE),
        }
    }

    fn first_write_failures(&self) -> f64 {
        self.endurance.map_or(0.0, |endurance| endurance.worn_share(1))
    }

    /// The code and the medium's blocks, or why there are none. It makes no file.
    pub(crate) fn design(&self) -> Result<(Ladder, MediumBlocks)> {
        check_size(self.size_bytes)?;
        let (map, spares) = (&self.map, self.spares()?);
        let usable = room_for(self.size_bytes, spares, 0.0).usable;
        let frail = Some(self.first_write_failures()).filter(|it| FRAIL_CELLS.contains(it));
        let plan_rate = self.plan_rate.or_else(|| {
            frail.map(|frail| {
                (Chip::unaged(map, Some(usable)).severity().defect_rate + frail).min(1.0)
            })
        });
        let chip =
            Chip::new(map, plan_rate, Some(usable))?.with_layout(self.layout).sized_by(self.sizing);
        // Today's cheapest code may mask nothing at all of what wear will bring.
        let is_ageing_unplanned = self.endurance.is_some() && self.plan_rate.is_none();
        let name = match self.code {
            CodeName::Auto if is_ageing_unplanned => CodeName::general(map.levels()),
            name => name,
        };
        let designed = fit(&chip, name, &self.correction).and_then(|fit| {
            let layout = fit.lay_out(&chip, room_for(self.size_bytes, spares, fit.given_up));
            let layout = layout.and_then(|layout| with_anchors(layout, &fit.ladder, map));
            Ok((fit.ladder, layout.ok_or_else(|| Refusal::too_few_blocks(name))?))
        });
        let (ladder, layout) = designed.or_else(|refusal| {
            // A dead range that runs far past the end is a mistake in the map, not a hard chip.
            map.check_fits(2 * usable * chip.data_cells())?;
            Err(Error::Refused(refusal))
        })?;
        map.check_fits(ladder.floorplan().cells(layout.tally.blocks))?;
        Ok((ladder.cut_to(layout.tally.blocks), layout))
    }

    fn expected_drift(&self, ladder: &Ladder) -> Option<ExpectedDrift> {
        let (drift, levels) = (self.correction.drift()?, self.map.levels());
        let block_error_rate = match self.code {
            CodeName::None => drift.any_error_rate(levels, ladder.codes()[0].raw_cells()),
            _ => ladder.block_error_rate(drift),
        };
        Some(ExpectedDrift { figures: DriftFigures::of(drift, levels), block_error_rate })
    }

    /// The same options give the same id, so that an experiment repeats. No block of an earlier
    /// image can be mistaken for this one's, since every image starts as a new file.
    fn volume_id(&self, datasheet: &Datasheet) -> u64 {
        let mut bytes = self.map.to_bytes();
        stored::put(&mut bytes, (self.seed, datasheet));
        xxh3(&bytes)
    }
}

/// Anchors have fixed places, which follow from the number of blocks. Adds blocks until enough of
/// those places are good for one set of copies to replace another.
fn with_anchors(
    mut layout: MediumBlocks,
    ladder: &Ladder,
    map: &DefectMap,
) -> Option<MediumBlocks> {
    const WANTED: usize = 3 * ANCHOR_COPIES;
    const MOST_ADDED_BLOCKS: usize = 256;
    let serves = |block: u64| ladder.serves(map, block);
    for _ in 0..MOST_ADDED_BLOCKS {
        let good = Anchors::of(layout.tally.blocks).places().filter(|place| serves(place.0));
        if good.take(WANTED).count() == WANTED {
            return Some(layout);
        }
        layout.tally.bad += u64::from(!serves(layout.tally.blocks));
        layout.tally.blocks += 1;
    }
    None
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
        check_size(options.size_bytes).map_err(Error::from)?;
        let draft = Draft::begin(path, options.overwrite).map_err(Error::from)?;
        let device = Self::blank(&draft, options)?;
        fill(&device)?;
        device.close()?;
        let is_frail = options.first_write_failures() >= FRAIL_CELLS.end;
        if device.has_unsaved_repairs() || is_frail && device.spares()?.shortfall > 0 {
            return Err(Error::NoSpare.into());
        }
        draft.publish().map_err(Error::from)?;
        Ok(device)
    }

    fn blank(draft: &Draft, options: &FormatOptions) -> Result<Self> {
        let (ladder, MediumBlocks { tally, is_exact }) = options.design()?;
        let mut settings = Settings {
            volume_id: 0,
            size_bytes: options.size_bytes,
            purpose: options.purpose,
            stores_raw: options.code == CodeName::None,
            code: ladder.codes()[0].spec().clone(),
            further_codes: ladder.codes()[1..].iter().map(|code| code.spec().clone()).collect(),
            given_up: Some(GivenUpAtFormat { blocks: tally.bad, is_exact }),
            drift: options.expected_drift(&ladder),
        };
        let floorplan = ladder.floorplan().clone();
        let within = |cells| floorplan.blocks_within(&(0..cells)).end;
        let blocks = options.unmasked_cells.map_or(tally.blocks, within);
        let mut datasheet = Datasheet::new(options.map.levels(), floorplan, blocks);
        (datasheet.endurance, datasheet.label) = (options.endurance, settings.label());
        settings.volume_id = options.volume_id(&datasheet);
        datasheet.label = settings.label();
        let log = CommitLog::blank(datasheet.blocks);
        let medium = Medium::create_in(draft, datasheet, &options.map)?;
        let mut store = Store::new(medium, ladder, settings.volume_id);
        store.shuns_defects = options.unmasked_cells.is_some();
        Self::assemble(store, settings, log)
    }
}
