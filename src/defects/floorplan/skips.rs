//! The dead stretches of a chip, which belong to no block. The other cells are *live*, and are
//! numbered from 0 as if the skipped ones were not there.

use std::ops::Range;

use crate::cell::Defect;
use crate::defects::{DefectMap, MAX_CELLS};

/// Masking a cell costs at most about this many times the share of it that is lost.
const MASKING_COST: f64 = 1.25;
/// What noting a stretch is reckoned to cost, in cells. So none is shorter than 32.
const CELLS_PER_NOTE: f64 = 8.0;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Skips {
    /// Sorted, with a live cell between any two.
    stretches: Vec<Range<u64>>,
    /// For each stretch, the cells skipped up to its end.
    totals: Vec<u64>,
    /// The stretches repeat after so many cells.
    tile: Option<u64>,
}

impl Skips {
    /// `None` if the stretches touch, overlap, or leave no cell of the tile.
    pub(crate) fn new(stretches: Vec<Range<u64>>, tile: Option<u64>) -> Option<Self> {
        let end = tile.unwrap_or(MAX_CELLS);
        let is_valid = end <= MAX_CELLS
            && stretches.iter().all(|it| it.start < it.end && it.end <= end)
            && stretches.array_windows().all(|[one, next]| one.end < next.start);
        let add = |total: &mut u64, it: &Range<u64>| {
            *total += it.end - it.start;
            Some(*total)
        };
        let totals: Vec<u64> = is_valid.then(|| stretches.iter().scan(0, add).collect())?;
        (totals.last().copied().unwrap_or(0) < end).then_some(Self { stretches, totals, tile })
    }

    /// The stretches of a listed map that cost less to skip than to mask; `None` if that is all.
    pub(crate) fn of(map: &DefectMap) -> Option<Self> {
        let mut stretches = Vec::new();
        // The stretch with the greatest gain so far, and the gain from its start up to `end`.
        let (mut best, mut best_gain, mut gain, mut end) = (0..0, 0.0, 0.0, 0);
        for run in map.runs() {
            gain -= (run.first - end) as f64;
            if gain <= 0.0 || gain < best_gain - CELLS_PER_NOTE {
                stretches.extend((best_gain >= CELLS_PER_NOTE).then_some(best));
                (best, best_gain, gain) = (run.first..run.first, 0.0, 0.0);
            }
            gain += run.count as f64 * (MASKING_COST * run.range.loss(map.levels()) - 1.0);
            end = run.end();
            if gain > best_gain {
                (best.end, best_gain) = (end, gain);
            }
        }
        stretches.extend((best_gain >= CELLS_PER_NOTE).then_some(best));
        Self::new(stretches, map.tile_cells())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.stretches.is_empty()
    }

    pub(super) fn stretches(&self) -> &[Range<u64>] {
        &self.stretches
    }

    pub(super) fn tile(&self) -> Option<u64> {
        self.tile
    }

    /// Without the stretches that begin at or after this cell.
    pub(super) fn cut_at(&mut self, cell: u64) {
        let kept = self.stretches.partition_point(|it| it.start < cell);
        self.stretches.truncate(kept);
        self.totals.truncate(kept);
    }

    fn skipped_in(&self, stretches: usize) -> u64 {
        self.totals[..stretches].last().copied().unwrap_or(0)
    }

    /// How many stretches of the first tile lie before this live cell.
    pub(crate) fn stretches_before(&self, live: u64) -> usize {
        let cell = self.cell_of(live).0;
        self.stretches.partition_point(|it| it.start < cell)
    }

    /// The live cells of a tile.
    pub(crate) fn live_tile(&self) -> Option<u64> {
        self.tile.map(|tile| tile - self.skipped_in(self.stretches.len()))
    }

    /// How many live cells lie before this cell of the chip.
    pub(crate) fn live_before(&self, cell: u64) -> u64 {
        if self.is_empty() {
            return cell;
        }
        let (tiles, offset) = self.tile.map_or((0, cell), |tile| (cell / tile, cell % tile));
        let passed = self.stretches.partition_point(|it| it.end <= offset);
        let offset = self.stretches.get(passed).map_or(offset, |next| offset.min(next.start));
        tiles * self.live_tile().unwrap_or(0) + offset - self.skipped_in(passed)
    }

    /// The chip's cell that is this live one, and how many live cells there are in a row from it.
    /// Cells past those that a map can have are all given as the first such.
    pub(crate) fn cell_of(&self, live: u64) -> (u64, u64) {
        if self.is_empty() {
            return (live.min(MAX_CELLS), u64::MAX);
        }
        let (tiles, offset) = self.live_tile().map_or((0, live), |tile| (live / tile, live % tile));
        let (mut passed, mut ahead) = (0, self.stretches.len());
        while passed < ahead {
            let middle = passed.midpoint(ahead);
            if self.stretches[middle].end - self.totals[middle] <= offset {
                passed = middle + 1;
            } else {
                ahead = middle;
            }
        }
        let offset = offset + self.skipped_in(passed);
        let end = self.stretches.get(passed).map(|next| next.start).or(self.tile);
        let origin = tiles.saturating_mul(self.tile.unwrap_or(0));
        (origin.saturating_add(offset).min(MAX_CELLS), end.map_or(u64::MAX, |end| end - offset))
    }

    /// The chip's cells that are these live ones, piece by piece.
    pub(crate) fn pieces(&self, mut live: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        std::iter::from_fn(move || {
            let (first, in_a_row) = (!live.is_empty()).then(|| self.cell_of(live.start))?;
            let count = in_a_row.min(live.end - live.start);
            live.start += count;
            Some(first..first + count)
        })
    }

    /// As [`DefectMap::defects_in`], for live cells.
    pub(crate) fn defects_in(
        &self,
        map: &DefectMap,
        first: u64,
        count: u32,
        defects: &mut Vec<Defect>,
    ) {
        defects.clear();
        let mut offset = 0;
        for piece in self.pieces(first..first + u64::from(count)) {
            let (earlier, count) = (defects.len(), (piece.end - piece.start) as u32);
            map.append_defects(piece.start, count, defects);
            if offset > 0 {
                defects[earlier..].iter_mut().for_each(|defect| defect.cell += offset);
            }
            offset += count;
        }
    }
}
