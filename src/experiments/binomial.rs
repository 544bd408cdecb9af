//! The binomial distribution, and the exact 95% interval of Clopper and Pearson for its rate.

const TAIL: f64 = 0.025;

/// The rates that would give this many failures, or a more extreme number, with 2.5% or more.
pub(super) fn clopper_pearson(failed: u64, trials: u64) -> (f64, f64) {
    let low = if failed == 0 { 0.0 } else { rate_at(1.0 - TAIL, failed - 1, trials) };
    (low, if failed == trials { 1.0 } else { rate_at(TAIL, failed, trials) })
}

/// The rate at which at most `most` failures have this chance.
fn rate_at(chance: f64, most: u64, trials: u64) -> f64 {
    let (mut low, mut high) = (0.0, 1.0);
    while high - low > 1e-12 * high {
        let middle = f64::midpoint(low, high);
        *if at_most(most, trials, middle) > chance { &mut low } else { &mut high } = middle;
    }
    f64::midpoint(low, high)
}

/// The binomial distribution function, for a rate above 0 and below 1. The terms are taken
/// relative to the largest, outwards until they vanish, so that no factorial is needed.
pub(super) fn at_most(most: u64, trials: u64, rate: f64) -> f64 {
    const NEGLIGIBLE: f64 = 1e-18;
    let mode = (((trials + 1) as f64 * rate) as u64).min(trials);
    let to_next = |count: u64| (trials - count) as f64 / (count + 1) as f64 * rate / (1.0 - rate);
    let upwards = std::iter::successors(Some((mode, 1.0)), |&(count, term)| {
        (count < trials && term > NEGLIGIBLE).then(|| (count + 1, term * to_next(count)))
    });
    let downwards = std::iter::successors(Some((mode, 1.0)), |&(count, term)| {
        (count > 0 && term > NEGLIGIBLE).then(|| (count - 1, term / to_next(count - 1)))
    });
    let (mut within, mut all) = (0.0, 0.0);
    for (count, term) in upwards.chain(downwards.skip(1)) {
        within += if count <= most { term } else { 0.0 };
        all += term;
    }
    within / all
}

/// The chance of more than `most`, which stays exact where it is too small to take from 1.
pub(super) fn beyond(most: u64, trials: u64, rate: f64) -> f64 {
    if most >= trials || rate <= 0.0 || rate >= 1.0 {
        return f64::from(u8::from(most < trials && rate >= 1.0));
    } else if most as f64 <= trials as f64 * rate {
        return 1.0 - at_most(most, trials, rate);
    }
    let to_next = |count: u64| (trials - count) as f64 / (count + 1) as f64 * rate / (1.0 - rate);
    let first =
        trials as f64 * (-rate).ln_1p() + (0..=most).map(|it| to_next(it).ln()).sum::<f64>();
    let terms = std::iter::successors(Some((most + 1, 1.0)), |&(count, term)| {
        (count < trials && term > 1e-18).then(|| (count + 1, term * to_next(count)))
    });
    first.exp() * terms.map(|it| it.1).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_the_closed_forms_and_the_textbook_interval() {
        let is_near = |found: f64, expected: f64| (found / expected - 1.0).abs() < 1e-6;
        for trials in [1, 10, 1000, 1_000_000_000] {
            let root = |chance: f64| chance.ln() / trials as f64;
            let (low, high) = clopper_pearson(0, trials);
            assert!(low == 0.0 && is_near(high, -root(TAIL).exp_m1()), "{trials}");
            assert!(is_near(clopper_pearson(1, trials).0, -root(1.0 - TAIL).exp_m1()), "{trials}");
            let (low, high) = clopper_pearson(trials, trials);
            assert!(is_near(low, root(TAIL).exp()) && high == 1.0, "{trials}");
        }
        assert!(is_near(beyond(1, 3, 1e-9), 3e-18) && is_near(beyond(7, 10, 0.5), 56.0 / 1024.0));
        let (low, high) = clopper_pearson(5, 10);
        assert!(is_near(low, 0.187_086_03) && is_near(high, 0.812_913_97));
    }
}
