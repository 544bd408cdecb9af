//! Measures a medium's defects as they are today, in a time that does not grow with its size.

use std::collections::BTreeMap;

use anyhow::Result;

use crate::base::seeded::golden_walk;
use crate::cell::{Defect, LevelRange};
use crate::device::Device;
use crate::medium::PhysicalBlock;

/// A medium of up to this many blocks is counted exactly; of a larger one, this many are sampled.
const MOST_BLOCKS: u64 = 8192;
/// A sample of a dense medium ends early, at this many defects.
const MOST_DEFECTS: usize = 10_000_000;

pub(super) struct DefectStatistics {
    /// Each range with its share of all cells.
    pub(super) shares: Vec<(LevelRange, f64)>,
    /// For each block looked at, the share of the masking budget that is left; -1 at worst.
    pub(super) margins: Vec<f64>,
    pub(super) is_sampled: bool,
    /// All defects come from one list, and so have been counted in any case.
    pub(super) is_one_list: bool,
}

#[derive(Default)]
struct Tally(rustc_hash::FxHashMap<LevelRange, f64>);

impl Tally {
    fn add(&mut self, defects: &[Defect]) {
        for alike in defects.chunk_by(|one, other| one.range == other.range) {
            *self.0.entry(alike[0].range).or_default() += alike.len() as f64;
        }
    }
}

impl DefectStatistics {
    /// A sample would miss a few listed defects, and blur a known rate. So each map's own figures
    /// are taken as they are, and only what overlaps and wear make of them is sampled.
    pub(super) fn of(device: &Device) -> Result<Self> {
        let medium = device.medium();
        let (maps, blocks, floorplan) =
            (medium.defect_maps()?, medium.blocks(), medium.floorplan());
        let (mut found, mut of_maps, mut scratch) =
            (Tally::default(), Tally::default(), Vec::new());
        let (mut margins, mut defects_seen, mut cells_seen) = (Vec::new(), 0, 0.0);
        for block in (0..blocks.min(MOST_BLOCKS)).map(golden_walk(blocks)) {
            let (defects, site) = (medium.defects(PhysicalBlock(block))?, floorplan.site(block));
            cells_seen += f64::from(site.cells);
            found.add(&defects);
            for map in &maps {
                floorplan.defects_at(map, site, &mut scratch);
                of_maps.add(&scratch);
            }
            margins.push((1.0 - device.ladder().code_at(block).load(&defects)).max(-1.0));
            defects_seen += defects.len();
            if defects_seen > MOST_DEFECTS {
                break;
            }
        }
        let (in_blocks, mut is_sampled) =
            (floorplan.cells_in_blocks(blocks), (margins.len() as u64) < blocks);
        // Skipped cells are known from the maps alone, which do not tell where they overlap.
        let has_skipped = in_blocks < medium.cells();
        cells_seen *= medium.cells() as f64 / in_blocks as f64;
        let mut terms: Vec<_> =
            found.0.into_iter().map(|(range, count)| (range, count / cells_seen)).collect();
        if is_sampled || has_skipped {
            is_sampled |= maps.len() > 1;
            terms.extend(of_maps.0.into_iter().map(|(range, count)| (range, -count / cells_seen)));
            terms.extend(maps.iter().flat_map(|map| map.shares_within(medium.cells())));
        }
        let mut shares = BTreeMap::new();
        for (range, share) in terms {
            shares.entry(range.ends()).or_insert((range, 0.0)).1 += share;
        }
        let shares = shares.into_values().filter(|&(_, share)| share > 0.0).collect();
        let is_one_list = medium.datasheet().endurance.is_none()
            && maps.iter().all(|map| !map.is_random())
            && maps.iter().filter(|map| !map.runs().is_empty()).count() <= 1;
        Ok(Self { shares, margins, is_sampled, is_one_list })
    }
}
