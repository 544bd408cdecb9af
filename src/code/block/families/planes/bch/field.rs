//! The large binary fields in which a plane's BCH code has its roots.

use std::collections::BTreeSet;

/// Primitive polynomials of the degrees from [`LEAST_DEGREE`] up to that of the largest block.
const POLYNOMIALS: [u32; 15] = [
    0x211, 0x409, 0x805, 0x1053, 0x201B, 0x4443, 0x8003, 0x1_100B, 0x2_0009, 0x4_0081, 0x8_0027,
    0x10_0009, 0x20_0005, 0x40_0003, 0x80_0021,
];
pub(super) const LEAST_DEGREE: usize = 9;
pub(super) const MOST_DEGREE: usize = LEAST_DEGREE + POLYNOMIALS.len() - 1;

/// The exponents 1 to 2 `correct` and their conjugates, among `order` non-zero elements.
pub(super) fn roots(order: usize, correct: usize) -> BTreeSet<usize> {
    let mut roots = BTreeSet::new();
    for mut exponent in 1..=2 * correct {
        while roots.insert(exponent) {
            exponent = 2 * exponent % order;
        }
    }
    roots
}

/// GF(2^m), by logarithms to the base of a primitive element.
pub(super) struct Field {
    pub(super) powers: Vec<u32>,
    logarithms: Vec<u32>,
}

impl Field {
    pub(super) fn new(degree: usize) -> Self {
        let polynomial = POLYNOMIALS[degree - LEAST_DEGREE];
        let double = |&element: &u32| Some(element << 1 ^ ((element >> (degree - 1)) * polynomial));
        let powers: Vec<u32> =
            std::iter::successors(Some(1), double).take((1 << degree) - 1).collect();
        let mut logarithms = vec![0; 1 << degree];
        for (logarithm, &element) in powers.iter().enumerate() {
            logarithms[element as usize] = logarithm as u32;
        }
        Self { powers, logarithms }
    }

    pub(super) fn order(&self) -> usize {
        self.powers.len()
    }

    pub(super) fn power(&self, exponent: usize) -> u32 {
        self.powers[exponent % self.order()]
    }

    pub(super) fn logarithm(&self, element: u32) -> usize {
        self.logarithms[element as usize] as usize
    }

    /// `element` times the primitive element to the power `exponent`.
    pub(super) fn shift(&self, element: u32, exponent: usize) -> u32 {
        if element == 0 { 0 } else { self.power(self.logarithm(element) + exponent) }
    }

    pub(super) fn product(&self, one: u32, other: u32) -> u32 {
        if other == 0 { 0 } else { self.shift(one, self.logarithm(other)) }
    }

    /// The binary polynomial, lowest coefficient first, with the first 2 `correct` powers as roots.
    pub(super) fn generator(&self, correct: usize) -> Vec<u32> {
        let mut generator = vec![1];
        for root in roots(self.order(), correct) {
            generator.insert(0, 0);
            for degree in 0..generator.len() - 1 {
                generator[degree] ^= self.shift(generator[degree + 1], root);
            }
        }
        generator
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::block::MESSAGE_BYTES;
    use crate::code::block::families::masking::most_cells;

    #[test]
    fn every_polynomial_is_primitive() {
        for degree in LEAST_DEGREE..=MOST_DEGREE {
            assert!(!Field::new(degree).powers[1..].contains(&1), "degree {degree}");
        }
        let largest = super::super::exact_degree(most_cells(*MESSAGE_BYTES.end()));
        assert_eq!(largest, MOST_DEGREE);
    }
}
