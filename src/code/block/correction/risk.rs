//! The chance that drift leaves a block with more errors than its code corrects.
//!
//! It is a bound from above. A cell that moves by the chance p is taken to move a Poisson number
//! of times, with the mean -ln(1 - p), which is never less often. A cell that may favour some
//! levels is taken to hold the worst. The errors of a block then have a compound Poisson
//! distribution, which Panjer's recursion gives exactly.

use super::labels::{body_label, tail_label, tail_planes};
use crate::cell::Levels;
use crate::cell::drift::DriftModel;

/// One move makes at most so many errors.
const MOST_WEIGHT: usize = 8;
/// With more errors than this on average, every code loses the block.
const HOPELESS_MEAN: f64 = 20_000.0;
/// The logarithm of a chance that is as good as none.
const NEGLIGIBLE: f64 = -700.0;

/// A figure for the moves that make 1 error, one for those that make 2, and so on.
type ByWeight = [f64; MOST_WEIGHT];

/// A block's cells, by what is known of their levels.
#[derive(Clone, Copy, Debug)]
pub(in crate::code::block) struct Population {
    pub(in crate::code::block) body: usize,
    pub(in crate::code::block) tail: usize,
    /// So many of both together may favour some levels. The others hold scrambled data.
    pub(in crate::code::block) uneven: usize,
}

/// How often one cell of each kind moves.
pub(in crate::code::block) struct Exposure {
    body: ByWeight,
    tail: ByWeight,
    uneven: ByWeight,
}

impl Exposure {
    /// For a code to which each wrong cell is one error.
    pub(in crate::code::block) fn in_cells(drift: &DriftModel, levels: Levels) -> Self {
        Self::new(drift, levels, [&|_, _| 1, &|_, _| 1])
    }

    /// For a code to which each wrong bit of a label is one.
    pub(in crate::code::block) fn in_bits(drift: &DriftModel, levels: Levels) -> Self {
        let of_body = |held, read| (body_label(held) ^ body_label(read)).count_ones();
        let of_tail =
            |held, read| (tail_label(held, levels) ^ tail_label(read, levels)).count_ones();
        Self::new(drift, levels, [&of_body, &of_tail])
    }

    fn new(drift: &DriftModel, levels: Levels, weights: [&dyn Fn(u8, u8) -> u32; 2]) -> Self {
        let [of_body, of_tail] = weights;
        let (in_body, in_tail) = (levels.count(), 1_u32 << tail_planes(levels));
        // For each weight, the chance of a move that has at least that.
        let [mut body, mut tail, mut uneven] = [ByWeight::default(); 3];
        let add = |chances: &mut ByWeight, weight: u32, chance: f64| {
            chances[..weight as usize].iter_mut().for_each(|it| *it += chance);
        };
        for held in 0..=levels.top() {
            let mut own = ByWeight::default();
            let on_the_way = heaviest_on_the_way(held, levels, |read| {
                of_body(held, read).max(of_tail(held, read))
            });
            for (read, chance) in drift.moves_from(held, levels) {
                add(&mut body, of_body(held, read), chance / f64::from(in_body));
                if u32::from(held) < in_tail {
                    add(&mut tail, of_tail(held, read), chance / f64::from(in_tail));
                }
                add(&mut own, on_the_way[usize::from(read)], chance);
            }
            uneven.iter_mut().zip(own).for_each(|(worst, own)| *worst = own.max(*worst));
        }
        let [body, tail, uneven] = [body, tail, uneven].map(intensities);
        Self { body, tail, uneven }
    }

    pub(in crate::code::block) fn errors(&self, cells: Population) -> Errors {
        let all = (cells.body + cells.tail) as f64;
        let uneven = (cells.uneven as f64).min(all);
        let [body, tail] = [cells.body, cells.tail].map(|it| it as f64 * (1.0 - uneven / all));
        Errors::new(std::array::from_fn(|at| {
            body * self.body[at] + tail * self.tail[at] + uneven * self.uneven[at]
        }))
    }
}

/// For each level, the highest weight between `held` and it: a defect can stop a move anywhere.
fn heaviest_on_the_way(held: u8, levels: Levels, weight: impl Fn(u8) -> u32) -> Vec<u32> {
    let (mut heaviest, held) = (vec![0; levels.count() as usize], usize::from(held));
    for read in held + 1..heaviest.len() {
        heaviest[read] = heaviest[read - 1].max(weight(read as u8));
    }
    for read in (0..held).rev() {
        heaviest[read] = heaviest[read + 1].max(weight(read as u8));
    }
    heaviest
}

/// From the chances of a move of at least each weight, the mean number of moves of just that.
fn intensities(at_least: ByWeight) -> ByWeight {
    let chance = at_least[0].clamp(f64::MIN_POSITIVE, 1.0 - f64::EPSILON);
    let moves = -(-chance).ln_1p();
    std::array::from_fn(|at| {
        let heavier = at_least.get(at + 1).unwrap_or(&0.0);
        (at_least[at] - heavier).max(0.0) / chance * moves
    })
}

/// The distribution of a block's errors.
pub(in crate::code::block) struct Errors {
    pub(super) mean: f64,
    /// For each number, the chance of more than that. It is empty if the mean is hopeless.
    beyond: Vec<f64>,
}

impl Errors {
    fn new(moves: ByWeight) -> Self {
        let weighted: ByWeight = std::array::from_fn(|at| (at + 1) as f64 * moves[at]);
        let mean = weighted.iter().sum();
        if mean > HOPELESS_MEAN {
            return Self { mean, beyond: Vec::new() };
        }
        // The latest chances, newest first, divided by e^scale so that they stay within range.
        let (mut latest, mut scale) = (ByWeight::default(), -moves.iter().sum::<f64>());
        let mut chances = Vec::new();
        latest[0] = 1.0;
        while scale > NEGLIGIBLE || (chances.len() as f64) < mean {
            let sum: f64 = weighted.iter().zip(latest).map(|(moves, chance)| moves * chance).sum();
            latest.rotate_right(1);
            latest[0] = sum / (chances.len() + 1) as f64;
            chances.push(latest[0] * scale.exp());
            let highest = latest.into_iter().fold(f64::MIN_POSITIVE, f64::max);
            (latest, scale) = (latest.map(|it| it / highest), scale + highest.ln());
        }
        let mut sum = 0.0;
        for chance in chances.iter_mut().rev() {
            sum += *chance;
            *chance = sum.min(1.0);
        }
        Self { mean, beyond: chances }
    }

    pub(in crate::code::block) fn chance_beyond(&self, errors: usize) -> f64 {
        self.beyond.get(errors).copied().unwrap_or(if self.beyond.is_empty() { 1.0 } else { 0.0 })
    }

    /// The least number of errors that is exceeded by no more than this chance.
    pub(super) fn quantile(&self, chance: f64) -> Option<usize> {
        (!self.beyond.is_empty()).then(|| self.beyond.partition_point(|&it| it > chance))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cell::drift::Direction;
    use crate::testing::levels;

    /// The exact chances of 0 to `most` errors, cell by cell.
    fn convolved(of_cell: &[f64], cells: usize, most: usize) -> Vec<f64> {
        let mut chances = vec![0.0; most + 1];
        chances[0] = 1.0;
        for _ in 0..cells {
            for sum in (0..=most).rev() {
                let terms = of_cell.iter().zip(chances[..=sum].iter().rev());
                chances[sum] = terms.map(|(one, other)| one * other).sum();
            }
        }
        chances
    }

    #[test]
    fn the_bound_is_just_above_the_exact_tail() {
        let slips = DriftModel::slips(0.004, Direction::Both).unwrap();
        // Levels 0 and 2 differ in two bits.
        let rows = [[996, 2, 2, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]];
        let jumps = DriftModel::from_matrix(&rows.map(|row| row.map(f64::from))).unwrap();
        for (drift, of_cell) in [(slips, &[0.997, 0.003][..]), (jumps, &[0.999, 0.0005, 0.0005])] {
            let exact = convolved(of_cell, 4000, 120);
            let cells = Population { body: 3500, tail: 500, uneven: 0 };
            let errors = Exposure::in_bits(&drift, levels(4)).errors(cells);
            for corrected in [0, 5, 12, 30, 45] {
                let ratio =
                    errors.chance_beyond(corrected) / exact[corrected + 1..].iter().sum::<f64>();
                assert!((1.0 - 1e-9..1.3).contains(&ratio), "{corrected}: {ratio}");
            }
            let least = errors.quantile(1e-12).unwrap();
            assert!(
                errors.chance_beyond(least) <= 1e-12 && errors.chance_beyond(least - 1) > 1e-12
            );
        }
    }

    #[test]
    fn the_ends_of_the_range_of_rates_give_chances() {
        let beyond = |rate, cells, corrected| {
            let drift = DriftModel::slips(rate, Direction::Down).unwrap();
            let cells = Population { body: cells, tail: 0, uneven: cells };
            Exposure::in_cells(&drift, levels(2)).errors(cells).chance_beyond(corrected)
        };
        assert_eq!([beyond(0.0, 9000, 0), beyond(1.0, 9000, 4096)], [0.0, 1.0]);
        assert!((beyond(1e-20, 1000, 0) / 1e-17 - 1.0).abs() < 1e-9);
        assert!(beyond(0.1, 30_000, 100) > 1.0 - 1e-9 && beyond(0.1, 30_000, 4096) < 1e-50);
    }
}
