//! One family of codes on one chip: with equal blocks, or with a ladder.

use super::bad_blocks::{BadBlockCounter, Verdicts};
use super::chip::{Chip, GivenUp};
use super::ladder::{Ladder, Layout, Spending};
use super::uneven::{BadRuns, LEAST_GAIN, Uneven, Walked};
use crate::code::block::families::survey::{MOST_GIVEN_UP, Survey};
use crate::code::block::{BlockCode, CodeName, CodeSpec, Correction, Sizing};

/// A family's codes for a chip, and how they fare on it.
pub(crate) struct Fit {
    pub(crate) ladder: Ladder,
    /// The share of the blocks that it cannot serve.
    pub(crate) given_up: f64,
    /// Whether that was counted, and not estimated from a sample.
    pub(crate) is_exact: bool,
    pub(crate) spending: Spending,
    /// The first so many blocks have spent that. One stands for all equal ones.
    pub(crate) blocks: u64,
    limit_redundancy: f64,
    pub(super) bad_blocks: KnownBlocks,
}

/// What laying out a medium need not find out again.
pub(super) enum KnownBlocks {
    Tried(Verdicts),
    Walked(BadRuns),
}

impl Fit {
    fn uniform(code: BlockCode, chip: &Chip) -> Self {
        let mut counter = BadBlockCounter::of_code(&code);
        let GivenUp { mut share, is_exact } = chip.measure(&mut counter);
        let (verdicts, limit_redundancy) =
            (counter.into_verdicts(), chip.severity().limit_redundancy);
        if !is_exact {
            // A sample may miss bad blocks that the limit proves to be there.
            share = share.max(1.0 - (1.0 - limit_redundancy) / (1.0 - code.redundancy()));
        }
        let (ladder, bad_blocks) = (Ladder::uniform(code), KnownBlocks::Tried(verdicts));
        let spending = ladder.spending(1, share);
        Self {
            ladder,
            given_up: share,
            is_exact,
            spending,
            blocks: 1,
            limit_redundancy,
            bad_blocks,
        }
    }

    fn uneven(Walked { ladder, bad, tally }: Walked, chip: &Chip) -> Self {
        Self {
            spending: ladder.spending(tally.blocks, tally.share()),
            ladder,
            given_up: tally.share(),
            is_exact: true,
            blocks: tally.blocks,
            limit_redundancy: chip.severity().limit_redundancy,
            bad_blocks: KnownBlocks::Walked(bad),
        }
    }

    /// The cells that it spends for each usable block.
    pub(super) fn cost(&self) -> f64 {
        let code = &self.ladder.codes()[0];
        8.0 * code.message_bytes() as f64
            / code.levels().bits()
            / (1.0 - self.spending.combined_redundancy)
    }

    /// In cells. Once dead stretches are skipped, a code that masks next to nothing may be the
    /// cheapest, and would lose a block to each defect that comes later. The default code's least
    /// mask is worth its price there.
    pub(super) fn handicap(&self) -> f64 {
        let code = &self.ladder.codes()[0];
        let is_general = code.name() == CodeName::general(code.levels());
        let least_mask = if code.levels().is_power_of_two() { 12.0 } else { 36.0 };
        if is_general || self.ladder.floorplan().is_uniform() { 0.0 } else { least_mask }
    }

    /// The redundancy with all that is given up or skipped counted in. The limit is that of the
    /// cells listed, and healthy cells that fill up the last block must not seem to beat it.
    pub(crate) fn redundancy_in_total(&self) -> f64 {
        self.spending.combined_redundancy.max(self.limit_redundancy)
    }
}

impl std::fmt::Debug for Fit {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{:?}, giving up {}", self.ladder.codes(), self.given_up)
    }
}

/// Equal blocks, unless the chip allows unequal ones and they spend less. A code that is
/// sized by trial is slow to measure, and may be refused if it costs more than `cost_to_beat`.
pub(super) fn fit_family(
    chip: &Chip,
    (name, sizing): (CodeName, Sizing),
    correction: &Correction,
    cost_to_beat: f64,
) -> Result<Fit, String> {
    let size = |survey: &dyn Survey, cost_to_beat| {
        let spec = CodeSpec::size((name, sizing), correction, survey, cost_to_beat)?;
        BlockCode::build(spec, chip.levels(), chip.message_bytes())
            .ok_or_else(|| String::from("the code that it needs is too large"))
    };
    let uniform = |cost_to_beat| {
        let code = size(chip, cost_to_beat)?;
        if f64::from(code.cells_per_block()) > cost_to_beat {
            return Err("another code spends less".into());
        }
        let fit = Fit::uniform(code, chip);
        if fit.given_up > MOST_GIVEN_UP {
            return Err(format!("it could not mask {:.0}% of the blocks", 100.0 * fit.given_up));
        }
        Ok(fit)
    };
    let Some(uneven) = (chip.layout == Layout::Auto).then(|| Uneven::of(chip, name)).flatten()
    else {
        return uniform(cost_to_beat);
    };
    let walked =
        uneven.walk(&|survey| size(survey, f64::INFINITY)).map(|walked| Fit::uneven(walked, chip));
    match walked.filter(|fit| fit.given_up <= MOST_GIVEN_UP) {
        None => uniform(cost_to_beat),
        Some(fit) if uneven.surely_gains() && fit.given_up == 0.0 => Ok(fit),
        Some(fit) => {
            let most = (1.0 + LEAST_GAIN) * fit.cost();
            Ok(uniform(most.min(cost_to_beat)).ok().filter(|it| it.cost() <= most).unwrap_or(fit))
        }
    }
}
