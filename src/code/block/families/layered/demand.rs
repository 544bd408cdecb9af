//! What defects can be expected to ask of each layer's mask, without encoding anything.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::{MOST_LAYERS, bases};
use crate::cell::{Defect, LevelRange, Levels};

/// What a bit that is spent on the plane code's search achieves, as a share of what it could.
const EFFICIENCY: f64 = 0.85;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Demand {
    /// Hard equations.
    pub(super) forced: f64,
    /// The free columns at which one more would spare the lower planes just one equation.
    pub(super) search_bits: f64,
}

/// Most significant layer first.
pub(super) type Demands = [Demand; MOST_LAYERS];

/// The expected share of its mask that the fullest layer needs.
pub(in crate::code::block) fn load(
    levels: Levels,
    masks: impl Iterator<Item = usize>,
    defects: &[Defect],
) -> f64 {
    let share = |(demand, mask): (Demand, usize)| demand.forced / (mask as f64).max(0.5);
    of_block(levels, defects).into_iter().zip(masks).map(share).fold(0.0, f64::max)
}

/// The bits of mask that each layer's equations are expected to take, and then those of the search.
pub(in crate::code::block) fn bits_needed(
    levels: Levels,
    defects: &[Defect],
) -> [f64; MOST_LAYERS + 1] {
    let mut bits = [0.0; MOST_LAYERS + 1];
    for (layer, (demand, base)) in
        of_block(levels, defects).into_iter().zip(bases(levels)).enumerate()
    {
        bits[layer] = demand.forced * f64::from(base).log2();
        bits[MOST_LAYERS] += demand.search_bits;
    }
    bits
}

pub(super) fn of_block(levels: Levels, defects: &[Defect]) -> Demands {
    thread_local! {
        static KNOWN: RefCell<(Option<Levels>, FxHashMap<LevelRange, Demands>)> = RefCell::default();
    }
    let mut sums = Demands::default();
    KNOWN.with_borrow_mut(|(known_for, known)| {
        if known_for.replace(levels) != Some(levels) {
            known.clear();
        }
        for alike in defects.chunk_by(|one, other| one.range == other.range) {
            let of_one = known.entry(alike[0].range).or_insert_with_key(|range| {
                let (mut demands, ends) =
                    (Demands::default(), (range.min().into(), range.max().into()));
                add(&bases(levels), levels.is_power_of_two(), ends, 1.0, &mut demands);
                demands
            });
            for (sum, demand) in sums.iter_mut().zip(of_one).take(levels.bit_planes()) {
                sum.forced += alike.len() as f64 * demand.forced;
                sum.search_bits += alike.len() as f64 * demand.search_bits;
            }
        }
    });
    sums
}

/// Adds the demands of a cell that comes to these layers with levels `min..=max`, by that chance.
fn add(bases: &[u32], searches: bool, (min, max): (u32, u32), chance: f64, demands: &mut [Demand]) {
    let span: u32 = bases.iter().product();
    if max - min == span - 1 {
        return;
    }
    let (step, (own, lower)) = (span / bases[0], demands.split_at_mut(1));
    let (lowest, highest) = (min / step, max / step);
    let mut descend = |ends, share: f64| add(&bases[1..], searches, ends, chance * share, lower);
    let (under_lowest, under_highest) = ((min % step, step - 1), (0, max % step));
    let (at_lowest, at_highest) = (f64::from(step - min % step), f64::from(max % step + 1));
    if highest - lowest + 1 < bases[0] {
        // The cell is held to the digit that leaves it the most levels.
        own[0].forced += chance;
        match highest - lowest {
            0 => descend((min % step, max % step), 1.0),
            1 => descend(if at_lowest >= at_highest { under_lowest } else { under_highest }, 1.0),
            _ => {}
        }
    } else if searches {
        // A perfect search would make every level of the range equally likely.
        let odds = (at_highest / at_lowest).powf(EFFICIENCY);
        let (zero, one) = (1.0 / (1.0 + odds), odds / (1.0 + odds));
        own[0].search_bits += chance * (1.0 + zero * zero.log2() + one * one.log2()) / EFFICIENCY;
        descend(under_lowest, zero);
        descend(under_highest, one);
    } else {
        descend(under_lowest, 1.0 / f64::from(bases[0]));
        descend(under_highest, 1.0 / f64::from(bases[0]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::levels;

    #[test]
    fn demands_are_the_chances_of_a_forced_digit() {
        let of = |count, range| of_block(levels(count), &[Defect { cell: 0, range }]);
        let forced = |count, range| of(count, range).map(|it| it.forced);
        let floor = |level, count| LevelRange::floor(level, levels(count));
        assert_eq!(forced(6, floor(3, 6))[..2], [1.0, 0.0]);
        assert_eq!(forced(6, floor(1, 6))[..2], [0.0, 1.0 / 3.0]);
        assert_eq!(forced(6, LevelRange::stuck(2))[..2], [1.0, 1.0]);
        // With the search, a floor of 1 costs between the limit and the half bit of chance.
        let [top, low, ..] = of(4, floor(1, 4));
        assert!(top.forced == 0.0 && (0.415..0.45).contains(&(top.search_bits + low.forced)));
    }
}
