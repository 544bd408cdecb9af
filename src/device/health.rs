//! Counts of the device's blocks.

use super::Device;
use super::commit_log::Counters;
use super::error::Result;
use crate::code::block::room::essential_blocks;
use crate::code::block::{BadBlockCounter, Spending, Until};
use crate::defects::DefectMap;
use crate::medium::PhysicalBlock;

/// An aged medium of up to this many blocks is counted one by one.
const MOST_TRIALS: u64 = 8192;
const SAMPLED_BLOCKS: u64 = 4096;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Census {
    pub(crate) used_blocks: u64,
    /// Those of the blocks given up that a write has met, long dead runs apart.
    pub(crate) retired_blocks: u64,
    pub(crate) counters: Counters,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SpareCount {
    /// The physical blocks that would not take their next write, whether tried yet or not.
    pub(crate) given_up_blocks: u64,
    /// How many more can fail with the device still sure to take its full size.
    pub(crate) spare_blocks: u64,
    /// How many good blocks it lacks for that.
    pub(crate) shortfall: u64,
    pub(crate) is_exact: bool,
}

impl Device {
    pub(crate) fn used_blocks(&self) -> u64 {
        self.map.lock().used_blocks()
    }

    /// Where the redundancy goes, with the blocks that were given up at format.
    pub(crate) fn spending(&self) -> Spending {
        let blocks = self.medium().blocks();
        let given_up = self.settings.given_up.map_or(0, |it| it.blocks);
        self.ladder().spending(blocks, given_up as f64 / blocks as f64)
    }

    /// The share of all cells that is not room for the user.
    pub(crate) fn total_redundancy(&self) -> f64 {
        let medium_bits = self.medium().cells() as f64 * self.medium().levels().bits();
        1.0 - 8.0 * self.size_bytes() as f64 / medium_bits
    }

    pub(crate) fn census(&self) -> Census {
        let (used_blocks, retired_blocks) = (self.used_blocks(), self.allocator.retired_blocks());
        Census { used_blocks, retired_blocks, counters: *self.corrections.lock() }
    }

    pub(crate) fn for_each_retired(&self, visit: impl FnMut(PhysicalBlock)) {
        self.committer.lock().bad_blocks.blocks(&self.allocator).for_each(visit);
    }

    pub(crate) fn spares(&self) -> Result<SpareCount> {
        let (blocks, (bad, is_exact)) = (self.medium().blocks(), self.count_given_up()?);
        let given_up_blocks = bad.max(self.allocator.retired_blocks()).min(blocks);
        let (good, needed) = (blocks - given_up_blocks, essential_blocks(self.blocks(), blocks));
        let (spare_blocks, shortfall) = (good.saturating_sub(needed), needed.saturating_sub(good));
        // Without a place for a commit record, no other good block is of any use.
        let has_place = self.committer.lock().log.has_place(&self.store);
        let spare_blocks = if has_place { spare_blocks } else { 0 };
        Ok(SpareCount { given_up_blocks, spare_blocks, shortfall, is_exact })
    }

    /// Listed defects are counted by their runs. What chance and wear add is sampled.
    fn count_given_up(&self) -> Result<(u64, bool)> {
        let (medium, mut maps) = (self.medium(), self.medium().defect_maps()?);
        let (blocks, wears) = (medium.blocks(), medium.datasheet().endurance.is_some());
        let at_format = self.settings.given_up.filter(|_| !wears);
        if let (Some(counted), [_]) = (at_format, &maps[..]) {
            return Ok((counted.blocks, counted.is_exact));
        }
        let serves = |rung, defects: &[_]| self.store.serves_defects(rung, defects);
        let mut counter = BadBlockCounter::of_ladder(self.ladder(), serves);
        if blocks <= MOST_TRIALS {
            let is_bad =
                |block| Ok(!counter.is_good(block, &medium.defects_ahead(PhysicalBlock(block))?));
            let verdicts = (0..blocks).map(is_bad).collect::<Result<Vec<bool>>>()?;
            return Ok((verdicts.into_iter().filter(|&is_bad| is_bad).count() as u64, true));
        }
        let (all_maps, is_first_random) = (maps.len(), maps[0].is_random());
        maps.retain(|map| !map.is_random());
        let ends = |map: &DefectMap| map.finite_runs().is_some();
        let until = Until::blocks(blocks);
        let with_tiles = (!maps.iter().all(ends)).then(|| counter.count(&maps, until, MOST_TRIALS));
        let listed = with_tiles.flatten().or_else(|| {
            maps.retain(ends);
            counter.count(&maps, until, u64::MAX)
        });
        let listed = listed.unwrap_or_default();
        let share = match (all_maps - maps.len(), at_format) {
            (0, _) if !wears => return Ok((listed.bad, true)),
            (1, Some(counted)) if is_first_random => {
                counted.blocks.min(blocks) as f64 / blocks as f64
            }
            _ => {
                let mut defects = |it| medium.defects_ahead(PhysicalBlock(it)).unwrap_or_default();
                counter.sample(blocks, 0..SAMPLED_BLOCKS, &maps, &mut defects).share()
            }
        };
        Ok((listed.bad + (listed.good() as f64 * share).round() as u64, false))
    }
}
