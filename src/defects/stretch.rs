//! What a map says about long stretches of cells, at a cost that follows its runs.

use std::ops::Range;

use super::map::Source;
use super::{DefectMap, DefectRun, MAX_CELLS};
use crate::cell::LevelRange;

/// Neighbouring cells that are all alike.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Stretch {
    pub(crate) cells: Range<u64>,
    /// `None` if they are healthy.
    pub(crate) range: Option<LevelRange>,
}

impl Stretch {
    /// The blocks of this many cells that lie wholly inside.
    pub(crate) fn blocks(&self, cells_per_block: u64) -> Range<u64> {
        self.cells.start.div_ceil(cells_per_block)..self.cells.end / cells_per_block
    }
}

impl DefectMap {
    /// The runs of a list or of its tile; none for a generated map.
    pub(crate) fn runs(&self) -> &[DefectRun] {
        match &*self.source {
            Source::Generated(_) => &[],
            Source::Listed(listed) => &listed.runs,
        }
    }

    /// Whether its defects are drawn at random, so that no stretch is known beforehand.
    pub(crate) fn is_random(&self) -> bool {
        self.recipe().is_some_and(|recipe| recipe.rate > 0.0)
    }

    /// The run that holds `cell`, or the gap between two runs. A random map has neither.
    pub(crate) fn stretch_at(&self, cell: u64) -> Option<Stretch> {
        if self.is_random() {
            return None;
        }
        let (runs, tile) = (self.runs(), self.tile_cells().unwrap_or(MAX_CELLS));
        let (origin, offset) = (cell - cell % tile, cell % tile);
        let passed = runs.partition_point(|run| run.end() <= offset);
        let (cells, range) = match runs.get(passed) {
            Some(run) if run.first <= offset => (run.first..run.end(), Some(run.range)),
            next => {
                let start = runs[..passed].last().map_or(0, DefectRun::end);
                (start..next.map_or(tile, |run| run.first), None)
            }
        };
        let is_endless = cells == (0..tile);
        let cells = if is_endless { 0..u64::MAX } else { origin + cells.start..origin + cells.end };
        Some(Stretch { cells, range })
    }

    /// Each range with its share of the first `cells` cells: as expected of a recipe, and as
    /// counted in a list, however little of it or of its tile those cells cover.
    pub(crate) fn shares_within(&self, cells: u64) -> Vec<(LevelRange, f64)> {
        let mut shares = self.shares(cells);
        if self.recipe().is_some() || self.finite_runs().is_some() && self.check_fits(cells).is_ok()
        {
            return shares;
        }
        let tile = self.tile_cells().unwrap_or(MAX_CELLS);
        let (tiles, rest) = (cells / tile, cells % tile);
        shares.iter_mut().for_each(|(_, share)| *share = 0.0);
        for run in self.runs() {
            let count = tiles * run.count + run.end().min(rest).saturating_sub(run.first);
            let at = shares.partition_point(|(range, _)| range.ends() < run.range.ends());
            shares[at].1 += count as f64 / cells.max(1) as f64;
        }
        shares.retain(|&(_, share)| share > 0.0);
        shares
    }

    /// The fewest cells of a listed map, from the first on, that can hold as much as `healthy`
    /// healthy ones; `None` if no number can.
    pub(crate) fn cells_worth(&self, healthy: u64) -> Option<u64> {
        let loss = |run: &DefectRun| run.range.loss(self.levels());
        let (mut left, mut origin) = (healthy as f64, 0.0);
        if let Some(tile) = self.tile_cells().map(|cells| cells as f64) {
            let lost: f64 = self.runs().iter().map(|run| run.count as f64 * loss(run)).sum();
            let worth = Some(tile - lost).filter(|&worth| worth > 0.0)?;
            let tiles = ((left / worth).ceil() - 1.0).max(0.0);
            (left, origin) = (left - tiles * worth, tiles * tile);
        }
        let mut end = left;
        for run in self.runs() {
            let (needed, kept) = (end - run.first as f64, 1.0 - loss(run));
            if needed <= 0.0 {
                break;
            } else if needed <= run.count as f64 * kept {
                end = run.first as f64 + needed / kept;
                break;
            }
            end += run.count as f64 * loss(run);
        }
        Some((origin + end).ceil() as u64).filter(|&cells| cells <= MAX_CELLS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Cells 10 to 19 are dead, and cells 30 to 49 keep half of their bits.
    fn map(tile: Option<u64>) -> DefectMap {
        let runs = vec![
            DefectRun { first: 10, count: 10, range: LevelRange::stuck(0) },
            DefectRun { first: 30, count: 20, range: LevelRange::ceiling(1) },
        ];
        DefectMap::listed(crate::testing::levels(4), runs, tile).unwrap()
    }

    #[test]
    fn a_stretch_is_a_run_or_a_gap_in_any_tile() {
        let cells = |tile, cell| map(tile).stretch_at(cell).unwrap().cells;
        assert_eq!([0, 19, 20].map(|cell| cells(None, cell)), [0..10, 10..20, 20..30]);
        assert_eq!(cells(None, 50), 50..MAX_CELLS);
        assert_eq!([249, 250].map(|cell| cells(Some(100), cell)), [230..250, 250..300]);
    }

    #[test]
    fn shares_count_only_the_cells_that_a_medium_has() {
        let counts = |tile, cells: u64| -> Vec<f64> {
            map(tile).shares_within(cells).iter().map(|it| (it.1 * cells as f64).round()).collect()
        };
        assert_eq!(counts(None, 15), [5.0]);
        assert_eq!(counts(None, 1000), [10.0, 20.0]);
        assert_eq!(counts(Some(100), 235), [30.0, 45.0]);
    }

    #[test]
    fn lost_cells_are_made_up_for_by_later_ones() {
        let worth = |tile, healthy| map(tile).cells_worth(healthy).unwrap();
        assert_eq!([10, 11, 25, 31].map(|healthy| worth(None, healthy)), [10, 21, 40, 51]);
        assert_eq!([80, 171].map(|healthy| worth(Some(100), healthy)), [100, 221]);
    }
}
