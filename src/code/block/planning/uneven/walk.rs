//! Walks along a chip, and gives each block the shortest code that takes it.

use std::ops::Range;

use super::rung::{Rung, Sizer};
use super::terrain::{Needs, Terrain};
use crate::base::stored;
use crate::code::block::planning::chip::MOST_GROWTH;
use crate::code::block::planning::ladder::Ladder;
use crate::defects::MAX_CELLS;
use crate::defects::floorplan::{BlockRun, Floorplan, MOST_RUNGS};

/// On a tiled chip the blocks repeat after whole tiles, and the cells left over are lost. The walk
/// looks for a close fit among this many blocks or defects, or the first tile if that has more.
pub(super) const PERIOD_BLOCKS: u64 = 2048;
const PERIOD_DEFECTS: u64 = 1_000_000;
const CLOSE_FIT: f64 = 5e-5;
/// How often a code is sized for a block that none takes.
const FURTHER_RUNGS: usize = 8;
/// The codes are stored in the image's header.
const MOST_SPEC_BYTES: usize = 2400;
/// Trials are worth their time if the next code is this many times as long.
const LONG_STEP: f64 = 1.003;

/// The blocks that no code serves. They repeat with the floorplan.
#[derive(Clone, Debug, Default)]
pub(in crate::code::block::planning) struct BadRuns {
    runs: Vec<Range<u64>>,
    period: Option<u64>,
}

impl BadRuns {
    pub(in crate::code::block::planning) fn before(&self, block: u64) -> u64 {
        let below = |end: u64| {
            self.runs.iter().map(|it| it.end.min(end).saturating_sub(it.start)).sum::<u64>()
        };
        self.period.map_or_else(|| below(block), |it| block / it * below(it) + below(block % it))
    }
}

pub(super) struct Walk<'a> {
    terrain: &'a Terrain<'a>,
    size: Sizer<'a>,
    rungs: Vec<Rung>,
    /// The numbers of the rungs, shortest first.
    order: Vec<usize>,
    sizings_left: usize,
    runs: Vec<BlockRun>,
    bad: Vec<Range<u64>>,
    blocks: u64,
    good_blocks: u64,
    live: u64,
    defects_met: u64,
}

impl<'a> Walk<'a> {
    /// There are some rungs.
    pub(super) fn new(terrain: &'a Terrain<'a>, size: Sizer<'a>, mut rungs: Vec<Rung>) -> Self {
        rungs.sort_by_key(Rung::cells);
        let mut walk = Self {
            terrain,
            size,
            rungs: Vec::new(),
            order: Vec::new(),
            sizings_left: FURTHER_RUNGS,
            runs: Vec::new(),
            bad: Vec::new(),
            blocks: 0,
            good_blocks: 0,
            live: 0,
            defects_met: 0,
        };
        rungs.into_iter().for_each(|rung| _ = walk.add(rung));
        walk
    }

    /// Gives the rung's number, if there is room for it.
    fn add(&mut self, rung: Rung) -> Option<usize> {
        let mut specs = Vec::new();
        self.rungs.iter().chain([&rung]).for_each(|it| stored::put(&mut specs, it.code.spec()));
        let number = self.rungs.len();
        if number > 0 && (number == MOST_RUNGS || specs.len() > MOST_SPEC_BYTES) {
            return None;
        }
        let at = self.order.partition_point(|&it| self.rungs[it].cells() <= rung.cells());
        self.order.insert(at, number);
        self.rungs.push(rung);
        Some(number)
    }

    /// Tries a rung on the next block, and leaves that block's needs in `needs`.
    fn takes(&self, rung: &Rung, needs: &mut Needs, is_worth_trials: bool) -> bool {
        let defects = self.terrain.defects(self.live, rung.cells());
        *needs = Needs::of(rung.code.levels(), &defects);
        rung.takes(&defects, needs, is_worth_trials)
            && (!self.terrain.chip.is_aged()
                || rung.code.serves(&self.terrain.today(self.live, rung.cells())))
    }

    fn choose(&mut self) -> Option<usize> {
        // A longer block needs no less than a shorter one did.
        let mut needs = Needs::default();
        for (place, &number) in self.order.iter().enumerate() {
            let rung = &self.rungs[number];
            let next = self.order.get(place + 1).map_or(u32::MAX, |&it| self.rungs[it].cells());
            let is_worth_trials = f64::from(next) > LONG_STEP * f64::from(rung.cells());
            if rung.may_take(&needs) && self.takes(rung, &mut needs, is_worth_trials) {
                return Some(number);
            }
        }
        self.sizings_left = self.sizings_left.checked_sub(1)?;
        let rung = Rung::at(self.terrain, self.size, self.live).ok()?;
        self.takes(&rung, &mut needs, true).then(|| self.add(rung))?
    }

    /// Lays the next block, and up to `most` in all where the cells go on alike.
    fn step(&mut self, most: u64) {
        let chosen = self.choose();
        let (rung, Terrain { chip, skips }) = (chosen.unwrap_or(0), self.terrain);
        let cells = self.rungs[rung].cells();
        let stretch = chip.today().stretch_at(skips.cell_of(self.live).0);
        let end = stretch.map_or(0, |it| skips.live_before(it.cells.end.min(MAX_CELLS)));
        let alike = end.saturating_sub(self.live);
        // A block that was given up may have been so for what lies beyond its own cells.
        let reach =
            self.order.last().filter(|_| chosen.is_none()).map_or(0, |&it| self.rungs[it].cells());
        let blocks = (alike.saturating_sub(reach.into()) / u64::from(cells)).clamp(1, most);
        let defects = self.terrain.today(self.live, cells);
        if chosen.is_some() || self.rungs[0].code.serves(&defects) {
            self.good_blocks += blocks;
        } else {
            self.bad.push(self.blocks..self.blocks + blocks);
        }
        match self.runs.last_mut() {
            Some(last) if last.rung == rung => last.blocks += blocks,
            _ => self.runs.push(BlockRun { rung, blocks }),
        }
        self.blocks += blocks;
        self.live += blocks * u64::from(cells);
        self.defects_met += defects.len() as u64 * self.rungs[rung].slowness();
    }

    /// Goes on until `wanted` blocks are good, or as far as the map has anything new. Gives the
    /// blocks that it covers too, and `None` if good ones are too few.
    pub(super) fn finish(mut self, wanted: Option<u64>) -> Option<(Ladder, BadRuns, u64)> {
        let (tile, listed) = (self.terrain.skips.live_tile(), self.terrain.listed().max(1));
        // The share of a period that is left over, and its blocks and live cells.
        let mut closest: Option<(f64, u64, u64)> = None;
        loop {
            let to_the_end = listed.saturating_sub(self.live) / u64::from(self.rungs[0].cells());
            let most = wanted.map(|wanted| wanted - self.good_blocks);
            self.step(most.unwrap_or(if tile.is_some() { u64::MAX } else { to_the_end.max(1) }));
            if self.live > MAX_CELLS || wanted.is_some_and(|it| self.blocks > MOST_GROWTH * it) {
                return None;
            }
            if wanted.map_or(tile.is_none() && self.live >= listed, |it| self.good_blocks >= it) {
                return self.into_ladder(None);
            }
            let Some(tile) = tile else { continue };
            let period = self.live.next_multiple_of(tile);
            let left_over = (period - self.live) as f64 / period as f64;
            let best =
                closest.filter(|it| it.0 <= left_over).unwrap_or((left_over, self.blocks, period));
            closest = Some(best);
            let is_far = self.blocks >= PERIOD_BLOCKS || self.defects_met >= PERIOD_DEFECTS;
            if best.0 <= CLOSE_FIT || is_far && self.live >= tile {
                self.blocks = best.1;
                return self.into_ladder(Some(best.2));
            }
        }
    }

    /// Of the first `self.blocks` blocks, without the rungs that none of them has.
    fn into_ladder(mut self, period: Option<u64>) -> Option<(Ladder, BadRuns, u64)> {
        let mut left = self.blocks;
        self.runs.retain_mut(|run| {
            run.blocks = run.blocks.min(left);
            left -= run.blocks;
            run.blocks > 0
        });
        let mut is_used = vec![false; self.rungs.len()];
        self.runs.iter().for_each(|run| is_used[run.rung] = true);
        for run in &mut self.runs {
            run.rung = is_used[..run.rung].iter().filter(|&&it| it).count();
        }
        let used = self.rungs.into_iter().zip(is_used).filter(|it| it.1);
        let codes: Vec<_> = used.map(|(rung, _)| rung.code).collect();
        let lengths = codes.iter().map(|code| code.cells_per_block()).collect();
        let floorplan = Floorplan::new(lengths, self.terrain.skips.clone(), self.runs, period)?;
        let bad = BadRuns { runs: self.bad, period: floorplan.period_blocks() };
        Some((Ladder::new(codes, floorplan.into())?, bad, self.blocks))
    }
}
