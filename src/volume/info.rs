//! A volume's figures and health. The field names are the keys of `info --json`.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::Volume;
use super::statistics::DefectStatistics;
use crate::defects::Severity;
use crate::device::ExpectedDrift;
use crate::device::bytes::BLOCK;
use crate::medium::Medium;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Info {
    pub(crate) format_version: u32,
    pub(crate) block_device: bool,
    pub(crate) levels: u32,
    pub(crate) code: String,
    pub(crate) code_description: String,
    pub(crate) correct: u32,
    /// As `correct`, for cells that moved by one level.
    pub(crate) correct_slips: u32,
    /// A block that is read with more than this is rewritten.
    pub(crate) usual_slips: u32,
    /// This and the direction are `None` for a matrix.
    pub(crate) drift_rate: Option<f64>,
    pub(crate) drift_direction: Option<String>,
    pub(crate) error_rate: f64,
    pub(crate) drift_redundancy: f64,
    pub(crate) block_error_rate: f64,
    pub(crate) endurance: Option<u32>,
    pub(crate) size_bytes: u64,
    pub(crate) used_bytes: u64,
    pub(crate) cells: u64,
    pub(crate) cells_per_block: u32,
    pub(crate) physical_blocks: u64,
    /// How many different codes the blocks have.
    pub(crate) rungs: usize,
    /// The cells that belong to no block.
    pub(crate) skipped_cells: u64,
    /// Whether the figures of defects and margins are estimates.
    pub(crate) sampled: bool,
    /// Whether that goes for the defects too, which it does not for a list that stands alone.
    pub(crate) defects_sampled: bool,
    pub(crate) defects: u64,
    pub(crate) defect_rate: f64,
    pub(crate) mask_redundancy: f64,
    pub(crate) code_redundancy: f64,
    /// With the blocks given up at format, the skipped cells and the floorplan.
    pub(crate) combined_redundancy: f64,
    pub(crate) limit_redundancy: f64,
    pub(crate) total_redundancy: f64,
    /// The share of its masking budget that the median block has left.
    pub(crate) margin_median: f64,
    /// The same for the block at the worst hundredth.
    pub(crate) margin_low: f64,
    pub(crate) corrected_blocks: u64,
    pub(crate) corrected_cells: u64,
    pub(crate) retired_blocks: u64,
    /// The retired blocks, and those that would be if a write tried them.
    pub(crate) given_up_blocks: u64,
    pub(crate) spare_blocks: u64,
    /// Whether those two figures are estimates.
    pub(crate) blocks_sampled: bool,
    pub(crate) wear_min: u32,
    pub(crate) wear_mean: f64,
    pub(crate) wear_max: u32,
    pub(crate) wear_deviation: f64,
    /// This and the next two are of a running mount, which fills them in.
    pub(crate) faults_fired: u64,
    pub(crate) unreadable_blocks_met: u64,
    pub(crate) power_cut: bool,
}

struct WearSpread {
    min: u32,
    mean: f64,
    max: u32,
    deviation: f64,
}

impl WearSpread {
    fn of(medium: &Medium) -> Result<Self> {
        let (mut worn, mut sum, mut squares, mut min, mut max) = (0, 0.0, 0.0, u32::MAX, 0);
        medium.for_each_worn(|_, writes| {
            (worn, min, max) = (worn + 1, min.min(writes), max.max(writes));
            sum += f64::from(writes);
            squares += f64::from(writes).powi(2);
        })?;
        let (mean, mean_square) = (sum / medium.blocks() as f64, squares / medium.blocks() as f64);
        let deviation = (mean_square - mean * mean).max(0.0).sqrt();
        Ok(Self { min: if worn < medium.blocks() { 0 } else { min }, mean, max, deviation })
    }
}

impl Volume {
    pub(crate) fn info(&self) -> Result<Info> {
        self.info_from(&DefectStatistics::of(self.device())?)
    }

    pub(super) fn info_from(&self, statistics: &DefectStatistics) -> Result<Info> {
        let device = self.device();
        let (medium, census) = (device.medium(), device.census());
        let (wear, mut margins) = (WearSpread::of(medium)?, statistics.margins.clone());
        margins.sort_by(f64::total_cmp);
        let used_blocks = match self {
            Self::Files(files) => device.blocks() - files.usage().free_blocks,
            Self::Disk(_) => census.used_blocks,
        };
        let (spares, spending) = (device.spares()?, device.spending());
        let ExpectedDrift { figures: drift, block_error_rate } = device.drift();
        let severity = Severity::of(medium.levels(), &statistics.shares);
        Ok(Info {
            format_version: device.format_version(),
            block_device: matches!(self, Self::Disk(_)),
            levels: medium.levels().count(),
            code: device.code_name().to_string(),
            code_description: device.ladder().description(),
            correct: device.ladder().correctable().0,
            correct_slips: device.ladder().correctable().1,
            usual_slips: device.code().usual_slips(),
            drift_rate: drift.slips.map(|it| it.0),
            drift_direction: drift.slips.map(|it| it.1.as_str().into()),
            error_rate: drift.error_rate,
            drift_redundancy: drift.redundancy,
            block_error_rate,
            endurance: medium.datasheet().endurance.map(|endurance| endurance.mean_writes),
            size_bytes: device.size_bytes(),
            used_bytes: device.size_bytes().min(used_blocks * BLOCK),
            cells: medium.cells(),
            cells_per_block: spending.cells_per_block,
            physical_blocks: medium.blocks(),
            rungs: device.ladder().codes().len(),
            skipped_cells: medium.cells() - medium.floorplan().cells_in_blocks(medium.blocks()),
            sampled: statistics.is_sampled,
            defects_sampled: statistics.is_sampled && !statistics.is_one_list,
            defects: (severity.defect_rate * medium.cells() as f64).round() as u64,
            defect_rate: severity.defect_rate,
            mask_redundancy: spending.mask_redundancy,
            code_redundancy: spending.code_redundancy,
            combined_redundancy: spending.combined_redundancy,
            limit_redundancy: severity.limit_redundancy,
            total_redundancy: device.total_redundancy(),
            margin_median: margins[margins.len() / 2],
            margin_low: margins[margins.len() / 100],
            corrected_blocks: census.counters.corrected_blocks,
            corrected_cells: census.counters.corrected_cells,
            retired_blocks: census.retired_blocks,
            given_up_blocks: spares.given_up_blocks,
            spare_blocks: spares.spare_blocks,
            blocks_sampled: !spares.is_exact,
            wear_min: wear.min,
            wear_mean: wear.mean,
            wear_max: wear.max,
            wear_deviation: wear.deviation,
            ..Info::default()
        })
    }
}
