//! The large binary fields in which the BCH codes have their roots.

use std::sync::OnceLock;

/// Primitive polynomials of the degrees from [`LEAST_DEGREE`] up to that of the largest block.
const POLYNOMIALS: [u32; 15] = [
    0x211, 0x409, 0x805, 0x1053, 0x201B, 0x4443, 0x8003, 0x1_100B, 0x2_0009, 0x4_0081, 0x8_0027,
    0x10_0009, 0x20_0005, 0x40_0003, 0x80_0021,
];
pub(in crate::code::block) const LEAST_DEGREE: usize = 9;
pub(in crate::code::block) const MOST_DEGREE: usize = LEAST_DEGREE + POLYNOMIALS.len() - 1;

/// The exponents of an element's squares, its own first, in the field of this degree.
pub(super) fn conjugates(degree: usize, exponent: usize) -> impl Iterator<Item = usize> {
    let order = (1 << degree) - 1;
    let first = exponent % order;
    std::iter::successors(Some(first), move |it| Some(2 * it % order).filter(|&it| it != first))
}

/// GF(2^m), by logarithms to the base of a primitive element, alpha.
pub(super) struct Field {
    pub(super) degree: usize,
    powers: Vec<u32>,
    logarithms: Vec<u32>,
    /// Bit k is the trace of alpha^k.
    traces: u32,
}

impl Field {
    /// All codes of one degree share a field, which is made when it is first used.
    pub(super) fn of(degree: usize) -> &'static Self {
        static FIELDS: [OnceLock<Field>; POLYNOMIALS.len()] =
            [const { OnceLock::new() }; POLYNOMIALS.len()];
        FIELDS[degree - LEAST_DEGREE].get_or_init(|| Self::new(degree))
    }

    fn new(degree: usize) -> Self {
        let polynomial = POLYNOMIALS[degree - LEAST_DEGREE];
        let double = |&element: &u32| Some(element << 1 ^ ((element >> (degree - 1)) * polynomial));
        let powers: Vec<u32> =
            std::iter::successors(Some(1), double).take((1 << degree) - 1).collect();
        let mut logarithms = vec![0; 1 << degree];
        for (logarithm, &element) in powers.iter().enumerate() {
            logarithms[element as usize] = logarithm as u32;
        }
        let trace = |exponent: usize| {
            (0..degree).fold(0, |sum, squared| sum ^ powers[(exponent << squared) % powers.len()])
        };
        let traces = (0..degree).fold(0, |traces, bit| traces | trace(bit) << bit);
        Self { degree, powers, logarithms, traces }
    }

    /// The number of non-zero elements.
    #[inline(always)]
    pub(super) fn order(&self) -> usize {
        self.powers.len()
    }

    /// The sum of two exponents that are below the order, modulo that.
    #[inline(always)]
    pub(super) fn add_exponents(&self, one: usize, other: usize) -> usize {
        let sum = one + other;
        sum.min(sum.wrapping_sub(self.order()))
    }

    /// Of an exponent below the order.
    #[inline(always)]
    pub(super) fn power(&self, exponent: usize) -> u32 {
        self.powers[exponent]
    }

    /// `None` for zero.
    #[inline(always)]
    pub(super) fn logarithm(&self, element: u32) -> Option<usize> {
        (element != 0).then(|| self.logarithms[element as usize] as usize)
    }

    /// The product of the element with this logarithm and alpha to the power `exponent`.
    #[inline(always)]
    pub(super) fn product(&self, logarithm: Option<usize>, exponent: usize) -> u32 {
        logarithm.map_or(0, |it| self.power(self.add_exponents(it, exponent)))
    }

    /// The sum of an element's conjugates: 0 or 1. It is linear, and the same for a square.
    pub(super) const fn trace(&self, element: u32) -> u64 {
        ((element & self.traces).count_ones() % 2) as u64
    }

    /// The least binary polynomial with the root alpha^`exponent`. Bit 0 is its highest coefficient.
    pub(super) fn minimal_polynomial(&self, exponent: usize) -> u32 {
        let mut coefficients = vec![1];
        for root in conjugates(self.degree, exponent) {
            coefficients.push(0);
            for at in (1..coefficients.len()).rev() {
                coefficients[at] ^= self.product(self.logarithm(coefficients[at - 1]), root);
            }
        }
        coefficients.iter().rfold(0, |bits, coefficient| bits << 1 | coefficient)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_polynomial_is_primitive() {
        for degree in LEAST_DEGREE..=MOST_DEGREE {
            assert!(!Field::new(degree).powers[1..].contains(&1), "degree {degree}");
        }
    }
}
