//! Fits one rule's codes to a sample.
//!
//! The strength fixes the codeword's length, and the length the demand that the strength must
//! meet. So a plan is measured, the best plan for that measure is proposed, and that is repeated.
//! By trial, the strength of a code with a matrix is its number of rows.

use super::demands::Demands;
use super::sample::Sample;
use crate::code::block::bits::radix::Radix;
use crate::code::block::families::constructions::bytewise::MAX_DENSE_ENTRIES;
use crate::code::block::families::constructions::packed::Packed;
use crate::code::block::families::constructions::rule::{Kind, Rule};
use crate::code::block::families::constructions::spec::{Codeword, Spec};
use crate::code::block::families::constructions::speed;
use crate::code::block::families::masking::{message_bits, most_cells};
use crate::code::block::families::survey::{MOST_GIVEN_UP, cost};
use crate::code::block::{BLOCK_BYTES, Sizing};
use crate::code::paper::linear::{Catalogue, Inner, Matrix};

/// What the matrix work for 4 KiB may take, by estimate: well under a millisecond.
const MOST_CYCLES: f64 = 1.5e6;
const MOST_ROUNDS: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Plan {
    pub(super) spec: Spec,
    strength: usize,
}

impl Plan {
    /// `None` if it gives up too many of the blocks.
    fn scored(self, demands: &Demands) -> Option<Scored> {
        let given_up = demands.given_up(self.strength);
        let cost = cost(self.spec.cells(), given_up);
        (given_up <= MOST_GIVEN_UP).then_some(Scored { plan: self, cost, given_up })
    }
}

pub(super) struct Scored {
    pub(super) plan: Plan,
    pub(super) cost: f64,
    pub(super) given_up: f64,
}

pub(super) struct Fitter {
    rule: Rule,
    sizing: Sizing,
    /// Multiplies the needs, where the encoder has shown them to be too low.
    caution: f64,
    message_bits: usize,
    most_cells: usize,
    defect_rate: f64,
    catalogue: Option<Catalogue>,
    symbols: Radix,
    /// By base.
    extras: Vec<Option<Radix>>,
}

impl Fitter {
    pub(super) fn new(rule: Rule, sizing: Sizing, sample: &Sample, data_bytes: usize) -> Self {
        Self {
            rule,
            sizing,
            caution: 1.0,
            message_bits: message_bits(data_bytes),
            most_cells: most_cells(data_bytes),
            defect_rate: sample.defect_rate(),
            catalogue: rule.field().map(Catalogue::new),
            symbols: Radix::new(rule.levels.count()),
            extras: vec![None; 257],
        }
    }

    pub(super) const fn rule(&self) -> &Rule {
        &self.rule
    }

    pub(super) fn distrust_model(&mut self) {
        self.caution *= 1.2;
    }

    /// So few that a codeword's fate lies in its data, more than in its number of defects.
    pub(super) fn has_few_check_symbols(&self, plan: &Plan) -> bool {
        self.catalogue.is_none() || plan.strength <= 4
    }

    pub(super) fn weakest(&mut self, codewords: usize) -> Option<Plan> {
        self.plan(codewords, 1)
    }

    /// The best plan for each number of codewords on the grid, as far as plans stay competitive.
    pub(super) fn sweep(&mut self, sample: &Sample) -> Vec<Scored> {
        // Shorter codewords need more margin, but a smaller field of roots can halve their cost.
        // By trial only the rows count, and not their field.
        let hopeless_factor = if self.sizing == Sizing::Trial { 1.5 } else { 2.5 };
        let least_cells = self.symbols.digits_for(self.message_bits);
        let (mut found, mut least_excess, mut previous) = (Vec::new(), f64::INFINITY, None);
        let grid = std::iter::successors(Some(1), |count| Some(count + 1 + count / 8));
        for codewords in grid.take_while(|&count| count <= least_cells) {
            let weakest = self.weakest(codewords);
            if weakest == std::mem::replace(&mut previous, weakest.clone()) {
                continue;
            }
            let Some(scored) = weakest.and_then(|plan| self.refine(plan, sample)) else { continue };
            let excess = scored.cost - least_cells as f64;
            least_excess = least_excess.min(excess);
            if excess > hopeless_factor * least_excess {
                break;
            }
            found.push(scored);
        }
        found
    }

    /// The best plan with about as many codewords as `plan`, of those measured at their own length.
    pub(super) fn refine(&mut self, mut plan: Plan, sample: &Sample) -> Option<Scored> {
        let mut best: Option<Scored> = None;
        for _ in 0..MOST_ROUNDS {
            let demands = match self.sizing {
                Sizing::Guarantee => sample.demands(&self.rule, &plan.spec),
                Sizing::Trial => sample.needs(&self.rule, &plan.spec, self.caution),
            };
            let Some(demands) = demands else { break };
            if let Some(scored) = plan.clone().scored(&demands)
                && best.as_ref().is_none_or(|best| scored.cost < best.cost)
            {
                best = Some(scored);
            }
            match self.propose(plan.spec.codewords as usize, &demands) {
                Some(next) if next != plan => plan = next,
                _ => break,
            }
        }
        best
    }

    fn propose(&mut self, codewords: usize, demands: &Demands) -> Option<Plan> {
        let (mut best, mut reached): (Option<Scored>, _) = (None, None);
        for strength in demands.strengths() {
            if self.sizing == Sizing::Trial && Some(strength) <= reached {
                continue;
            }
            // A stronger code is only larger, so the first that cannot be had ends the search.
            let Some(plan) = self.plan(codewords, strength.max(1)) else { break };
            reached = Some(plan.strength);
            if let Some(scored) = plan.scored(demands)
                && best.as_ref().is_none_or(|best| scored.cost < best.cost)
            {
                best = Some(scored);
            }
        }
        best.map(|scored| scored.plan)
    }

    /// The shortest codewords of at least this strength that hold a block between them.
    fn plan(&mut self, codewords: usize, strength: usize) -> Option<Plan> {
        let mut length = (self.symbols.digits_for(self.message_bits) / codewords).max(2);
        while codewords * length <= self.most_cells {
            let (codeword, strength, rows) = self.codeword(length, strength)?;
            let layout = self.rule.layout(length, strength, rows)?;
            let extra = self.extras[layout.extra.base as usize]
                .get_or_insert_with(|| Radix::new(layout.extra.base));
            let bits =
                self.message_bits.saturating_sub(extra.bits_in(codewords * layout.extra.count));
            let symbols = self.symbols.digits_for(bits).div_ceil(codewords);
            if symbols <= layout.symbols.count {
                // Rounding up the length of many short codewords can make some of them spare.
                let holds = |count: &usize| {
                    let bits = self.symbols.bits_in(count * layout.symbols.count);
                    bits + extra.bits_in(count * layout.extra.count) >= self.message_bits
                };
                let spare = (1..codewords).rev().take_while(holds).count();
                let (codewords, length) = ((codewords - spare) as u32, length as u32);
                let spec = Spec { codewords, length, codeword };
                return Some(Plan { spec, strength });
            }
            length += symbols - layout.symbols.count;
        }
        None
    }

    /// With the strength that it really has, and its inner code's redundancy.
    fn codeword(&mut self, length: usize, strength: usize) -> Option<(Codeword, usize, usize)> {
        let Rule { levels, side, deepest, kind } = self.rule;
        let Some(catalogue) = &mut self.catalogue else {
            // The widest window of shifts that leaves the same room for the extra symbol.
            let windows = levels.count() as usize / (strength + 1);
            let floor_sum = (levels.count() as usize).checked_div(windows)? - 1;
            return Some((Codeword::One { side, floor_sum: floor_sum as u8 }, floor_sum, 0));
        };
        let inner_length = self.rule.inner_length(length);
        let (inner, rows) = match self.sizing {
            Sizing::Guarantee => catalogue.best(inner_length, strength)?,
            Sizing::Trial => catalogue.with_rows(inner_length, strength)?,
        };
        let codeword = match kind {
            Kind::Three(it) => {
                Codeword::Three { side, deepest, inner_order: it.inner_order(), inner }
            }
            Kind::Two { .. } => Codeword::Two { side, deepest, inner },
            _ => Codeword::StuckAt { inner },
        };
        let strength = match self.sizing {
            Sizing::Guarantee => inner.strength(inner_length),
            Sizing::Trial => rows,
        };
        self.is_quick(length, inner, rows, strength).then_some((codeword, strength, rows))
    }

    /// Whether the code is within the limits, and fast enough for a mount.
    fn is_quick(&self, length: usize, inner: Inner, rows: usize, strength: usize) -> bool {
        let is_packed = Packed::serves(&self.rule, inner);
        let most_entries = if is_packed { Matrix::MAX_ENTRIES } else { MAX_DENSE_ENTRIES };
        let equations = (self.defect_rate * length as f64).min(strength as f64);
        let codewords = self.symbols.digits_for(self.message_bits).div_ceil(length) as f64;
        let cycles = codewords * speed::cycles(&self.rule, length, (inner, rows), equations);
        let blocks = self.message_bits.div_ceil(message_bits(BLOCK_BYTES)) as f64;
        rows * self.rule.inner_length(length) <= most_entries
            && (cycles <= MOST_CYCLES * blocks || is_packed && self.sizing == Sizing::Guarantee)
    }
}
