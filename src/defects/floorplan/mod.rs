//! Where a chip's blocks lie. They follow one another along its live cells, and each has one of a
//! few lengths, its *rung*.
//!
//! ```text
//! cells   0 ........................................................................
//! blocks  | 0      | 1  ##########      | 2             | 3      |..| 4      | 5 ...
//!           rung 0   rung 0, round a      rung 1          rung 0    the period ends, and the
//!                    skipped stretch                                blocks repeat
//! ```
//!
//! A floorplan has no end: it repeats, or its last run of blocks goes on. It tells nothing of
//! single cells, and so a decoder may know it.

mod skips;
mod stored;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub(crate) use self::skips::Skips;
use super::{DefectMap, MAX_CELLS};
use crate::cell::Defect;

pub(crate) const MOST_RUNGS: usize = 32;
pub(crate) const MOST_BLOCK_CELLS: u32 = 1 << 22;

/// Neighbouring blocks of one rung.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BlockRun {
    pub(crate) rung: usize,
    pub(crate) blocks: u64,
}

/// Where one block lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Site {
    pub(crate) rung: usize,
    pub(crate) cells: u32,
    pub(crate) first_live: u64,
    /// The words of 64 cells that the blocks before it take, each rounded up by itself.
    pub(crate) first_word: u64,
}

/// All that lies before a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Start {
    blocks: u64,
    live: u64,
    words: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Floorplan {
    lengths: Vec<u32>,
    skips: Skips,
    /// Never none.
    runs: Vec<BlockRun>,
    /// Of each run, and then the end of the last.
    starts: Vec<Start>,
    /// The runs repeat after so many live cells. Those that they leave over belong to no block.
    period: Option<u64>,
}

impl Default for Floorplan {
    fn default() -> Self {
        Self::uniform(1)
    }
}

impl Floorplan {
    /// Equal blocks, with nothing skipped.
    pub(crate) fn uniform(cells: u32) -> Self {
        let end = Start { blocks: 1, live: cells.into(), words: cells.div_ceil(64).into() };
        Self {
            lengths: vec![cells],
            skips: Skips::default(),
            runs: vec![BlockRun { rung: 0, blocks: 1 }],
            starts: vec![Start::default(), end],
            period: None,
        }
    }

    /// `None` if the parts, which may come from a damaged image, do not fit together.
    pub(crate) fn new(
        lengths: Vec<u32>,
        skips: Skips,
        runs: Vec<BlockRun>,
        period: Option<u64>,
    ) -> Option<Self> {
        let (mut end, mut starts) = (Start::default(), vec![Start::default()]);
        for &BlockRun { rung, blocks } in &runs {
            let cells = u64::from(*lengths.get(rung)?);
            let live =
                blocks.checked_mul(cells).filter(|it| (1..=MAX_CELLS - end.live).contains(it));
            end.live += live?;
            end.blocks += blocks;
            end.words += blocks * cells.div_ceil(64);
            starts.push(end);
        }
        let is_valid = lengths.len() <= MOST_RUNGS
            && lengths.iter().all(|cells| (1..=MOST_BLOCK_CELLS).contains(cells))
            && !runs.is_empty()
            && period.is_none_or(|period| (end.live..=MAX_CELLS).contains(&period));
        is_valid.then_some(Self { lengths, skips, runs, starts, period })
    }

    /// Whether a block's number alone tells its cells, so that no table is needed.
    pub(crate) fn is_uniform(&self) -> bool {
        self.lengths.len() == 1 && self.skips.is_empty() && self.period.is_none()
    }

    pub(crate) fn skips_stretches(&self) -> bool {
        !self.skips.is_empty()
    }

    /// The cells of a block of each rung.
    pub(crate) fn lengths(&self) -> &[u32] {
        &self.lengths
    }

    fn end(&self) -> Start {
        self.starts[self.runs.len()]
    }

    /// After how many blocks it repeats.
    pub(crate) fn period_blocks(&self) -> Option<u64> {
        self.period.map(|_| self.end().blocks)
    }

    /// The periods before a block, its run, and the blocks of that run before it.
    #[inline]
    fn find(&self, block: u64) -> (u64, usize, u64) {
        let (periods, block) =
            self.period_blocks().map_or((0, block), |it| (block / it, block % it));
        let run = self.starts[1..self.runs.len()].partition_point(|it| it.blocks <= block);
        (periods, run, block - self.starts[run].blocks)
    }

    #[inline]
    pub(crate) fn site(&self, block: u64) -> Site {
        let (periods, run, index) = self.find(block);
        let (rung, start) = (self.runs[run].rung, self.starts[run]);
        let cells = self.lengths[rung];
        let origin = periods.saturating_mul(self.period.unwrap_or(0)).min(MAX_CELLS);
        Site {
            rung,
            cells,
            first_live: origin + start.live + index * u64::from(cells),
            first_word: periods * self.end().words
                + start.words
                + index * u64::from(cells.div_ceil(64)),
        }
    }

    /// The first block after this one that begins another run.
    pub(crate) fn end_of_run(&self, block: u64) -> u64 {
        match self.find(block) {
            (_, run, _) if self.period.is_none() && run + 1 == self.runs.len() => u64::MAX,
            (_, run, index) => block - index + self.runs[run].blocks,
        }
    }

    /// How many of the first `blocks` blocks each rung has.
    pub(crate) fn census(&self, blocks: u64) -> Vec<u64> {
        let (periods, last, index) = self.find(blocks);
        let mut census = vec![0; self.lengths.len()];
        for (number, run) in self.runs.iter().enumerate() {
            census[run.rung] += (periods + u64::from(number < last)) * run.blocks;
        }
        census[self.runs[last].rung] += index;
        census
    }

    /// How many of the first `blocks` blocks' cells there are, without the skipped ones.
    pub(crate) fn cells_in_blocks(&self, blocks: u64) -> u64 {
        let (periods, run, index) = self.find(blocks);
        let cells = u64::from(self.lengths[self.runs[run].rung]);
        periods * self.end().live + self.starts[run].live + index * cells
    }

    /// The block's cells, piece by piece.
    pub(crate) fn pieces(&self, block: u64) -> impl Iterator<Item = Range<u64>> {
        let site = self.site(block);
        self.skips.pieces(site.first_live..site.first_live + u64::from(site.cells))
    }

    /// From the block's first cell to its last. No other block has a cell in between.
    pub(crate) fn span(&self, block: u64) -> Range<u64> {
        let site = self.site(block);
        let cell = |offset: u32| self.skips.cell_of(site.first_live + u64::from(offset)).0;
        cell(0)..cell(site.cells - 1) + 1
    }

    /// The cells of a medium that ends with this many blocks.
    pub(crate) fn cells(&self, blocks: u64) -> u64 {
        blocks.checked_sub(1).map_or(0, |last| self.span(last).end)
    }

    /// As [`DefectMap::defects_in`], for the block at this site.
    #[inline]
    pub(crate) fn defects_at(&self, map: &DefectMap, site: Site, defects: &mut Vec<Defect>) {
        self.skips.defects_in(map, site.first_live, site.cells, defects);
    }

    /// The number of blocks before a position in live cells or in words, with one that the position
    /// cuts if `with_cut` is set.
    fn blocks_before(
        &self,
        position: u64,
        period: Option<u64>,
        of_start: fn(&Start) -> u64,
        unit_cells: u32,
        with_cut: bool,
    ) -> u64 {
        let (periods, offset) = period.map_or((0, position), |it| (position / it, position % it));
        let run = self.starts[1..self.runs.len()].partition_point(|it| of_start(it) <= offset);
        let offset = offset - of_start(&self.starts[run]);
        let length = u64::from(self.lengths[self.runs[run].rung].div_ceil(unit_cells));
        let inside = if with_cut { offset.div_ceil(length) } else { offset / length };
        let blocks = self.starts[run].blocks + inside;
        self.period_blocks().map_or(blocks, |all| periods * all + blocks.min(all))
    }

    fn blocks_before_cell(&self, cell: u64, with_cut: bool) -> u64 {
        let live = self.skips.live_before(cell);
        self.blocks_before(live, self.period, |it| it.live, 1, with_cut)
    }

    /// The blocks that have all their cells among these.
    pub(crate) fn blocks_within(&self, cells: &Range<u64>) -> Range<u64> {
        self.blocks_before_cell(cells.start, true)..self.blocks_before_cell(cells.end, false)
    }

    /// The blocks whose span meets these cells.
    pub(crate) fn blocks_meeting(&self, cells: &Range<u64>) -> Range<u64> {
        self.blocks_before_cell(cells.start, false)..self.blocks_before_cell(cells.end, true)
    }

    /// The blocks that have any of these words; see [`Site::first_word`].
    pub(crate) fn blocks_in_words(&self, words: Range<u64>) -> Range<u64> {
        let period = self.period.map(|_| self.end().words);
        let before = |word, with_cut| self.blocks_before(word, period, |it| it.words, 64, with_cut);
        before(words.start, false)..before(words.end, true)
    }

    /// The same for the first `blocks` blocks, of which there are some, and no more than they need.
    pub(crate) fn cut_to(&self, blocks: u64) -> Self {
        let mut cut = self.clone();
        cut.skips.cut_at(self.cells(blocks));
        if let (0, last, _) = self.find(blocks - 1) {
            cut.runs.truncate(last + 1);
            cut.starts.truncate(last + 2);
            cut.period = None;
        }
        cut
    }
}
