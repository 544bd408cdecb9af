//! The large binary fields in which a plane's BCH code has its roots.

/// Primitive polynomials of the degrees from [`LEAST_DEGREE`] up to that of the largest block.
const POLYNOMIALS: [u32; 7] = [0x201B, 0x4443, 0x8003, 0x1_100B, 0x2_0009, 0x4_0081, 0x8_0027];
pub(super) const LEAST_DEGREE: usize = 13;
pub(super) const MOST_DEGREE: usize = LEAST_DEGREE + POLYNOMIALS.len() - 1;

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
        let mut roots = std::collections::BTreeSet::new();
        for mut exponent in 1..=2 * correct {
            while roots.insert(exponent) {
                exponent = 2 * exponent % self.order();
            }
        }
        let mut generator = vec![1];
        for root in roots {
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

    #[test]
    fn every_polynomial_is_primitive() {
        for degree in LEAST_DEGREE..=MOST_DEGREE {
            assert!(!Field::new(degree).powers[1..].contains(&1), "degree {degree}");
        }
        let largest = super::super::field_degree(crate::code::block::masking::most_cells(4096));
        assert_eq!(largest, MOST_DEGREE);
    }
}
