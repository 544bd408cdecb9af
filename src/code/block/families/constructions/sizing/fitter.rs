//! Fits one rule's codes to a sample.
//!
//! The strength fixes the codeword's length, and the length the demand that the strength must
//! meet. So a plan is measured, the best plan for that measure is proposed, and that is repeated.

use super::sample::{Sample, UNSERVED};
use crate::code::block::BLOCK_BYTES;
use crate::code::block::bits::radix::Radix;
use crate::code::block::families::constructions::bytewise::MAX_DENSE_ENTRIES;
use crate::code::block::families::constructions::packed::Packed;
use crate::code::block::families::constructions::rule::{Kind, Rule};
use crate::code::block::families::constructions::spec::{Codeword, Spec};
use crate::code::block::families::masking::{message_bits, most_cells};
use crate::code::block::families::survey::{MOST_GIVEN_UP, cost};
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
    /// `None` if it gives up too many of the blocks with these demands, which are in order.
    fn cost(&self, demands: &[usize]) -> Option<f64> {
        let served = demands.partition_point(|&demand| demand <= self.strength);
        let given_up = 1.0 - served as f64 / demands.len() as f64;
        (given_up <= MOST_GIVEN_UP).then(|| cost(self.spec.cells(), given_up))
    }
}

pub(super) struct Scored {
    pub(super) plan: Plan,
    pub(super) cost: f64,
}

pub(super) struct Fitter {
    rule: Rule,
    message_bits: usize,
    most_cells: usize,
    defect_rate: f64,
    catalogue: Option<Catalogue>,
    symbols: Radix,
    /// By base.
    extras: Vec<Option<Radix>>,
}

impl Fitter {
    pub(super) fn new(rule: Rule, sample: &Sample, data_bytes: usize) -> Self {
        Self {
            rule,
            message_bits: message_bits(data_bytes),
            most_cells: most_cells(data_bytes),
            defect_rate: sample.defect_rate(),
            catalogue: rule.field().map(Catalogue::new),
            symbols: Radix::new(rule.levels.count()),
            extras: vec![None; 257],
        }
    }

    /// The best plan for each number of codewords on the grid, as far as plans stay competitive.
    pub(super) fn sweep(&mut self, sample: &Sample) -> Vec<Scored> {
        // Shorter codewords need more margin, but a smaller field of roots can halve their cost.
        const HOPELESS_FACTOR: f64 = 2.5;
        let least_cells = self.symbols.digits_for(self.message_bits);
        let (mut found, mut least_excess, mut previous) = (Vec::new(), f64::INFINITY, None);
        let grid = std::iter::successors(Some(1), |count| Some(count + 1 + count / 8));
        for codewords in grid.take_while(|&count| count <= least_cells) {
            let weakest = self.plan(codewords, 1);
            if weakest == std::mem::replace(&mut previous, weakest.clone()) {
                continue;
            }
            let Some(scored) = weakest.and_then(|plan| self.settle(plan, sample)) else { continue };
            let excess = scored.cost - least_cells as f64;
            least_excess = least_excess.min(excess);
            if excess > HOPELESS_FACTOR * least_excess {
                break;
            }
            found.push(scored);
        }
        found
    }

    /// The best plan with about as many codewords as `plan`, of those measured at their own length.
    pub(super) fn settle(&mut self, mut plan: Plan, sample: &Sample) -> Option<Scored> {
        let mut best: Option<Scored> = None;
        for _ in 0..MOST_ROUNDS {
            let (codewords, length) = (plan.spec.codewords as usize, plan.spec.length as usize);
            let Some(demands) = sample.demands(&self.rule, codewords, length) else { break };
            if let Some(cost) = plan.cost(&demands)
                && best.as_ref().is_none_or(|best| cost < best.cost)
            {
                best = Some(Scored { plan: plan.clone(), cost });
            }
            match self.propose(codewords, &demands) {
                Some(next) if next != plan => plan = next,
                _ => break,
            }
        }
        best
    }

    fn propose(&mut self, codewords: usize, demands: &[usize]) -> Option<Plan> {
        let mut strengths = demands[(demands.len() - 1) / 2..].to_vec();
        strengths.dedup();
        let strengths = strengths.into_iter().filter(|&strength| strength != UNSERVED);
        // A stronger code is only larger, so the first that cannot be had ends the search.
        let plans = strengths.map_while(|strength| self.plan(codewords, strength.max(1)));
        let priced = plans.filter_map(|plan| Some((plan.cost(demands)?, plan)));
        priced.min_by(|one, other| one.0.total_cmp(&other.0)).map(|(_, plan)| plan)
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
        let (inner, rows) = catalogue.best(inner_length, strength)?;
        let codeword = match kind {
            Kind::Three(it) => {
                Codeword::Three { side, deepest, inner_order: it.inner_order(), inner }
            }
            Kind::Two { .. } => Codeword::Two { side, deepest, inner },
            _ => Codeword::StuckAt { inner },
        };
        let strength = inner.strength(inner_length);
        self.is_quick(length, inner, rows, strength)?.then_some((codeword, strength, rows))
    }

    /// Whether the code is within the limits, and fast enough for a mount.
    fn is_quick(&self, length: usize, inner: Inner, rows: usize, strength: usize) -> Option<bool> {
        let entries = rows * self.rule.inner_length(length);
        if Packed::serves(&self.rule, inner) {
            return Some(entries <= Matrix::MAX_ENTRIES);
        }
        let per_entry = self.rule.field()?.relative_cost() as f64 / 10.0;
        let equations = (self.defect_rate * length as f64).min(strength as f64);
        let elimination = equations * rows as f64 * (2.0 + equations / 2.0 * per_entry);
        let codewords = self.symbols.digits_for(self.message_bits).div_ceil(length) as f64;
        let cycles = codewords * (entries as f64 * per_entry + elimination);
        let blocks = self.message_bits.div_ceil(message_bits(BLOCK_BYTES)) as f64;
        Some(entries <= MAX_DENSE_ENTRIES && cycles <= MOST_CYCLES * blocks)
    }
}
