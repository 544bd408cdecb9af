//! A defect map as bytes, for the image and for the trip to a running mount.

use serde::{Deserialize, Serialize};

use super::map::Source;
use super::{ArrayShape, DefectMap, DefectRun, Recipe};
use crate::base::stored::{put, take};
use crate::cell::{LevelRange, Levels};

#[derive(Serialize, Deserialize)]
enum Opening {
    Generated(Recipe),
    /// This many [`StoredRun`]s follow.
    Listed {
        tile_cells: Option<u64>,
        runs: u64,
    },
    /// Likewise, for a tile of known shape. Only version 2 of the format has it.
    Array {
        rows: u64,
        columns: u64,
        runs: u64,
    },
}

/// Healthy cells since the previous run, cells in this one, lowest level, highest level.
type StoredRun = (u64, u64, u8, u8);

impl DefectMap {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        put(&mut bytes, self.levels());
        match &*self.source {
            Source::Generated(generated) => put(&mut bytes, Opening::Generated(generated.recipe)),
            Source::Listed(listed) => {
                let (tile_cells, runs) = (listed.tile_cells, listed.runs.len() as u64);
                let opening = self.array().map_or(Opening::Listed { tile_cells, runs }, |shape| {
                    Opening::Array { rows: shape.rows(), columns: shape.columns(), runs }
                });
                put(&mut bytes, opening);
                let mut end = 0;
                for run in &listed.runs {
                    put(&mut bytes, (run.first - end, run.count, run.range.min(), run.range.max()));
                    end = run.end();
                }
            }
        }
        bytes
    }

    /// `None` unless the bytes are exactly one valid map.
    pub(crate) fn from_bytes(mut bytes: &[u8]) -> Option<Self> {
        let levels: Levels = take(&mut bytes)?;
        let map = match take(&mut bytes)? {
            Opening::Generated(recipe) => Self::generated(levels, recipe),
            Opening::Listed { tile_cells, runs } => {
                Self::listed(levels, take_runs(&mut bytes, runs, levels)?, tile_cells)
            }
            Opening::Array { rows, columns, runs } => {
                let shape = ArrayShape::new(rows, columns)?;
                Self::of_array(levels, take_runs(&mut bytes, runs, levels)?, shape)
            }
        };
        map.ok().filter(|_| bytes.is_empty())
    }
}

fn take_runs(bytes: &mut &[u8], runs: u64, levels: Levels) -> Option<Vec<DefectRun>> {
    let mut end = 0u64;
    let next_run = |_| {
        let (gap, count, min, max): StoredRun = take(bytes)?;
        let first = end.checked_add(gap)?;
        end = first.checked_add(count)?;
        Some(DefectRun { first, count, range: LevelRange::new(min, max, levels).ok()? })
    };
    (0..runs).map(next_run).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_comes_back_and_a_cut_one_is_refused() {
        let run = |first| DefectRun { first, count: 300, range: LevelRange::ceiling(1) };
        let runs = vec![run(0), run(1 << 40)];
        let bytes =
            DefectMap::listed(Levels::new(5).unwrap(), runs.clone(), None).unwrap().to_bytes();
        assert_eq!(DefectMap::from_bytes(&bytes).unwrap().finite_runs(), Some(&runs[..]));
        assert!((0..bytes.len()).all(|cut| DefectMap::from_bytes(&bytes[..cut]).is_none()));
    }

    #[test]
    fn an_array_keeps_its_shape() {
        let run = DefectRun { first: 8, count: 4, range: LevelRange::stuck(0) };
        let shape = ArrayShape::new(3, 4).unwrap();
        let map = DefectMap::of_array(Levels::new(4).unwrap(), vec![run], shape).unwrap();
        let stored = |map: &DefectMap| DefectMap::from_bytes(&map.to_bytes()).unwrap();
        assert_eq!(stored(&map).array(), Some(shape));
        let plain = stored(&map.without_array());
        assert_eq!((plain.array(), plain.tile_cells()), (None, Some(12)));
    }
}
