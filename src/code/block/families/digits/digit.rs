//! One digit of a level, and what a defective cell leaves of it.

use super::modulus::Modulus;
use crate::cell::{Defect, LevelRange};

#[derive(Clone, Copy)]
pub(super) struct Digit {
    pub(super) modulus: Modulus,
    /// What a 1 in this digit adds to the level.
    pub(super) step: u8,
    /// One more than a number below 512, times this, has the quotient by the step in its top half.
    reciprocal: u16,
    /// The logarithm of the modulus.
    nats: f32,
}

/// Neighbouring values of a digit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Values {
    pub(super) first: u8,
    pub(super) count: u8,
}

/// What a cell asks of a digit that is not free.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Constraint {
    pub(super) allowed: Values,
    /// Those of the allowed values that leave the lower digits the most.
    pub(super) best: Values,
}

impl Digit {
    /// The digits with these bases, most significant first.
    pub(super) fn all(bases: &[u32]) -> Vec<Self> {
        let digit = |number: usize| {
            let step = bases[number + 1..].iter().product::<u32>() as u8;
            let (modulus, nats) = (Modulus::new(bases[number]), (bases[number] as f32).ln());
            Self { modulus, step, reciprocal: u16::MAX / u16::from(step), nats }
        };
        (0..bases.len()).map(digit).collect()
    }

    pub(super) fn nats(self) -> f32 {
        self.nats
    }

    #[inline(always)]
    fn steps_in(self, number: u16) -> u16 {
        ((u32::from(number.wrapping_add(1)) * u32::from(self.reciprocal)) >> 16) as u16
    }

    /// What a cell asks, if its higher digits make the level `settled`.
    #[inline(always)]
    pub(super) fn constraint(self, range: LevelRange, settled: u8) -> Option<Constraint> {
        let (step, base) = (u16::from(self.step), self.modulus.value());
        let min = u16::from(range.min().saturating_sub(settled));
        let max = u16::from(range.max() - settled).min(step * base - 1);
        let values =
            |first: u16, end: u16| Values { first: first as u8, count: (end - first) as u8 };
        if step == 1 {
            let allowed = values(min, max + 1);
            return (max - min + 1 < base).then_some(Constraint { allowed, best: allowed });
        }
        let (lowest, highest) = (self.steps_in(min), self.steps_in(max));
        if highest - lowest + 1 == base {
            return None;
        }
        let (first_whole, past_whole) = (self.steps_in(min + step - 1), self.steps_in(max + 1));
        let (at_lowest, at_highest) = ((lowest + 1) * step - min, max + 1 - highest * step);
        let (first_best, past_best) = if first_whole < past_whole {
            (first_whole, past_whole)
        } else if at_lowest >= at_highest {
            (lowest, lowest + 1)
        } else {
            (highest, highest + 1)
        };
        // A value that leaves under half of the lower digits' levels costs them more than it saves.
        let first = if 2 * at_lowest < step { first_best } else { lowest };
        let end = if 2 * at_highest < step { past_best } else { highest + 1 };
        Some(Constraint { allowed: values(first, end), best: values(first_best, past_best) })
    }

    /// Takes this digit out of each level, whose higher ones have been taken. A level of q or more
    /// gives digits like any other.
    #[inline(always)]
    pub(super) fn take(self, levels: &mut [u8], digits: &mut [u8]) {
        let (top, step) = ((self.modulus.value() - 1) as u8, self.step);
        if step == 1 {
            return digits
                .iter_mut()
                .zip(levels)
                .for_each(|(digit, level)| *digit = top.min(*level));
        }
        for (digit, level) in digits.iter_mut().zip(levels) {
            let own = top.min(self.steps_in((*level).into()) as u8);
            (*digit, *level) = (own, level.wrapping_sub(own.wrapping_mul(step)));
        }
    }
}

/// Adds to each layer's sum the columns that these defects can be expected to take of its mask.
pub(super) fn add_demands(digits: &[Digit], defects: &[Defect], sums: &mut [f32]) {
    for alike in defects.chunk_by(|one, other| one.range == other.range) {
        add_demand(digits, (alike[0].range, 0), alike.len() as f32, sums);
    }
}

fn add_demand(digits: &[Digit], (range, settled): (LevelRange, u8), cells: f32, sums: &mut [f32]) {
    let (digit, base) = (digits[0], digits[0].modulus.value() as u8);
    let free = Values { first: 0, count: base };
    let Values { first, count } = digit.constraint(range, settled).map_or(free, |it| it.allowed);
    // An equation takes one column. The search takes what keeps its work bounded: the cutoff rate.
    let searched = (f32::from(base) / f32::from(count) - 1.0) / digit.nats;
    sums[0] += cells * searched.min(1.0);
    // The values between the two ends leave the lower digits free.
    let ends = [first, first + (count - 1)];
    for value in ends.into_iter().take(count.into()).filter(|_| digits.len() > 1) {
        let level = settled + value * digit.step;
        if range.min() > level || range.max() < level + (digit.step - 1) {
            add_demand(&digits[1..], (range, level), cells / f32::from(count), &mut sums[1..]);
        }
    }
}
