//! The chip that is being planned for: samples of its blocks, and counts of the usable ones.

use super::survey::Survey;
use super::{BLOCK_BYTES, BlockCode};
use crate::base::seeded::golden_walk;
use crate::cell::{Defect, Levels};
use crate::defects::{DefectMap, DefectRun, MapError, Severity, Thickened, check_rate};

const SIZING_BLOCKS: u64 = 1024;
/// A sized code is measured on other, and more, blocks than it was fitted to.
const MEASURING_BLOCKS: u64 = 4096;
/// A sample of dense blocks ends early, once it has this many defects for each block asked for.
const DEFECTS_PER_SAMPLED_BLOCK: u64 = 1500;
/// A map without end is sampled over this many blocks, whatever the medium's size.
const ENDLESS_BLOCKS: u64 = 1 << 24;

pub(crate) struct Chip {
    map: Thickened,
    /// The usable blocks wanted; `None` stands for the map as far as it goes.
    blocks: Option<u64>,
    sizing_blocks: u64,
    message_bytes: usize,
}

impl Chip {
    /// The map, aged to `plan_rate` if that is above its own rate.
    pub(crate) fn new(
        map: &DefectMap,
        plan_rate: Option<f64>,
        blocks: Option<u64>,
    ) -> Result<Self, MapError> {
        let mut chip = Self::unaged(map, blocks);
        if let Some(plan_rate) = plan_rate {
            check_rate(plan_rate)?;
            let rate = chip.severity().defect_rate;
            let further = ((plan_rate - rate) / (1.0 - rate)).max(0.0);
            chip.map = Thickened::new(map.clone(), further, map)?;
        }
        Ok(chip)
    }

    /// Independent defects of the same kinds as `kinds`: a point on a curve.
    pub(crate) fn like(kinds: &DefectMap, rate: f64) -> Result<Self, MapError> {
        let map = Thickened::new(DefectMap::perfect(kinds.levels()), rate, kinds)?;
        Ok(Self::of(map, None))
    }

    /// Trades precision for time.
    pub(crate) fn sampled_by(self, sizing_blocks: u64) -> Self {
        Self { sizing_blocks, ..self }
    }

    /// With blocks that hold this much user data in place of 4 KiB.
    pub(crate) fn for_messages(self, message_bytes: usize) -> Self {
        Self { message_bytes, ..self }
    }

    pub(crate) fn unaged(map: &DefectMap, blocks: Option<u64>) -> Self {
        Self::of(Thickened::unchanged(map.clone()), blocks)
    }

    fn of(map: Thickened, blocks: Option<u64>) -> Self {
        Self { map, blocks, sizing_blocks: SIZING_BLOCKS, message_bytes: BLOCK_BYTES }
    }

    /// The cells that a block's data alone takes.
    pub(crate) fn data_cells(&self) -> u64 {
        (8.0 * self.message_bytes as f64 / self.levels().bits()).ceil() as u64
    }

    /// Today's figures, before any ageing.
    pub(crate) fn severity(&self) -> Severity {
        let cells = match (self.map.base.finite_runs(), self.blocks) {
            (Some([.., last]), None) => last.end(),
            _ => self.extent(self.data_cells()) * self.data_cells(),
        };
        Severity::of(self.levels(), &self.map.base.shares(cells.max(self.data_cells())))
    }

    /// The redundancy of error-correcting pointers (Schechter et al., 2010), by formula: an address
    /// and a level for each defect, enough for 99.5% of the blocks, in cells that never fail.
    pub(crate) fn pointer_redundancy(&self) -> f64 {
        let cells = self.data_cells();
        let mut counts: Vec<usize> = self.blocks(cells as usize).iter().map(Vec::len).collect();
        counts.sort_unstable();
        let pointers = counts[(counts.len() * 995).div_ceil(1000) - 1] as f64;
        let bits = pointers * ((cells as f64).log2().ceil() + self.levels().bits());
        bits / (bits + 8.0 * self.message_bytes as f64)
    }

    /// The blocks from which samples are drawn.
    fn extent(&self, block_cells: u64) -> u64 {
        let base = &self.map.base;
        match (base.finite_runs(), self.blocks) {
            (Some([]), _) => ENDLESS_BLOCKS,
            (Some([.., last]), None) => last.end().div_ceil(block_cells),
            // The medium grows by the blocks that lie wholly in a run.
            (Some(runs), Some(blocks)) => runs.iter().fold(blocks, |extent, run| {
                extent + if run.first / block_cells < extent { run.count / block_cells } else { 0 }
            }),
            (None, Some(blocks)) if base.tile_cells() > Some(blocks * block_cells) => blocks,
            (None, _) => ENDLESS_BLOCKS,
        }
    }

    /// Steps of the golden ratio cover the chip evenly, wherever the sample is cut off.
    fn sample(
        &self,
        block_cells: u64,
        skipped: u64,
        count: u64,
    ) -> impl Iterator<Item = Vec<Defect>> {
        let extent = self.extent(block_cells);
        let is_whole = extent <= 2 * count;
        let mut defects_left = count * DEFECTS_PER_SAMPLED_BLOCK;
        let walk = golden_walk(extent);
        (skipped..skipped + if is_whole { extent } else { count }).map_while(move |index| {
            let defects = self.map.defects_in(walk(index) * block_cells, block_cells as u32);
            let is_wanted = defects_left > 0;
            defects_left = defects_left.saturating_sub(defects.len() as u64);
            is_wanted.then_some(defects)
        })
    }

    /// The share of the blocks that the code gives up, and the number of blocks tried.
    pub(super) fn measure(&self, code: &BlockCode) -> (f64, u64) {
        let count = MEASURING_BLOCKS * self.sizing_blocks / SIZING_BLOCKS;
        let (mut failed, mut tried) = (0, 0);
        for defects in self.sample(code.cells_per_block().into(), 2 * SIZING_BLOCKS, count) {
            failed += u64::from(!code.serves(&defects));
            tried += 1;
        }
        (failed as f64 / tried as f64, tried)
    }

    /// How many blocks from the start hold `usable` that the code serves, where counting them
    /// costs no more than the map is long.
    pub(super) fn count_blocks_for(&self, code: &BlockCode, usable: u64) -> Option<u64> {
        let block_cells = u64::from(code.cells_per_block());
        let serves =
            |block: u64| code.serves(&self.map.defects_in(block * block_cells, block_cells as u32));
        match self.map.base.finite_runs() {
            Some(runs) if self.map.is_unchanged() => {
                Some(count_over_runs(runs, block_cells, usable, serves))
            }
            _ if usable <= MEASURING_BLOCKS => {
                let last = (0..4 * usable).filter(|&block| serves(block)).nth(usable as usize - 1);
                last.map(|last| last + 1)
            }
            _ => None,
        }
    }
}

fn count_over_runs(
    runs: &[DefectRun],
    block_cells: u64,
    usable: u64,
    serves: impl Fn(u64) -> bool,
) -> u64 {
    let (mut needed, mut next) = (usable, 0);
    for run in runs {
        next = next.max(run.first / block_cells);
        while next * block_cells < run.end() && next < needed {
            // Blocks wholly inside one run are all alike.
            let is_inside = run.first <= next * block_cells;
            let alike = if is_inside { (run.end() / block_cells - next).max(1) } else { 1 };
            needed += if serves(next) { 0 } else { alike };
            next += alike;
        }
    }
    needed
}

impl Survey for Chip {
    fn levels(&self) -> Levels {
        self.map.base.levels()
    }

    fn message_bytes(&self) -> usize {
        self.message_bytes
    }

    fn blocks(&self, cells_per_block: usize) -> Vec<Vec<Defect>> {
        self.sample(cells_per_block as u64, 0, self.sizing_blocks).collect()
    }
}
