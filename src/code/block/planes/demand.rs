//! What defects can be expected to ask of each plane's mask, without encoding anything.

use rustc_hash::FxHashMap;

use super::MOST_PLANES;
use crate::cell::{Defect, LevelRange, Levels};

/// What a bit that is spent on the search achieves, as a share of what a perfect one would.
const EFFICIENCY: f64 = 0.85;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Demand {
    /// Hard equations, if the planes above have searched.
    pub(super) forced: f64,
    /// The free columns at which one more would spare the lower planes just one equation.
    pub(super) search_bits: f64,
}

/// Most significant plane first.
pub(super) type Demands = [Demand; MOST_PLANES];

pub(super) fn total_bits(demands: &Demands) -> f64 {
    demands.iter().map(|it| it.forced + it.search_bits).sum()
}

/// Remembers the demands of each range that it has met.
#[derive(Default)]
pub(super) struct Model(FxHashMap<(LevelRange, Levels), Demands>);

impl Model {
    pub(super) fn of_block(&mut self, levels: Levels, defects: &[Defect]) -> Demands {
        let planes = levels.bit_planes();
        let mut sums = Demands::default();
        for alike in defects.chunk_by(|one, other| one.range == other.range) {
            let of_one = self.0.entry((alike[0].range, levels)).or_insert_with_key(|(range, _)| {
                let mut demands = Demands::default();
                add(range.min().into(), range.max().into(), 1.0, &mut demands[..planes]);
                demands
            });
            for (sum, demand) in sums.iter_mut().zip(&of_one[..planes]) {
                sum.forced += alike.len() as f64 * demand.forced;
                sum.search_bits += alike.len() as f64 * demand.search_bits;
            }
        }
        sums
    }
}

/// Adds the demands of a cell that comes to these planes with levels `min..=max`, by that chance.
fn add(min: u32, max: u32, chance: f64, demands: &mut [Demand]) {
    let Some((own, lower)) = demands.split_first_mut() else { return };
    let half = 1 << lower.len();
    if max < half || min >= half {
        own.forced += chance;
        add(min % half, max % half, chance, lower);
    } else if max - min < 2 * half - 1 {
        // A perfect search would make every level of the range equally likely.
        let odds = (f64::from(max + 1 - half) / f64::from(half - min)).powf(EFFICIENCY);
        let (zero, one) = (1.0 / (1.0 + odds), odds / (1.0 + odds));
        own.search_bits += chance * (1.0 + zero * zero.log2() + one * one.log2()) / EFFICIENCY;
        add(min, half - 1, chance * zero, lower);
        add(0, max - half, chance * one, lower);
    }
}
