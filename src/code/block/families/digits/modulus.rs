//! Arithmetic modulo a number below 256, in a form that vectorises.

use crate::base::seeded::Generator;

#[derive(Clone, Copy)]
pub(super) struct Modulus {
    value: u16,
    reciprocal: u16,
}

impl Modulus {
    pub(super) fn new(value: u32) -> Self {
        Self { value: value as u16, reciprocal: u16::MAX / value as u16 }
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

    #[inline(always)]
    pub(super) fn draw(self, random: &mut Generator) -> u8 {
        random.below(self.value.into()) as u8
    }
}
