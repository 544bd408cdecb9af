//! The maps that were added to a chip, indexed so that a block pays only for those that can reach it.

use rustc_hash::FxHashMap;

use crate::defects::DefectMap;
use crate::defects::floorplan::Floorplan;

/// A list that touches more blocks than this is looked up for every block.
const MOST_INDEXED_BLOCKS: usize = 4096;

#[derive(Default)]
pub(super) struct AddedMaps {
    /// Oldest first.
    maps: Vec<DefectMap>,
    /// Each map's position in `maps` is in one of these two.
    by_block: FxHashMap<u64, Vec<usize>>,
    everywhere: Vec<usize>,
}

impl AddedMaps {
    pub(super) fn push(&mut self, map: DefectMap, floorplan: &Floorplan) {
        let touched = map.finite_runs().map(|runs| {
            let blocks =
                runs.iter().flat_map(|run| floorplan.blocks_meeting(&(run.first..run.end())));
            let mut last = None;
            let distinct = blocks.filter(|&block| last.replace(block) != Some(block));
            distinct.take(MOST_INDEXED_BLOCKS + 1).collect::<Vec<u64>>()
        });
        match touched.filter(|blocks| blocks.len() <= MOST_INDEXED_BLOCKS) {
            Some(blocks) => blocks
                .into_iter()
                .for_each(|block| self.by_block.entry(block).or_default().push(self.maps.len())),
            None => self.everywhere.push(self.maps.len()),
        }
        self.maps.push(map);
    }

    /// Oldest first.
    pub(super) fn all(&self) -> &[DefectMap] {
        &self.maps
    }

    /// Those that may have defects in this block, oldest first.
    pub(super) fn reaching(&self, block: u64) -> impl Iterator<Item = &DefectMap> {
        let mut lists =
            [&self.everywhere[..], self.by_block.get(&block).map_or(&[], Vec::as_slice)];
        std::iter::from_fn(move || {
            let older = lists.iter_mut().min_by_key(|list| *list.first().unwrap_or(&usize::MAX))?;
            Some(&self.maps[*older.split_off_first()?])
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cell::LevelRange;
    use crate::defects::DefectRun;

    #[test]
    fn a_block_meets_only_the_lists_that_touch_it_in_their_order() {
        let mut added = AddedMaps::default();
        for first in 0..300 {
            let run = DefectRun { first: first * 40, count: 1, range: LevelRange::stuck(0) };
            let tile = (first % 150 == 6).then_some(1 << 20);
            added.push(
                DefectMap::listed(crate::testing::levels(4), vec![run], tile).unwrap(),
                &Floorplan::uniform(100),
            );
        }
        let firsts: Vec<u64> = added.reaching(2).map(|map| map.runs()[0].first / 40).collect();
        assert_eq!(firsts, [5, 6, 7, 156]);
    }
}
