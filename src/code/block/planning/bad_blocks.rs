//! Counts the blocks that a code gives up: exactly where a map's runs allow it, and otherwise by a
//! random sample with a bound on its error.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::ladder::Ladder;
use crate::base::seeded::{Generator, mix};
use crate::cell::{Defect, Levels};
use crate::code::block::BlockCode;
use crate::defects::floorplan::{Floorplan, Site};
use crate::defects::{DefectMap, MAX_CELLS, overlay};

/// Minus the logarithm of the chance that one bound fails. `format` leans on fewer than fifty, so
/// that together they fail less than once in a million times.
const SURPRISE: f64 = 17.8;
/// A sample of dense blocks ends early, once it has this many defects for each block asked for.
pub(in crate::code::block) const DEFECTS_PER_SAMPLED_BLOCK: u64 = 1500;
/// Looking at this many blocks of an endless map costs as much as trying one.
const LOOKS_PER_TRIAL: u64 = 16;
/// A run of defects over more blocks than this is judged once for each rung.
const LONG_RUN_BLOCKS: u64 = 4096;
/// Verdicts are remembered for this many different blocks.
const MOST_VERDICTS: usize = 1 << 16;

/// Some blocks, and how many of them the code gives up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    pub(crate) blocks: u64,
    pub(crate) bad: u64,
}

impl Tally {
    pub(crate) fn good(self) -> u64 {
        self.blocks - self.bad
    }

    pub(crate) fn share(self) -> f64 {
        self.bad as f64 / self.blocks.max(1) as f64
    }

    pub(in crate::code::block) fn plus(self, times: u64, other: Self) -> Self {
        Self { blocks: self.blocks + times * other.blocks, bad: self.bad + times * other.bad }
    }

    /// If this is a random sample, the most that the true share can be, by Chernoff's bound.
    pub(in crate::code::block) fn highest_share(self) -> f64 {
        let bad = self.bad as f64;
        let surprise =
            |mean: f64| mean - bad + if bad > 0.0 { bad * (bad / mean).ln() } else { 0.0 };
        let (mut low, mut high) = (bad, 2.0 * bad + 4.0 * SURPRISE);
        for _ in 0..50 {
            let middle = (low + high) / 2.0;
            *(if surprise(middle) < SURPRISE { &mut low } else { &mut high }) = middle;
        }
        (high / self.blocks.max(1) as f64).min(1.0)
    }
}

/// The most bad blocks among independent ones of which `mean` are expected, by Bernstein's bound.
pub(in crate::code::block) fn most_bad_blocks(mean: f64) -> f64 {
    mean + (2.0 * SURPRISE * mean).sqrt() + 2.0 * SURPRISE / 3.0
}

/// In looks. A dense block counts as several trials.
fn effort_of_trial(defects: &[Defect]) -> u64 {
    LOOKS_PER_TRIAL.max(LOOKS_PER_TRIAL * defects.len() as u64 / DEFECTS_PER_SAMPLED_BLOCK)
}

/// Where a count ends: at this many blocks, or at this many good ones.
#[derive(Clone, Copy)]
pub(crate) struct Until {
    pub(crate) blocks: u64,
    pub(crate) good: u64,
}

impl Until {
    pub(crate) fn blocks(blocks: u64) -> Self {
        Self { blocks, good: u64::MAX }
    }

    fn is_reached(self, tally: Tally) -> bool {
        tally.blocks >= self.blocks || tally.good() >= self.good
    }
}

/// Whether a code serves a block, by a hash of the block's defects.
pub(in crate::code::block) type Verdicts = FxHashMap<u64, bool>;

/// Whether the code of a rung serves some defects.
type Serves<'a> = Box<dyn Fn(usize, &[Defect]) -> bool + 'a>;

/// Tries blocks against their codes, and remembers the verdicts.
pub(crate) struct BadBlockCounter<'a> {
    levels: Levels,
    floorplan: Arc<Floorplan>,
    /// For each rung: a block whose defects cost more than this many cells is bad without trying.
    redundant_cells: Vec<f64>,
    serves: Serves<'a>,
    pub(in crate::code::block) verdicts: Verdicts,
    /// The work so far, in looks.
    effort: u64,
    /// A slow code is measured on this many times fewer blocks.
    pub(in crate::code::block) slowness: u64,
}

impl<'a> BadBlockCounter<'a> {
    /// For equal blocks. `redundancy` is the share of their cells that `serves` can do without; 1
    /// if unknown.
    pub(crate) fn new(
        levels: Levels,
        cells_per_block: u32,
        redundancy: f64,
        serves: impl Fn(&[Defect]) -> bool + 'a,
    ) -> Self {
        Self {
            levels,
            floorplan: Floorplan::uniform(cells_per_block).into(),
            redundant_cells: vec![redundancy * f64::from(cells_per_block)],
            serves: Box::new(move |_, defects| serves(defects)),
            verdicts: FxHashMap::default(),
            effort: 0,
            slowness: 1,
        }
    }

    pub(crate) fn of_code(code: &'a BlockCode) -> Self {
        let counter = Self::new(code.levels(), code.cells_per_block(), code.redundancy(), |it| {
            code.serves(it)
        });
        Self { slowness: code.slowness(), ..counter }
    }

    pub(crate) fn of_ladder(
        ladder: &Ladder,
        serves: impl Fn(usize, &[Defect]) -> bool + 'a,
    ) -> Self {
        let redundant = |code: &BlockCode| code.redundancy() * f64::from(code.cells_per_block());
        Self {
            levels: ladder.codes()[0].levels(),
            floorplan: Arc::clone(ladder.floorplan()),
            redundant_cells: ladder.codes().iter().map(redundant).collect(),
            serves: Box::new(serves),
            slowness: ladder.codes().iter().map(BlockCode::slowness).fold(1, u64::max),
            verdicts: FxHashMap::default(),
            effort: 0,
        }
    }

    pub(super) fn into_verdicts(self) -> Verdicts {
        self.verdicts
    }

    /// Of equal blocks.
    pub(super) fn cells_per_block(&self) -> u32 {
        self.floorplan.lengths()[0]
    }

    pub(crate) fn is_good(&mut self, block: u64, defects: &[Defect]) -> bool {
        self.suits(self.floorplan.site(block).rung, defects)
    }

    fn suits(&mut self, rung: usize, defects: &[Defect]) -> bool {
        let alike = defects.chunk_by(|one, other| one.range == other.range);
        let is_hopeless = defects.len() as f64 > self.redundant_cells[rung]
            && alike.map(|run| run.len() as f64 * run[0].range.loss(self.levels)).sum::<f64>()
                > self.redundant_cells[rung];
        if is_hopeless {
            return false;
        }
        let hash = |&Defect { cell, range }: &Defect| {
            mix(u64::from(cell + 1) << 16 | u64::from(range.min()) << 8 | u64::from(range.max()))
        };
        let key = defects.iter().map(hash).fold(rung as u64, u64::wrapping_add);
        if let Some(&verdict) = self.verdicts.get(&key) {
            return verdict;
        }
        self.effort += effort_of_trial(defects);
        let verdict = (self.serves)(rung, defects);
        if self.verdicts.len() < MOST_VERDICTS {
            self.verdicts.insert(key, verdict);
        }
        verdict
    }

    /// The block's defects under `maps`, the oldest first.
    fn defects(&self, maps: &[DefectMap], block: u64) -> Vec<Defect> {
        self.defects_at(maps, self.floorplan.site(block))
    }

    fn defects_at(&self, maps: &[DefectMap], site: Site) -> Vec<Defect> {
        let (mut defects, mut later) = (Vec::new(), Vec::new());
        for (index, map) in maps.iter().enumerate() {
            let target = if index == 0 { &mut defects } else { &mut later };
            self.floorplan.defects_at(map, site, target);
            overlay(&mut defects, &later);
        }
        defects
    }

    /// Counts from block 0 on. `None` if that would take over `trials` trials of the code.
    ///
    /// Blocks within one run or gap are judged together, and a tile only until it falls into step
    /// with the blocks again. So the cost follows the runs, and not the medium's size.
    pub(crate) fn count(&mut self, maps: &[DefectMap], until: Until, trials: u64) -> Option<Tally> {
        self.effort = 0;
        let most_effort = trials.saturating_mul(LOOKS_PER_TRIAL);
        let Some(period) = self.period(maps).filter(|&period| period < until.blocks) else {
            return self.walk(maps, until, most_effort);
        };
        let once = self.walk(maps, Until { blocks: period, ..until }, most_effort)?;
        if until.is_reached(once) {
            return Some(once);
        }
        let by_good = (until.good - 1).checked_div(once.good()).unwrap_or(u64::MAX);
        let whole = Tally::default().plus((until.blocks / period).min(by_good), once);
        let rest = Until { blocks: until.blocks - whole.blocks, good: until.good - whole.good() };
        Some(whole.plus(1, self.walk(maps, rest, u64::MAX)?))
    }

    /// After how many equal blocks a lone tiled map repeats.
    pub(in crate::code::block) fn period(&self, maps: &[DefectMap]) -> Option<u64> {
        fn common_divisor(one: u64, other: u64) -> u64 {
            if other == 0 { one } else { common_divisor(other, one % other) }
        }
        let [map] = maps else { return None };
        let tile = map.tile_cells().filter(|_| self.floorplan.is_uniform())?;
        Some(tile / common_divisor(tile, self.cells_per_block().into()))
    }

    /// Of blocks whose cells are all alike.
    fn count_by_rungs(&mut self, maps: &[DefectMap], blocks: Range<u64>) -> Tally {
        let floorplan = Arc::clone(&self.floorplan);
        let (before, up_to_end) = (floorplan.census(blocks.start), floorplan.census(blocks.end));
        let mut tally = Tally { blocks: blocks.end - blocks.start, bad: 0 };
        for (rung, &cells) in floorplan.lengths().iter().enumerate() {
            let defects = self.defects_at(maps, Site { cells, ..floorplan.site(blocks.start) });
            tally.bad += (up_to_end[rung] - before[rung]) * u64::from(!self.suits(rung, &defects));
        }
        tally
    }

    fn walk(&mut self, maps: &[DefectMap], until: Until, most_effort: u64) -> Option<Tally> {
        let mut tally = Tally::default();
        let is_endless = maps.iter().any(|map| map.finite_runs().is_none());
        while !until.is_reached(tally) {
            let block = tally.blocks;
            let (first, defects) = (self.floorplan.span(block).start, self.defects(maps, block));
            let end = |map: &DefectMap| map.stretch_at(first).map_or(0, |it| it.cells.end);
            let end = maps.iter().map(end).fold(MAX_CELLS, u64::min);
            let end =
                self.floorplan.blocks_within(&(first..end)).end.clamp(block + 1, until.blocks);
            let same_code = if defects.is_empty() { end } else { self.floorplan.end_of_run(block) };
            if same_code < end && end - block > LONG_RUN_BLOCKS {
                tally = tally.plus(1, self.count_by_rungs(maps, block..end));
                continue;
            }
            let mut alike = end.min(same_code) - block;
            if self.is_good(block, &defects) {
                alike = alike.min(until.good - tally.good());
            } else {
                tally.bad += alike;
            }
            tally.blocks += alike;
            self.effort += u64::from(is_endless);
            // An endless map goes on as it has begun, so a count that is bound to fail ends early.
            let done = (tally.blocks as f64 / until.blocks as f64)
                .max(tally.good() as f64 / until.good as f64);
            let is_bound_to_fail = is_endless
                && self.effort > most_effort / 32
                && self.effort as f64 > 1.5 * done * most_effort as f64;
            if self.effort > most_effort || is_bound_to_fail {
                return None;
            }
        }
        Some(tally)
    }

    /// Tries the blocks of `0..extent` that these `draws` pick at random. One that is bad under the
    /// `counted` maps alone is left out.
    pub(crate) fn sample(
        &mut self,
        extent: u64,
        draws: Range<u64>,
        counted: &[DefectMap],
        defects_of: &mut dyn FnMut(u64) -> Vec<Defect>,
    ) -> Tally {
        let mut defects_left = (draws.end - draws.start) * DEFECTS_PER_SAMPLED_BLOCK;
        let mut tally = Tally::default();
        for draw in draws {
            let block = Generator::stream(u64::from_le_bytes(*b"sampling"), draw).below(extent);
            let defects = defects_of(block);
            let is_bad = !self.is_good(block, &defects);
            if !is_bad || counted.is_empty() || self.is_good(block, &self.defects(counted, block)) {
                tally = tally.plus(1, Tally { blocks: 1, bad: is_bad.into() });
                defects_left = defects_left.saturating_sub(defects.len() as u64);
            }
            if defects_left == 0 {
                break;
            }
        }
        tally
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cell::LevelRange;
    use crate::defects::DefectRun;

    const CELLS: u32 = 24;

    fn few_defects(defects: &[Defect]) -> bool {
        defects.len() <= 3
    }

    #[test]
    fn counting_by_runs_agrees_with_trying_every_block() {
        let (mut random, levels) = (crate::testing::generator(70), crate::testing::levels(4));
        for round in 0..600 {
            let mut map = |is_tiled: bool| {
                let (mut runs, mut end) = (Vec::new(), 0);
                for _ in 0..random.below(5) {
                    let longest = [3, 30, 300][random.below(3) as usize];
                    let (first, count) = (end + random.below(200), 1 + random.below(longest));
                    runs.push(DefectRun { first, count, range: LevelRange::stuck(1) });
                    end = first + count;
                }
                let tile = is_tiled.then(|| end.max(1) + random.below(3) * random.below(100));
                DefectMap::listed(levels, runs, tile).unwrap()
            };
            let maps: Vec<_> = (0..=round % 3 / 2).map(|it| map((round + it) % 2 == 0)).collect();
            let until = Until { blocks: random.below(3000), good: 1 + random.below(3000) };
            let mut counter = BadBlockCounter::new(levels, CELLS, 0.5, few_defects);
            let mut expected = Tally::default();
            while !until.is_reached(expected) {
                expected.bad += u64::from(!few_defects(&counter.defects(&maps, expected.blocks)));
                expected.blocks += 1;
            }
            assert_eq!(counter.count(&maps, until, u64::MAX), Some(expected), "round {round}");
        }
    }

    #[test]
    fn a_huge_map_costs_what_its_lines_cost() {
        let levels = crate::testing::levels(4);
        let dead =
            |at: u64| DefectRun { first: at * 24, count: 24 << 30, range: LevelRange::stuck(0) };
        for (tile, bad) in [(None, 2 << 30), (Some(24 << 36), 32 << 30)] {
            let map = DefectMap::listed(levels, vec![dead(5), dead(1 << 35)], tile).unwrap();
            let mut counter = BadBlockCounter::new(levels, CELLS, 0.5, few_defects);
            let tally = counter.count(&[map], Until::blocks(1 << 40), 1000);
            assert_eq!(tally, Some(Tally { blocks: 1 << 40, bad }));
        }
    }

    #[test]
    fn the_bounds_leave_the_stated_chance() {
        // The chance of at most `seen` events where `mean` are expected.
        let poisson = |seen: u64, mean: f64| {
            let next = |term: &mut f64, count: u64| {
                Some(std::mem::replace(term, *term * mean / (count + 1) as f64))
            };
            (0..=seen).scan((-mean).exp(), next).sum::<f64>()
        };
        for bad in [0, 1, 8, 100] {
            let chance = poisson(bad, 4096.0 * Tally { blocks: 4096, bad }.highest_share());
            assert!((1e-10..2e-8).contains(&chance), "{bad}: {chance}");
            let mean = bad as f64;
            assert!(1.0 - poisson(most_bad_blocks(mean) as u64, mean) < 2e-8, "{bad}");
        }
    }
}
