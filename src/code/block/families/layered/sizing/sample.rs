//! The blocks of a sample that are worth serving.

use crate::base::seeded::golden_walk;
use crate::cell::Defect;
use crate::code::block::families::layered::demand::{self, Demand, Demands};
use crate::code::block::families::layered::{bases, has_runs};
use crate::code::block::families::masking::most_cells;
use crate::code::block::families::survey::{MOST_GIVEN_UP, Survey, cost};

/// The defects, times the layers, that one pass over a sample encodes.
const WORK: usize = 1_700_000;
/// The encodings that one pass makes, if the work allows.
const TURNS: usize = 1024;
/// The same for one rung of a ladder.
const RUNG_WORK: usize = 100_000;
const RUNG_TURNS: usize = 32;
const FEW_DEFECTS: usize = 100_000;

pub(super) struct Block {
    pub(super) defects: Vec<Defect>,
    pub(super) demands: Demands,
}

pub(super) struct Sample {
    pub(super) cells: usize,
    /// Lightest first; never none.
    pub(super) blocks: Vec<Block>,
    /// The share of the blocks that would cost more to serve than to do without.
    pub(super) given_up: f64,
    /// By the model, for the heaviest block that is left.
    pub(super) cells_needed: usize,
    /// Whether defects share words more often than independent ones do.
    pub(super) has_runs: bool,
    turns: usize,
}

impl Sample {
    /// Of blocks with so many cells, which hold `fixed_bits` beside their masks. `None` if too
    /// many would have to be given up.
    pub(super) fn new(survey: &dyn Survey, cells: usize, fixed_bits: f64) -> Option<Self> {
        let digit_bits: Vec<f64> =
            bases(survey.levels()).into_iter().map(|it| f64::from(it).log2()).collect();
        let total_bits = |demands: &Demands| -> f64 {
            let in_bits = |(it, bits): (&Demand, &f64)| it.forced * bits + it.search_bits;
            demands.iter().zip(&digit_bits).map(in_bits).sum()
        };
        let block = |defects: Vec<Defect>| Block {
            demands: demand::of_block(survey.levels(), &defects),
            defects,
        };
        let mut blocks: Vec<Block> = survey.blocks(cells).into_iter().map(block).collect();
        blocks
            .sort_by(|one, other| total_bits(&one.demands).total_cmp(&total_bits(&other.demands)));
        let (mut heaviest, mut choices) = (Demands::default(), Vec::new());
        for (index, block) in blocks.iter().enumerate() {
            for (most, demand) in heaviest.iter_mut().zip(&block.demands) {
                most.forced = most.forced.max(demand.forced);
                most.search_bits = demand.search_bits;
            }
            let left = survey.levels().bits() - total_bits(&heaviest) / cells as f64;
            let needed = (fixed_bits / left.max(0.0)) as usize;
            let given_up = 1.0 - (index + 1) as f64 / blocks.len() as f64;
            if given_up <= MOST_GIVEN_UP && needed <= most_cells(survey.message_bytes()) {
                choices.push((index + 1, given_up, needed));
            }
        }
        let cheapest = choices
            .into_iter()
            .rev()
            .min_by(|one, other| cost(one.2, one.1).total_cmp(&cost(other.2, other.1)));
        let (kept, given_up, cells_needed) = cheapest?;
        blocks.truncate(kept);
        let defects: usize = blocks.iter().map(|block| block.defects.len()).sum();
        let work_each = digit_bits.len() * (defects / kept + cells / 256 + 1);
        // Encoding a small chip's blocks again shows what chance does to them. But in a sample that
        // was cut short, repeats would hide the tail.
        let most_turns = if defects < FEW_DEFECTS { TURNS.max(kept) } else { kept };
        let turns = if survey.is_of_one_rung() {
            (RUNG_WORK / work_each).clamp(8, RUNG_TURNS).max(kept)
        } else {
            (WORK / work_each).max(16).min(most_turns)
        };
        let has_runs = has_runs(blocks.iter().map(|block| &block.defects[..]), cells);
        Some(Self { cells, blocks, given_up, cells_needed, has_runs, turns })
    }

    /// Evenly spaced blocks from the heaviest down, the same ones again if there are few.
    pub(super) fn in_turns(&self) -> impl Iterator<Item = &Block> {
        let walk = golden_walk(self.turns as u64);
        (0..self.turns as u64).map(move |turn| {
            &self.blocks
                [self.blocks.len() - 1 - walk(turn) as usize * self.blocks.len() / self.turns]
        })
    }

    /// Of the heavier blocks, whose lower planes need the search most.
    pub(super) fn search_bits(&self, layer: usize) -> f64 {
        let heavier = &self.blocks[self.blocks.len() - self.blocks.len().div_ceil(32)..];
        heavier.iter().map(|it| it.demands[layer].search_bits).sum::<f64>() / heavier.len() as f64
    }
}
