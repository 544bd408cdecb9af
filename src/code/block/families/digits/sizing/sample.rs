//! The blocks of a survey that are worth serving.

use crate::base::seeded::{Fixed, Generator};
use crate::cell::Defect;
use crate::code::block::families::digits::digit::{Digit, add_demands};
use crate::code::block::families::layered::MOST_LAYERS;
use crate::code::block::families::masking::{message_bits, most_cells};
use crate::code::block::families::survey::{MOST_GIVEN_UP, Survey, cost};

const MOST_LOOKALIKES: usize = 24;
const LOOKALIKE_DEFECTS: usize = 30_000;

pub(super) struct Block {
    pub(super) defects: Vec<Defect>,
    /// For each defect, what the layers that are already sized make of its level.
    pub(super) settled: Vec<u8>,
    /// For each layer, the columns that it can be expected to take.
    pub(super) demands: [f32; MOST_LAYERS],
}

pub(super) struct Sample {
    pub(super) cells: usize,
    /// Never none.
    pub(super) blocks: Vec<Block>,
    /// The share of the blocks that would cost more to serve than to do without.
    pub(super) given_up: f64,
    /// By its demands, for the heaviest block that is left.
    pub(super) cells_needed: usize,
}

impl Sample {
    /// Of blocks with so many cells. `None` if too many would have to be given up.
    pub(super) fn new(survey: &dyn Survey, digits: &[Digit], cells: usize) -> Option<Self> {
        let nats = |block: &Block| -> f32 {
            digits.iter().zip(block.demands).map(|(digit, demand)| digit.nats() * demand).sum()
        };
        let block = |defects: Vec<Defect>| {
            let mut demands = [0.0; MOST_LAYERS];
            add_demands(digits, &defects, &mut demands);
            Block { settled: vec![0; defects.len()], defects, demands }
        };
        let mut blocks: Vec<Block> = survey.blocks(cells).into_iter().map(block).collect();
        blocks.sort_by(|one, other| nats(one).total_cmp(&nats(other)));
        let choice = |(index, block): (usize, &Block)| {
            let needed = cells_for(survey, f64::from(nats(block)) / cells as f64)?;
            let given_up = 1.0 - (index + 1) as f64 / blocks.len() as f64;
            (given_up <= MOST_GIVEN_UP).then_some((index + 1, given_up, needed))
        };
        let choices = blocks.iter().enumerate().rev().filter_map(choice);
        let (kept, given_up, cells_needed) =
            choices.min_by(|one, other| cost(one.2, one.1).total_cmp(&cost(other.2, other.1)))?;
        blocks.truncate(kept);
        Some(Self { cells, blocks, given_up, cells_needed })
    }

    /// Adds blocks that have the same words in other orders. A mask that is fitted to a very few
    /// blocks would owe its length to their luck, and serve few of their kind.
    pub(super) fn with_lookalikes(mut self) -> Self {
        let (own, words) = (self.blocks.len(), self.cells as u32 / 64);
        let defects: usize = self.blocks.iter().map(|block| block.defects.len()).sum();
        let wanted = MOST_LOOKALIKES.min(LOOKALIKE_DEFECTS * own / (defects + 1));
        let mut random = Generator::fixed(Fixed::TrialMessage, 0);
        // The heaviest block comes last, and its lookalikes after it.
        for number in (0..wanted.saturating_sub(own)).rev() {
            let mut order: Vec<u32> = (0..words).collect();
            (1..order.len()).for_each(|at| order.swap(at, random.below(at as u64 + 1) as usize));
            let moved = |&Defect { cell, range }: &Defect| Defect {
                cell: order.get(cell as usize / 64).map_or(cell, |word| 64 * word + cell % 64),
                range,
            };
            let Block { defects, settled, demands } = &self.blocks[own - 1 - number % own];
            let (defects, settled) = (defects.iter().map(moved).collect(), settled.clone());
            self.blocks.push(Block { defects, settled, demands: *demands });
        }
        self
    }
}

/// The cells of a block whose masks take so many nats of each cell.
pub(super) fn cells_for(survey: &dyn Survey, nats: f64) -> Option<usize> {
    let left = survey.levels().bits() - nats / std::f64::consts::LN_2;
    let cells = (message_bits(survey.message_bytes()) as f64 / left.max(0.0)).ceil() as usize;
    (cells <= most_cells(survey.message_bytes())).then_some(cells)
}
