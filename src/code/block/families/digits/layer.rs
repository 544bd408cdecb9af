//! One layer of the digit code: one digit of every cell.

use super::matrix::Matrix;
use super::pattern;
use super::prime::Prime;
use super::solver::Solver;
use super::spelling::Spelling;
use crate::base::seeded::Generator;
use crate::cell::LevelRange;
use crate::code::CannotMask;
use crate::code::block::families::layered::{MaskLayout, Shuffle};

pub(super) struct Layer {
    pub(super) prime: Prime,
    /// What a 1 in this digit adds to the level.
    pub(super) step: u8,
    /// One more than a number below 512, times this, has the quotient by the step in its top half.
    reciprocal: u16,
    pub(super) body_digits: usize,
    pub(super) mask_digits: usize,
    pub(super) spelling: Spelling,
    pub(super) matrix: Matrix,
    /// Of all cells, if the code is interleaved.
    pub(super) shuffle: Option<Shuffle>,
}

#[derive(Default)]
pub(super) struct Scratch {
    solver: Solver,
    pattern: pattern::Scratch,
    other_order: Vec<u8>,
}

impl Layer {
    /// `bases` are this layer's and those of the lower ones.
    pub(super) fn new(number: usize, bases: &[u32], layout: &MaskLayout) -> Self {
        let (prime, mask, cells) =
            (Prime::new(bases[0]), layout.masks[number], layout.cells as usize);
        let body_digits = cells - mask.digits as usize;
        let step = bases[1..].iter().product::<u32>() as u8;
        Self {
            prime,
            step,
            reciprocal: u16::MAX / u16::from(step),
            body_digits,
            mask_digits: mask.digits as usize,
            spelling: Spelling::new(prime, body_digits),
            matrix: Matrix::new(number, prime, mask, body_digits),
            shuffle: layout.interleaved.then(|| Shuffle::new(number, 0, cells)),
        }
    }

    #[inline(always)]
    fn steps_in(&self) -> impl Fn(u16) -> u16 + use<> {
        let reciprocal = u32::from(self.reciprocal);
        #[inline(always)]
        move |number| ((u32::from(number.wrapping_add(1)) * reciprocal) >> 16) as u16
    }

    /// The digit that a cell is held to, if its higher ones make the level `settled`.
    #[inline(always)]
    pub(super) fn target(
        &self,
        range: LevelRange,
        settled: u8,
        random: &mut Generator,
    ) -> Option<u8> {
        let (step, base, steps_in) = (u16::from(self.step), self.prime.value(), self.steps_in());
        let min = u16::from(range.min().saturating_sub(settled));
        let max = u16::from(range.max() - settled).min(step * base - 1);
        let (lowest, highest) = (steps_in(min), steps_in(max));
        if highest - lowest + 1 == base {
            return None;
        }
        // Any digit that leaves all lower ones free will do, and a choice helps a further draw.
        let (first_whole, past_whole) = (steps_in(min + step - 1), steps_in(max + 1));
        Some(if first_whole < past_whole {
            first_whole + random.below((past_whole - first_whole).into()) as u16
        } else if (lowest + 1) * step - min > max - highest * step {
            lowest
        } else {
            highest
        } as u8)
    }

    /// Turns the body at the start of `digits` into the layer as stored, with each target's digit.
    #[inline(always)]
    pub(super) fn mask(
        &self,
        targets: &mut [(u32, u8)],
        random: &mut Generator,
        scratch: &mut Scratch,
        digits: &mut [u8],
    ) -> Result<(), CannotMask> {
        if let Some(shuffle) = &self.shuffle {
            targets.iter_mut().for_each(|(cell, _)| *cell = shuffle.origin(*cell as usize) as u32);
        }
        let (body, mask) = digits.split_at_mut(self.body_digits);
        let (solver, code) = (&mut scratch.solver, (self.prime, &self.matrix));
        match self.matrix.band() {
            32 => solver.solve::<32>(code, targets, random, (body, mask)),
            64 => solver.solve::<64>(code, targets, random, (body, mask)),
            128 => solver.solve::<128>(code, targets, random, (body, mask)),
            _ => solver.solve::<256>(code, targets, random, (body, mask)),
        }?;
        self.matrix.add_mask(mask, false, &mut scratch.pattern, body);
        if let Some(shuffle) = &self.shuffle {
            digits.clone_into(&mut scratch.other_order);
            digits
                .iter_mut()
                .zip(shuffle.origins())
                .for_each(|(it, origin)| *it = scratch.other_order[origin]);
        }
        Ok(())
    }

    /// Takes this layer's digit out of each level, whose higher ones have been taken. A level of q
    /// or more gives digits like any other.
    #[inline(always)]
    pub(super) fn take_digits(&self, levels: &mut [u8], digits: &mut [u8]) {
        let (top, step, steps_in) = ((self.prime.value() - 1) as u8, self.step, self.steps_in());
        if step == 1 {
            return digits
                .iter_mut()
                .zip(levels)
                .for_each(|(digit, level)| *digit = top.min(*level));
        }
        for (digit, level) in digits.iter_mut().zip(levels) {
            let own = top.min(steps_in((*level).into()) as u8);
            (*digit, *level) = (own, level.wrapping_sub(own.wrapping_mul(step)));
        }
    }

    /// Turns the layer as stored into its body, and what follows that into anything.
    #[inline(always)]
    pub(super) fn unmask(&self, scratch: &mut Scratch, digits: &mut [u8]) {
        if let Some(shuffle) = &self.shuffle {
            digits.clone_into(&mut scratch.other_order);
            scratch
                .other_order
                .iter()
                .zip(shuffle.origins())
                .for_each(|(&it, origin)| digits[origin] = it);
        }
        let (body, mask) = digits.split_at_mut(self.body_digits);
        self.matrix.add_mask(mask, true, &mut scratch.pattern, body);
    }
}
