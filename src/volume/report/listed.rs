//! Counts a listed map's defects in any stretch of the medium, at the cost of two bisections.

use std::ops::Range;

use crate::defects::{DefectMap, DefectRun};

pub(super) struct Counter<'a> {
    runs: &'a [DefectRun],
    tile_cells: u64,
    /// The defects before each run, and then those of all.
    before: Vec<u64>,
}

impl<'a> Counter<'a> {
    pub(super) fn new(map: &'a DefectMap) -> Self {
        let totals = map.runs().iter().scan(0, |total, run| {
            *total += run.count;
            Some(*total)
        });
        let before = std::iter::once(0).chain(totals).collect();
        Self { runs: map.runs(), tile_cells: map.tile_cells().unwrap_or(u64::MAX), before }
    }

    pub(super) fn within(&self, cells: &Range<u64>) -> u64 {
        self.below(cells.end) - self.below(cells.start)
    }

    fn below(&self, cell: u64) -> u64 {
        let (tiles, offset) = (cell / self.tile_cells, cell % self.tile_cells);
        let passed = self.runs.partition_point(|run| run.end() <= offset);
        let begun = self.runs.get(passed).map_or(0, |run| offset.saturating_sub(run.first));
        tiles * self.before[self.runs.len()] + self.before[passed] + begun
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cell::LevelRange;

    #[test]
    fn counts_what_a_window_holds() {
        let run = |first, count| DefectRun { first, count, range: LevelRange::stuck(0) };
        for tile in [None, Some(12), Some(15)] {
            let runs = vec![run(0, 1), run(3, 4), run(10, 2)];
            let map = DefectMap::listed(crate::testing::levels(4), runs, tile).unwrap();
            let (counter, mut defects) = (Counter::new(&map), Vec::new());
            for (first, count) in (0..40).flat_map(|first| (0..40).map(move |it| (first, it))) {
                map.defects_in(first, count as u32, &mut defects);
                assert_eq!(counter.within(&(first..first + count)), defects.len() as u64);
            }
        }
    }
}
