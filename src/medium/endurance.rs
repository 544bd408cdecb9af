//! Which cells of a block have worn out after a number of writes.
//!
//! Lifetimes are independent and Weibull with shape 5, so their standard deviation is 23% of the
//! mean. Drawing one for each cell would cost as much as the block is long. Instead, blows fall on
//! random cells as a Poisson process in the cumulative hazard, and a cell dies at its first: that
//! gives the same lifetimes at a cost that follows the deaths.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::base::seeded::Generator;
use crate::cell::Defect;
use crate::defects::{DefectMap, Gaps};

/// Gamma(1 + 1/5), the mean lifetime over the Weibull scale, in units of 2^-32.
const MEAN_OVER_SCALE: u128 = 3_943_504_721;
/// At one and a half times the scale, all but one cell in 2000 are dead; none die later.
const OLDEST: u128 = 3 << 31;
/// The process is drawn in discrete time, with this many ticks for each expected blow.
const TICKS_PER_BLOW: u64 = 64;

static GAPS: LazyLock<Gaps> = LazyLock::new(|| Gaps::new(u64::MAX / TICKS_PER_BLOW + 1));

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Endurance {
    pub(crate) mean_writes: u32,
    pub(crate) seed: u64,
}

impl Endurance {
    /// The share of the cells that is expected to be worn after this many writes.
    pub(crate) fn worn_share(self, writes: u32) -> f64 {
        let scale = f64::from(self.mean_writes) * 2f64.powi(32) / MEAN_OVER_SCALE as f64;
        -(-(f64::from(writes) / scale).powi(5)).exp_m1()
    }

    /// The worn cells, sorted, with defects like those of `kinds`.
    pub(super) fn worn_cells(
        self,
        block: u64,
        cells: u32,
        writes: u32,
        kinds: &DefectMap,
    ) -> Vec<Defect> {
        let age = (u128::from(writes) * MEAN_OVER_SCALE / u128::from(self.mean_writes)).min(OLDEST);
        let hazard = (0..4).fold(age, |power, _| (power * age) >> 32);
        let ticks = ((hazard * u128::from(cells) * u128::from(TICKS_PER_BLOW)) >> 32) as u64;
        let mut random = Generator::stream(!self.seed, block);
        let (mut worn, mut tick) = (Vec::new(), GAPS.gap(random.word()));
        while tick < ticks {
            let cell = random.below(cells.into()) as u32;
            worn.push(Defect { cell, range: kinds.draw_range(&mut random) });
            tick += 1 + GAPS.gap(random.word());
        }
        worn.sort_by_key(|defect| defect.cell);
        worn.dedup_by_key(|defect| defect.cell);
        worn
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::defects::{DefectKind, Recipe};

    #[test]
    fn lifetimes_have_the_mean_asked_for_and_no_cell_recovers() {
        let endurance = Endurance { mean_writes: 100, seed: crate::testing::seed(30) };
        let kinds = Recipe::new(0.0, DefectKind::Mixed);
        let kinds = crate::testing::generated_map(8, kinds);
        let (mut earlier, mut writes_survived) = (Vec::new(), 0);
        for writes in 1..=165 {
            let worn = endurance.worn_cells(3, 4000, writes, &kinds);
            let find = |old: &Defect| {
                worn.binary_search_by_key(&old.cell, |it| it.cell).map(|at| worn[at])
            };
            assert!(earlier.iter().all(|old| find(old) == Ok(*old)));
            writes_survived += 4000 - worn.len();
            earlier = worn;
        }
        assert!((98.0..101.0).contains(&(writes_survived as f64 / 4000.0)), "{writes_survived}");
    }
}
