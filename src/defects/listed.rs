//! Listed defects: sorted runs, looked up by bisection and optionally repeated as a tile.

use super::{MAX_CELLS, MapError};
use crate::base::seeded::Generator;
use crate::cell::{Defect, LevelRange, Levels};

/// Neighbouring cells with the same defect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DefectRun {
    /// The first cell.
    pub first: u64,
    /// The number of cells.
    pub count: u64,
    /// The levels that each can still hold.
    pub range: LevelRange,
}

impl DefectRun {
    pub(crate) const fn end(&self) -> u64 {
        self.first + self.count
    }
}

#[derive(Clone, Debug)]
pub(super) struct Listed {
    /// Sorted and disjoint, with no healthy or empty run; neighbours that could be one run are.
    pub(super) runs: Vec<DefectRun>,
    pub(super) tile_cells: Option<u64>,
    /// Each range that occurs, with the number of cells that have it or an earlier one.
    pub(super) census: Vec<(LevelRange, u64)>,
}

impl Listed {
    pub(super) fn new(
        levels: Levels,
        mut runs: Vec<DefectRun>,
        tile_cells: Option<u64>,
    ) -> Result<Self, MapError> {
        let limit = tile_cells.unwrap_or(MAX_CELLS);
        if !(1..=MAX_CELLS).contains(&limit) {
            return Err(MapError::Tile(limit));
        }
        runs.retain(|run| run.count > 0 && !run.range.is_healthy(levels));
        let mut previous_end = 0;
        for run in &runs {
            levels.check(run.range.max())?;
            if run.first < previous_end {
                return Err(MapError::Unsorted(run.first));
            }
            previous_end = run.first.saturating_add(run.count);
            if previous_end > limit {
                return Err(MapError::Cell { cell: previous_end - 1, cells: limit });
            }
        }
        runs.dedup_by(|next, run| {
            let joins = run.end() == next.first && run.range == next.range;
            run.count += if joins { next.count } else { 0 };
            joins
        });
        runs.shrink_to_fit();
        Ok(Self { census: census(&runs), runs, tile_cells })
    }

    pub(super) fn defective_cells(&self) -> u64 {
        self.census.last().map_or(0, |&(_, cells)| cells)
    }

    pub(super) fn draw_range(&self, random: &mut Generator) -> Option<LevelRange> {
        let cell = random.below(self.defective_cells());
        let index = self.census.partition_point(|&(_, cells)| cells <= cell);
        self.census.get(index).map(|&(range, _)| range)
    }

    pub(super) fn append(&self, first: u64, end: u64, defects: &mut Vec<Defect>) {
        let tile_cells = self.tile_cells.unwrap_or(u64::MAX);
        for tile in first / tile_cells..end.div_ceil(tile_cells) {
            let origin = tile * tile_cells;
            let skipped = self.runs.partition_point(|run| origin + run.end() <= first);
            for run in self.runs[skipped..].iter().take_while(|run| origin + run.first < end) {
                let (start, range) = (origin + run.first, run.range);
                // Most runs of a measured chip are single cells, and setting up a loop costs more.
                if run.count == 1 {
                    defects.push(Defect { cell: (start - first) as u32, range });
                    continue;
                }
                let cells = start.max(first)..(origin + run.end()).min(end);
                defects.extend(cells.map(|cell| Defect { cell: (cell - first) as u32, range }));
            }
        }
    }
}

fn census(runs: &[DefectRun]) -> Vec<(LevelRange, u64)> {
    let mut counts = rustc_hash::FxHashMap::<LevelRange, u64>::default();
    for run in runs {
        *counts.entry(run.range).or_default() += run.count;
    }
    let mut census: Vec<_> = counts.into_iter().collect();
    census.sort_unstable_by_key(|(range, _)| range.ends());
    let mut total = 0;
    for (_, cells) in &mut census {
        total += *cells;
        *cells = total;
    }
    census
}
