//! The chip that is being planned for: samples of its blocks, and the share that a code gives up.

use std::sync::OnceLock;

use super::bad_blocks::{BadBlockCounter, DEFECTS_PER_SAMPLED_BLOCK, Tally, Until};
use super::ladder::Layout;
use super::room::usable_blocks_for;
use crate::base::seeded::golden_walk;
use crate::cell::{Defect, Levels};
use crate::code::block::families::survey::Survey;
use crate::code::block::{BLOCK_BYTES, Sizing};
use crate::defects::{AgedMap, DefectMap, MapError, Severity, check_rate};

const SIZING_BLOCKS: u64 = 1024;
/// A sized code is measured on other, and more, blocks than it was fitted to.
pub(in crate::code::block) const MEASURING_BLOCKS: u64 = 4096;
/// A map without end is sampled over this many blocks, whatever the medium's size.
const ENDLESS_BLOCKS: u64 = 1 << 24;
/// A medium of this many tiles is sampled like one without end.
const MANY_TILES: u64 = 64;
/// The search for usable blocks ends at this many times their number.
pub(in crate::code::block) const MOST_GROWTH: u64 = 4;

pub(crate) struct Chip {
    map: AgedMap,
    /// The usable blocks wanted; `None` stands for the map as far as it goes.
    blocks: Option<u64>,
    sizing_blocks: u64,
    message_bytes: usize,
    /// For the paper's codes. Without it they keep their guarantee, but `auto` weighs both ways.
    pub(crate) sizing: Option<Sizing>,
    pub(super) layout: Layout,
    ideal_cells: OnceLock<Option<u64>>,
}

/// The share of a chip's blocks that a code cannot serve.
#[derive(Clone, Copy, Debug)]
pub(crate) struct GivenUp {
    pub(crate) share: f64,
    /// Counted over the whole medium, and not estimated from a sample.
    pub(crate) is_exact: bool,
}

impl Chip {
    /// The map, aged to `plan_rate` if that is above its own rate.
    pub(crate) fn new(
        map: &DefectMap,
        plan_rate: Option<f64>,
        blocks: Option<u64>,
    ) -> Result<Self, MapError> {
        Self::unaged(map, blocks).aged_to(plan_rate)
    }

    /// As [`new`](Self::new), for a medium that holds as much as a device of `size_bytes` needs, in
    /// blocks of `message_bytes`.
    pub(crate) fn of_device(
        map: &DefectMap,
        plan_rate: Option<f64>,
        size_bytes: Option<u64>,
        message_bytes: usize,
    ) -> Result<Self, MapError> {
        let blocks =
            |size| (usable_blocks_for(size) * BLOCK_BYTES as u64).div_ceil(message_bytes as u64);
        Self::unaged(map, size_bytes.map(blocks)).for_messages(message_bytes).aged_to(plan_rate)
    }

    fn aged_to(mut self, plan_rate: Option<f64>) -> Result<Self, MapError> {
        if let Some(plan_rate) = plan_rate {
            check_rate(plan_rate)?;
            let rate = self.severity().defect_rate;
            let further = ((plan_rate - rate) / (1.0 - rate)).max(0.0);
            self.map = AgedMap::new(self.today().clone(), further, self.today())?;
        }
        Ok(self)
    }

    /// Independent defects of the same kinds as `kinds`: a point on a curve.
    pub(crate) fn like(kinds: &DefectMap, rate: f64) -> Result<Self, MapError> {
        let map = AgedMap::new(DefectMap::perfect(kinds.levels()), rate, kinds)?;
        Ok(Self::of(map, None))
    }

    /// Trades precision for time.
    pub(crate) fn sampled_by(self, sizing_blocks: u64) -> Self {
        Self { sizing_blocks, ..self }
    }

    /// With blocks that hold this much user data in place of 4 KiB.
    pub(crate) fn for_messages(self, message_bytes: usize) -> Self {
        Self { message_bytes, ideal_cells: OnceLock::new(), ..self }
    }

    pub(crate) fn sized_by(self, sizing: Option<Sizing>) -> Self {
        Self { sizing, ..self }
    }

    pub(crate) fn unaged(map: &DefectMap, blocks: Option<u64>) -> Self {
        Self::of(AgedMap::unchanged(map.clone()), blocks)
    }

    fn of(map: AgedMap, blocks: Option<u64>) -> Self {
        let (sizing_blocks, message_bytes) = (SIZING_BLOCKS, BLOCK_BYTES);
        let layout = Layout::Uniform;
        Self {
            map,
            blocks,
            sizing_blocks,
            message_bytes,
            layout,
            sizing: None,
            ideal_cells: OnceLock::new(),
        }
    }

    pub(crate) fn with_layout(self, layout: Layout) -> Self {
        Self { layout, ..self }
    }

    pub(crate) fn block_bytes(&self) -> usize {
        self.message_bytes
    }

    pub(super) fn usable_blocks(&self) -> Option<u64> {
        self.blocks
    }

    /// See [`AgedMap::with_headroom`].
    pub(super) fn with_headroom(&self, today: Vec<Defect>, key: u64, cells: u32) -> Vec<Defect> {
        self.map.with_headroom(today, key, cells)
    }

    /// The defects as they are before any ageing.
    pub(crate) fn today(&self) -> &DefectMap {
        &self.map.base
    }

    pub(in crate::code::block) fn is_aged(&self) -> bool {
        !self.map.is_unchanged()
    }

    /// The cells that a block's data alone takes.
    pub(crate) fn data_cells(&self) -> u64 {
        (8.0 * self.message_bytes.max(1) as f64 / self.levels().bits()).ceil() as u64
    }

    /// How far into a listed map the medium would reach with a code at the limit.
    fn ideal_cells(&self) -> Option<u64> {
        *self.ideal_cells.get_or_init(|| {
            let healthy = self.blocks? * self.data_cells();
            let most = MOST_GROWTH * healthy;
            Some(self.today().cells_worth(healthy).map_or(most, |cells| cells.min(most)))
        })
    }

    /// Today's figures, before any ageing.
    pub(crate) fn severity(&self) -> Severity {
        let map = self.today();
        let listed = map.runs().last().map_or(0, |run| run.end()).max(self.data_cells());
        let cells = self.ideal_cells().or(map.tile_cells()).unwrap_or(listed);
        Severity::of(self.levels(), &map.shares_within(cells))
    }

    /// The blocks from which samples are drawn.
    pub(in crate::code::block) fn extent(&self, block_cells: u64) -> u64 {
        let Some(last) = self.today().runs().last() else { return ENDLESS_BLOCKS };
        match (self.today().tile_cells(), self.ideal_cells()) {
            (Some(tile), Some(cells)) if cells / tile >= MANY_TILES => ENDLESS_BLOCKS,
            (_, Some(cells)) => cells.div_ceil(self.data_cells()),
            (Some(tile), None) => {
                let tiles = (ENDLESS_BLOCKS * block_cells / tile).max(1);
                (tiles * tile).div_ceil(block_cells)
            }
            (None, None) => last.end().div_ceil(block_cells),
        }
    }

    /// For any way of storing a block in this many cells, which `serves` some defects.
    pub(crate) fn given_up(
        &self,
        cells_per_block: u32,
        serves: &dyn Fn(&[Defect]) -> bool,
    ) -> GivenUp {
        self.measure(&mut BadBlockCounter::new(self.levels(), cells_per_block, 1.0, serves))
    }

    /// Counts today's bad blocks if that costs no more than a sample, and samples the rest.
    pub(in crate::code::block) fn measure(&self, counter: &mut BadBlockCounter<'_>) -> GivenUp {
        let (cells, today) = (counter.cells_per_block(), std::slice::from_ref(self.today()));
        let (extent, trials) =
            (self.extent(cells.into()), MEASURING_BLOCKS * self.sizing_blocks / SIZING_BLOCKS);
        let trials = trials.div_ceil(counter.slowness);
        let until = match self.blocks {
            Some(good) => Until { blocks: MOST_GROWTH * good, good },
            None => Until::blocks(counter.period(today).map_or(extent, |it| it.min(extent))),
        };
        let counted = counter.count(today, until, trials);
        if let Some(tally) = counted.filter(|_| !self.is_aged()) {
            return GivenUp { share: tally.share(), is_exact: true };
        }
        let known = if counted.is_some() { today } else { &[] };
        let mut defects = |block: u64| self.map.defects_in(block * u64::from(cells), cells);
        let sample = counter.sample(extent, 0..trials, known, &mut defects);
        let kept = (1.0 - counted.map_or(0.0, Tally::share)) * (1.0 - sample.share());
        GivenUp { share: 1.0 - kept, is_exact: false }
    }

    /// Whether a code should be sized with this block in mind. None serves a dead block. And where
    /// runs begin and end in fewer blocks than a sample can stand for, meeting one would be chance.
    fn is_typical(&self, block: u64, block_cells: u64, extent: u64) -> bool {
        let map = self.today();
        let Some(stretch) = map.stretch_at(block * block_cells) else { return true };
        if stretch.blocks(block_cells).contains(&block) {
            return stretch.range.is_none_or(|range| range.width() > 1);
        }
        let blocks = map.tile_cells().map_or(extent, |tile| extent.min(tile / block_cells));
        2 * map.runs().len() as u64 * SIZING_BLOCKS >= blocks
    }
}

impl Survey for Chip {
    fn levels(&self) -> Levels {
        self.today().levels()
    }

    fn message_bytes(&self) -> usize {
        self.message_bytes
    }

    /// Steps of the golden ratio cover the chip evenly, wherever the sample is cut off.
    fn blocks(&self, cells_per_block: usize) -> Vec<Vec<Defect>> {
        let (cells, count) = (cells_per_block as u64, self.sizing_blocks);
        let extent = self.extent(cells);
        let steps = if extent <= 2 * count { extent } else { count };
        let mut blocks: Vec<u64> = (0..steps).map(golden_walk(extent)).collect();
        blocks.retain(|&block| self.is_typical(block, cells, extent));
        blocks.resize(blocks.len().max(1), 0);
        let mut defects_left = count * DEFECTS_PER_SAMPLED_BLOCK;
        let defects_of = |block: u64| {
            let defects = self.map.defects_in(block * cells, cells as u32);
            let is_wanted = defects_left > 0;
            defects_left = defects_left.saturating_sub(defects.len() as u64);
            is_wanted.then_some(defects)
        };
        blocks.into_iter().map_while(defects_of).collect()
    }
}
