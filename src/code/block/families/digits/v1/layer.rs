//! One layer of the digit code: a banded matrix over GF(p), and its solver.
//!
//! Message digit i gets the product of [`BAND`] fixed coefficients with as many neighbouring
//! digits of the mask. Neighbouring cells take bands far apart, which spreads clusters.

use crate::base::seeded::{Fixed, GOLDEN, Generator, scale};
use crate::code::CannotMask;
use crate::code::block::bits::radix::Radix;
use crate::code::paper::field::Field;

pub(super) const BAND: usize = 32;

/// Bands are aimed this far past each end of the mask and stop there, so that the ends fill up.
const OVERHANG: u64 = 8;

type Band = [i16; BAND];

/// An equation on the mask digits from some column on. The first coefficient of a pivot is 1.
#[derive(Clone, Copy)]
struct Equation {
    coefficients: Band,
    side: u32,
}

pub(super) struct Layer {
    pub(super) mask_digits: usize,
    pub(super) radix: Radix,
    prime: u32,
    /// Multiplying by this and dropping 40 bits divides any sum that occurs by the prime.
    reciprocal: u64,
    field: &'static Field,
    /// Message digit i takes its coefficients from entry i on.
    coefficients: Vec<i16>,
    /// For each message digit, the first mask digit of its band.
    starts: Vec<u32>,
}

impl Layer {
    pub(super) fn new(index: usize, prime: u32, cells: usize, mask_digits: usize) -> Self {
        let mut random = Generator::fixed(Fixed::DigitMatrix, index as u64);
        let message_digits = cells - mask_digits;
        let coefficient = |_| random.below(prime.into()) as i16;
        let last_start = (mask_digits - BAND) as u64;
        let start = |digit: usize| {
            let aimed = scale((digit as u64).wrapping_mul(GOLDEN), last_start + 1 + 2 * OVERHANG);
            aimed.saturating_sub(OVERHANG).min(last_start) as u32
        };
        Self {
            mask_digits,
            radix: Radix::new(prime),
            prime,
            reciprocal: (1 << 40) / u64::from(prime) + 1,
            field: Field::of(prime).expect("a prime up to 256 has a field"),
            coefficients: (0..message_digits + BAND).map(coefficient).collect(),
            starts: (0..message_digits).map(start).collect(),
        }
    }

    #[inline]
    fn reduce(&self, sum: u32) -> u32 {
        sum - ((u64::from(sum) * self.reciprocal) >> 40) as u32 * self.prime
    }

    /// Fills `stored` with a mask and the masked message, such that each target cell has its digit.
    pub(super) fn encode(
        &self,
        message: &[u8],
        targets: &[(usize, u8)],
        random: &mut Generator,
        stored: &mut [u8],
    ) -> Result<(), CannotMask> {
        if targets.len() > self.mask_digits + BAND / 2 {
            return Err(CannotMask);
        }
        let mut pivots = vec![None; self.mask_digits];
        for &(cell, digit) in targets {
            let mut equation = Equation { coefficients: [0; BAND], side: digit.into() };
            let start = if let Some(index) = cell.checked_sub(self.mask_digits) {
                equation.coefficients = *band(&self.coefficients, index);
                equation.side = self.reduce(equation.side + self.prime - u32::from(message[index]));
                self.starts[index] as usize
            } else {
                equation.coefficients[0] = 1;
                cell
            };
            self.add(&mut pivots, start, equation)?;
        }
        let mut mask = vec![0; self.mask_digits + BAND];
        for (column, pivot) in pivots.iter().enumerate().rev() {
            mask[column] = pivot.as_ref().map_or(random.below(self.prime.into()) as u32, |pivot| {
                let others = self.reduce(product(&pivot.coefficients, band(&mask, column)));
                self.reduce(pivot.side + self.prime - others)
            }) as i16;
        }
        let (head, body) = stored.split_at_mut(self.mask_digits);
        head.iter_mut().zip(&mask).for_each(|(stored, &digit)| *stored = digit as u8);
        body.copy_from_slice(message);
        self.add_pattern(&mask, body);
        Ok(())
    }

    /// Takes the mask off in place, and gives the message digits.
    pub(super) fn unmask<'a>(&self, stored: &'a mut [u8]) -> &'a [u8] {
        let (head, body) = stored.split_at_mut(self.mask_digits);
        let negated: Vec<i16> = head.iter().map(|&it| self.prime as i16 - i16::from(it)).collect();
        self.add_pattern(&negated, body);
        body
    }

    fn add_pattern(&self, mask: &[i16], body: &mut [u8]) {
        for (index, (digit, &start)) in body.iter_mut().zip(&self.starts).enumerate() {
            let pattern = product(band(&self.coefficients, index), band(mask, start as usize));
            *digit = self.reduce(u32::from(*digit) + pattern) as u8;
        }
    }

    /// Reduces the equation until it starts in a column that has no pivot yet.
    fn add(
        &self,
        pivots: &mut [Option<Equation>],
        mut column: usize,
        mut equation: Equation,
    ) -> Result<(), CannotMask> {
        while let Some(zeros) = equation.coefficients.iter().position(|&it| it != 0) {
            column += zeros;
            equation.coefficients.rotate_left(zeros);
            let leading = equation.coefficients[0] as u32;
            let Some(pivot) = &pivots[column] else {
                let zero = Equation { coefficients: [0; BAND], side: 0 };
                pivots[column] =
                    Some(self.combine(&zero, self.field.inverse(leading as u8).into(), &equation));
                return Ok(());
            };
            equation = self.combine(&equation, self.prime - leading, pivot);
        }
        if equation.side == 0 { Ok(()) } else { Err(CannotMask) }
    }

    /// `one` plus `factor` times `other`.
    fn combine(&self, one: &Equation, factor: u32, other: &Equation) -> Equation {
        let sum = |one: u32, other: u32| self.reduce(one + factor * other);
        let coefficient =
            |at: usize| sum(one.coefficients[at] as u32, other.coefficients[at] as u32);
        Equation {
            coefficients: std::array::from_fn(|at| coefficient(at) as i16),
            side: sum(one.side, other.side),
        }
    }
}

#[inline]
fn band(digits: &[i16], start: usize) -> &Band {
    digits[start..].first_chunk().expect("a band ends inside its table")
}

#[inline]
fn product(one: &Band, other: &Band) -> u32 {
    let term = |(&one, &other): (&i16, &i16)| i32::from(one).wrapping_mul(other.into());
    one.iter().zip(other).map(term).fold(0, i32::wrapping_add) as u32
}
