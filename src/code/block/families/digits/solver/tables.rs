//! What the solver looks up about a layer's modulus and matrix.

use crate::code::block::families::digits::matrix::Matrix;

/// Sets of digits have a bit for each, in one word or in this many.
pub(super) const WIDE_SET: usize = 4;

/// There are to be so many times as many candidates as the search needs.
const SURPLUS: f32 = 1000.0;

/// A digit is a unit times a divisor of the modulus.
#[derive(Clone, Copy)]
pub(super) struct Factors {
    pub(super) divisor: u8,
    /// The inverse of that unit.
    pub(super) inverse: u8,
    /// The modulus over the divisor has so many prime factors: the rank that a pivot adds.
    pub(super) rank: u8,
}

pub(in crate::code::block::families::digits) struct Tables {
    /// For each digit. Zero has the modulus as its divisor.
    pub(super) factors: Vec<Factors>,
    /// For each count of allowed values, how many tries it takes to meet one.
    pub(super) odds: Vec<f32>,
    /// For each count of waiting equations, the candidates that the search can count on. The digits
    /// of a window tell them apart, and each equation takes one of those. So do some that have
    /// settled above, where rows end short of their windows.
    pub(super) supply: Vec<f32>,
    /// Sets such that the digits from a on and before b, round the modulus, are set a XOR set b.
    pub(super) steps: Vec<u64>,
    /// For each segment, its coefficients after the first: four to a word, the first highest. Then
    /// zeros, for the mask's own cells.
    pub(super) tails: Vec<u64>,
}

impl Tables {
    pub(in crate::code::block::families::digits) fn new(matrix: &Matrix) -> Self {
        let base = usize::from(matrix.modulus.value());
        let words = if base <= 64 { 1 } else { WIDE_SET };
        let below = |end: usize, word: usize| match end.saturating_sub(64 * word) {
            bits @ ..64 => (1 << bits) - 1,
            _ => u64::MAX,
        };
        let step = |end: usize, word| match end.checked_sub(base) {
            Some(again) => below(base, word) ^ below(again, word),
            None => below(end, word),
        };
        let supply = |digits: usize| ((base as f32).powi(digits as i32) / SURPLUS).max(1.0);
        let mut tails = Vec::with_capacity((matrix.segments.len() + 1) * matrix.band() / 4);
        for segment in 0..matrix.segments.len() {
            let fours = matrix.coefficients(segment)[1..].chunks(4);
            let packed = |four: &[u16]| {
                four.iter()
                    .zip([48, 32, 16, 0])
                    .map(|(&it, shift)| u64::from(it) << shift)
                    .sum::<u64>()
            };
            tails.extend(fours.map(packed));
        }
        tails.resize(tails.len() + matrix.band() / 4, 0);
        Self {
            factors: factors(base),
            odds: (0..base).map(|count| base as f32 / count as f32).collect(),
            supply: (0..matrix.band())
                .map(|waiting| supply((matrix.band() - 1).saturating_sub(waiting * 3 / 2)))
                .collect(),
            steps: (0..2 * base * words).map(|at| step(at / words, at % words)).collect(),
            tails,
        }
    }
}

fn factors(base: usize) -> Vec<Factors> {
    let divisors: Vec<usize> = (1..=base).filter(|&it| base.is_multiple_of(it)).collect();
    let divisor_of =
        |digit: usize| *divisors.iter().rfind(|&&it| digit.is_multiple_of(it)).unwrap_or(&1);
    let rank_of = |mut rest: usize| {
        let mut rank = 0;
        while let Some(prime) = divisors[1..].iter().find(|&&it| rest.is_multiple_of(it)) {
            (rest, rank) = (rest / prime, rank + 1);
        }
        rank
    };
    let mut factors = vec![Factors { divisor: base as u8, inverse: 1, rank: 0 }; base];
    let ranks: Vec<u8> = divisors.iter().map(|it| rank_of(base / it)).collect();
    for unit in (1..base).filter(|&it| divisor_of(it) == 1) {
        let inverse = inverse(unit as i32, base as i32) as u8;
        for (&divisor, &rank) in divisors.iter().zip(&ranks).filter(|it| *it.0 < base) {
            factors[divisor * unit % base] = Factors { divisor: divisor as u8, inverse, rank };
        }
    }
    factors
}

/// By Euclid's algorithm.
fn inverse(unit: i32, base: i32) -> i32 {
    let (mut larger, mut smaller) = ((base, 0), (unit, 1));
    while smaller.0 > 1 {
        let times = larger.0 / smaller.0;
        (larger, smaller) = (smaller, (larger.0 - times * smaller.0, larger.1 - times * smaller.1));
    }
    smaller.1.rem_euclid(base)
}
