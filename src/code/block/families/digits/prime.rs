//! Arithmetic modulo a prime below 256, in a form that vectorises.

use crate::base::seeded::Generator;
use crate::code::paper::field::Field;

#[derive(Clone, Copy)]
pub(super) struct Prime {
    value: u16,
    reciprocal: u16,
    field: &'static Field,
}

impl Prime {
    pub(super) fn new(value: u32) -> Self {
        let field = Field::of(value).expect("a prime up to 256 has a field");
        Self { value: value as u16, reciprocal: u16::MAX / value as u16, field }
    }

    #[inline(always)]
    pub(super) const fn value(self) -> u16 {
        self.value
    }

    /// Barrett's reduction: the quotient is at most one too small.
    #[inline(always)]
    pub(super) fn reduce(self, number: u16) -> u16 {
        let quotient = ((u32::from(number) * u32::from(self.reciprocal)) >> 16) as u16;
        let rest = number.wrapping_sub(quotient.wrapping_mul(self.value));
        rest.min(rest.wrapping_sub(self.value))
    }

    /// The quotient and the remainder.
    #[inline(always)]
    pub(super) fn divide(self, number: u16) -> (u16, u16) {
        let quotient = ((u32::from(number) * u32::from(self.reciprocal)) >> 16) as u16;
        let rest = number.wrapping_sub(quotient.wrapping_mul(self.value));
        let too_small = u16::from(rest as i16 >= self.value as i16);
        (quotient.wrapping_add(too_small), rest.min(rest.wrapping_sub(self.value)))
    }

    /// Of two digits.
    #[inline(always)]
    pub(super) fn subtract(self, one: u8, other: u8) -> u8 {
        one.wrapping_sub(other).wrapping_add(if one < other { self.value as u8 } else { 0 })
    }

    /// Of two digits.
    #[inline(always)]
    pub(super) fn add(self, one: u8, other: u8) -> u8 {
        self.subtract(one, (self.value as u8).wrapping_sub(other))
    }

    /// Minus one over `digit`, which is not zero.
    #[inline(always)]
    pub(super) fn negated_inverse(self, digit: u16) -> u16 {
        self.value - u16::from(self.field.inverse(digit as u8))
    }

    #[inline(always)]
    pub(super) fn draw(self, random: &mut Generator) -> u8 {
        random.below(self.value.into()) as u8
    }
}
