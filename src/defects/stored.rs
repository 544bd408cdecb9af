//! A defect map as bytes, for the image and for the trip to a running mount.

use serde::{Deserialize, Serialize};

use super::map::Source;
use super::{DefectMap, DefectRun, Recipe};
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
                put(&mut bytes, Opening::Listed { tile_cells, runs });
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
                let mut end = 0u64;
                let next_run = |_| {
                    let (gap, count, min, max): StoredRun = take(&mut bytes)?;
                    let first = end.checked_add(gap)?;
                    end = first.checked_add(count)?;
                    Some(DefectRun { first, count, range: LevelRange::new(min, max, levels).ok()? })
                };
                Self::listed(levels, (0..runs).map(next_run).collect::<Option<_>>()?, tile_cells)
            }
        };
        map.ok().filter(|_| bytes.is_empty())
    }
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
}
