//! One face for generated, listed and tiled maps.

use std::sync::Arc;

use super::ArrayShape;
use super::error::{MAX_CELLS, MapError};
use super::generated::{Generated, Recipe};
use super::listed::{DefectRun, Listed};
use crate::base::seeded::Generator;
use crate::cell::{Defect, LevelRange, Levels};

/// The defects of a chip of any size. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct DefectMap {
    levels: Levels,
    pub(super) source: Arc<Source>,
    /// The tile's shape, where it is known.
    array: Option<ArrayShape>,
}

#[derive(Debug)]
pub(super) enum Source {
    Generated(Generated),
    Listed(Listed),
}

impl DefectMap {
    /// A chip with no defects.
    pub fn perfect(levels: Levels) -> Self {
        let empty = Listed { runs: Vec::new(), tile_cells: None, census: Vec::new() };
        Self { levels, source: Arc::new(Source::Listed(empty)), array: None }
    }

    /// Independent defects. A recipe means the same defects on every machine and in every release.
    pub fn generated(levels: Levels, recipe: Recipe) -> Result<Self, MapError> {
        let source = Source::Generated(Generated::new(levels, recipe)?);
        Ok(Self { levels, source: Arc::new(source), array: None })
    }

    /// The defects of `runs`, which are sorted and disjoint, repeated every `tile_cells` if given.
    pub fn listed(
        levels: Levels,
        runs: Vec<DefectRun>,
        tile_cells: Option<u64>,
    ) -> Result<Self, MapError> {
        let source = Source::Listed(Listed::new(levels, runs, tile_cells)?);
        Ok(Self { levels, source: Arc::new(source), array: None })
    }

    /// The defects of one array, which is the tile. `runs` are sorted and disjoint.
    pub fn of_array(
        levels: Levels,
        runs: Vec<DefectRun>,
        shape: ArrayShape,
    ) -> Result<Self, MapError> {
        Ok(Self { array: Some(shape), ..Self::listed(levels, runs, Some(shape.cells()))? })
    }

    /// The shape of the tile, if the map was made of an array.
    pub fn array(&self) -> Option<ArrayShape> {
        self.array
    }

    /// The same defects with the tile's shape forgotten, as version 1 of the format stores them.
    pub(crate) fn without_array(&self) -> Self {
        Self { array: None, ..self.clone() }
    }

    /// The levels of a healthy cell.
    pub fn levels(&self) -> Levels {
        self.levels
    }

    /// Replaces `defects` by those of `count` cells from `first` on, numbered from `first`.
    pub fn defects_in(&self, first: u64, count: u32, defects: &mut Vec<Defect>) {
        defects.clear();
        self.append_defects(first, count, defects);
    }

    pub(super) fn append_defects(&self, first: u64, count: u32, defects: &mut Vec<Defect>) {
        let first = first.min(MAX_CELLS);
        let end = (first + u64::from(count)).min(MAX_CELLS);
        match &*self.source {
            Source::Generated(generated) => generated.append(first, end, defects),
            Source::Listed(listed) if listed.runs.is_empty() => {}
            Source::Listed(listed) => listed.append(first, end, defects),
        }
    }

    pub(crate) fn recipe(&self) -> Option<Recipe> {
        match &*self.source {
            Source::Generated(generated) => Some(generated.recipe),
            Source::Listed(_) => None,
        }
    }

    pub(crate) fn tile_cells(&self) -> Option<u64> {
        match &*self.source {
            Source::Generated(_) => None,
            Source::Listed(listed) => listed.tile_cells,
        }
    }

    /// The runs of a map that ends, unlike a generated or tiled one.
    pub(crate) fn finite_runs(&self) -> Option<&[DefectRun]> {
        match &*self.source {
            Source::Listed(listed) if listed.tile_cells.is_none() => Some(&listed.runs),
            _ => None,
        }
    }

    /// Fails if the map lists a cell that a medium of `cells` cells does not have.
    pub(crate) fn check_fits(&self, cells: u64) -> Result<(), MapError> {
        match self.finite_runs().and_then(<[DefectRun]>::last) {
            Some(run) if run.end() > cells => Err(MapError::Cell { cell: run.end() - 1, cells }),
            _ => Ok(()),
        }
    }

    /// Each range with its share of all cells: as expected of a recipe, as counted in a list.
    /// `cells` is the size of the chip, which matters only to a list that is not tiled.
    pub(crate) fn shares(&self, cells: u64) -> Vec<(LevelRange, f64)> {
        match &*self.source {
            Source::Generated(generated) => {
                let share = generated.recipe.rate / generated.ranges.len() as f64;
                let mut ranges = generated.ranges.clone();
                ranges.sort_unstable_by_key(|range| range.ends());
                let alike = ranges.chunk_by(|one, other| one == other);
                alike.map(|group| (group[0], share * group.len() as f64)).collect()
            }
            Source::Listed(listed) => {
                let cells = listed.tile_cells.unwrap_or(cells).max(1) as f64;
                let mut before = 0;
                let share = |&(range, total): &(LevelRange, u64)| {
                    (range, (total - std::mem::replace(&mut before, total)) as f64 / cells)
                };
                listed.census.iter().map(share).collect()
            }
        }
    }

    /// The share of a cell that a defect of the map's kinds costs on average.
    pub(crate) fn loss_per_defect(&self) -> f64 {
        const DRAWS: u32 = 20_000;
        let mut random = Generator::new(0);
        let losses = (0..DRAWS).map(|_| self.draw_range(&mut random).loss(self.levels));
        losses.sum::<f64>() / f64::from(DRAWS)
    }

    /// A defect of the map's kinds, in the map's proportions; floor 1 if it has none.
    pub(crate) fn draw_range(&self, random: &mut Generator) -> LevelRange {
        match &*self.source {
            Source::Generated(generated) => generated.draw_range(random),
            Source::Listed(listed) => {
                listed.draw_range(random).unwrap_or(LevelRange::floor(1, self.levels))
            }
        }
    }
}

/// What a chip's defects add up to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Severity {
    pub(crate) defect_rate: f64,
    /// The redundancy that no code can do without.
    pub(crate) limit_redundancy: f64,
}

impl Severity {
    /// `shares` has each range with its share of all cells.
    pub(crate) fn of(levels: Levels, shares: &[(LevelRange, f64)]) -> Self {
        let sum = |weight: &dyn Fn(LevelRange) -> f64| {
            shares.iter().fold(0.0, |sum, &(range, share)| sum + share * weight(range))
        };
        Self { defect_rate: sum(&|_| 1.0), limit_redundancy: sum(&|range| range.loss(levels)) }
    }
}

/// Lays `newer` defects over `defects`, one after another. The result is sorted, as `defects` is.
pub(crate) fn overlay(defects: &mut Vec<Defect>, newer: &[Defect]) {
    if newer.is_empty() {
        return;
    }
    defects.extend_from_slice(newer);
    defects.sort_by_key(|defect| defect.cell);
    defects.dedup_by(|newer, older| {
        let same_cell = newer.cell == older.cell;
        if same_cell {
            older.range = older.range.worsened_by(newer.range);
        }
        same_cell
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::defects::DefectKind;
    use crate::testing::generated_map;

    fn window(map: &DefectMap, first: u64, count: u32) -> Vec<(u64, u8, u8)> {
        let mut defects = Vec::new();
        map.defects_in(first, count, &mut defects);
        let row = |it: &Defect| (first + u64::from(it.cell), it.range.min(), it.range.max());
        defects.iter().map(row).collect()
    }

    #[test]
    fn a_generated_map_is_the_same_through_any_window() {
        let seed = crate::testing::seed(3);
        let map = generated_map(8, Recipe::new(0.03, DefectKind::Mixed).with_seed(seed));
        let pieces: Vec<_> = (0..30).flat_map(|piece| window(&map, piece * 777, 777)).collect();
        assert_eq!(pieces, window(&map, 0, 30 * 777));
    }

    #[test]
    fn generated_defects_have_the_rate_asked_for() {
        for rate in [0.0, 0.0001, 0.01, 0.5, 1.0] {
            let found =
                window(&generated_map(4, Recipe::new(rate, DefectKind::Floor)), 0, 2_000_000);
            let deviation = (2e6 * rate * (1.0 - rate)).sqrt();
            assert!((found.len() as f64 - 2e6 * rate).abs() <= 4.0 * deviation, "{rate}");
        }
    }

    #[test]
    fn mixed_defects_have_the_known_limit() {
        let map = generated_map(16, Recipe::new(0.1, DefectKind::Mixed));
        let limit = Severity::of(map.levels(), &map.shares(0)).limit_redundancy;
        assert!((limit - 0.0553).abs() < 0.00005, "{limit}");
    }

    #[test]
    fn a_tile_repeats_and_runs_are_cut_to_the_window() {
        let run = DefectRun { first: 8, count: 2, range: LevelRange::stuck(2) };
        let map = DefectMap::listed(Levels::new(4).unwrap(), vec![run], Some(10)).unwrap();
        assert_eq!(window(&map, 9, 20), [(9, 2, 2), (18, 2, 2), (19, 2, 2), (28, 2, 2)]);
    }

    #[test]
    fn refuses_what_is_no_map() {
        let levels = Levels::new(4).unwrap();
        let run = |first| DefectRun { first, count: 2, range: LevelRange::stuck(0) };
        let listed = |runs, tile| DefectMap::listed(levels, runs, tile).unwrap_err();
        assert_eq!(listed(vec![run(5), run(6)], None), MapError::Unsorted(6));
        assert_eq!(listed(vec![run(9)], Some(10)), MapError::Cell { cell: 10, cells: 10 });
        assert_eq!(listed(vec![], Some(0)), MapError::Tile(0));
        let ceiling = Recipe::new(0.1, DefectKind::Ceiling);
        assert!(DefectMap::generated(levels, ceiling.with_level(3)).is_err());
        assert!(DefectMap::generated(levels, Recipe::new(f64::NAN, DefectKind::Floor)).is_err());
    }
}
