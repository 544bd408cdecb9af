//! Long binary BCH codes. A word is a string of bits, of which the first is the highest coefficient.
//!
//! The code of *strength* t has the roots alpha^1 to alpha^2t, and corrects t wrong bits. Decoding
//! takes four steps: the remainder, its syndromes, the locator polynomial, and the locator's roots.

mod divider;
mod field;
mod locator;
mod roots;
mod syndromes;
mod tables;

pub(super) use self::divider::Divider;
use self::field::{Field, conjugates};
pub(super) use self::field::{LEAST_DEGREE, MOST_DEGREE};
pub(super) use self::tables::MOST_STRENGTH;
use super::bits::xor_shifted;

/// A code's roots. It holds no tables, and costs nothing to make.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bch {
    /// Of the field: a word has fewer than 2^degree bits.
    pub(super) degree: usize,
    pub(super) strength: usize,
}

impl Bch {
    /// The code over the smallest field that serves words of so many bits, if there is one.
    pub(super) fn for_words_of(bits: usize, strength: usize) -> Option<Self> {
        let degree = ((usize::BITS - bits.leading_zeros()) as usize).max(LEAST_DEGREE);
        let exists = degree <= MOST_DEGREE && strength <= MOST_STRENGTH && 2 * strength < bits;
        exists.then_some(Self { degree, strength })
    }

    /// One exponent for each set of conjugate roots: the least, which is odd.
    fn leaders(self) -> impl Iterator<Item = usize> {
        let leads = move |&least: &usize| conjugates(self.degree, least).all(|it| it >= least);
        (1..2 * self.strength).step_by(2).filter(leads)
    }

    /// The generator's degree.
    pub(super) fn parity_bits(self) -> usize {
        self.leaders().map(|leader| conjugates(self.degree, leader).count()).sum()
    }

    /// The generator polynomial, as a word of one bit more than the parity.
    pub(super) fn generator(self) -> Vec<u64> {
        let (field, mut generator, mut degree) = (Field::of(self.degree), vec![1], 0);
        for factor in self.leaders().map(|leader| field.minimal_polynomial(leader)) {
            degree += factor.ilog2() as usize;
            let mut product = vec![0; degree / 64 + 1];
            for shift in (0..32).filter(|shift| factor >> shift & 1 == 1) {
                xor_shifted(&mut product, &generator, shift);
            }
            generator = product;
        }
        generator
    }

    /// The places of the wrong bits in a word of `length` bits; `None` if there are visibly too
    /// many. `remainder` is what the word leaves, with `padding` zeros after it, when it is divided
    /// by a multiple of the generator.
    pub(super) fn wrong_bits(
        self,
        remainder: &[u64],
        length: usize,
        padding: usize,
    ) -> Option<Vec<usize>> {
        if remainder.iter().all(|&word| word == 0) {
            return Some(Vec::new());
        }
        let field = Field::of(self.degree);
        let syndromes = syndromes::of(field, self.strength, remainder, length + padding);
        let locator = locator::of(field, &syndromes)?;
        Some(roots::of(field, &locator, length)).filter(|roots| roots.len() == locator.len() - 1)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn finds_as_many_wrong_bits_as_its_strength_and_no_more() {
        let mut random = crate::testing::generator(1);
        for (length, strength) in
            [(70, 1), (511, 40), (1023, 17), (4000, 70), (36_000, 230), (65_535, 3), (300_000, 9)]
        {
            let bch = Bch::for_words_of(length, strength).unwrap();
            let generator = bch.generator();
            let divider = Divider::new(&generator, bch.parity_bits());
            for errors in [0, 1, 2, strength / 2, strength, strength + 1, 2 * strength] {
                let mut word = vec![0; length.div_ceil(64)];
                for _ in 0..20 {
                    let shift = random.below((length - bch.parity_bits()) as u64);
                    xor_shifted(&mut word, &generator, shift as usize);
                }
                let mut wrong: BTreeSet<usize> = [0, length - 1].into_iter().take(errors).collect();
                while wrong.len() < errors {
                    wrong.insert(random.below(length as u64) as usize);
                }
                wrong.iter().for_each(|place| word[place / 64] ^= 1 << (place % 64));
                let padding = 64 * word.len() - length;
                let found = bch.wrong_bits(divider.divide(&mut word), length, padding);
                if errors <= strength {
                    assert_eq!(found, Some(Vec::from_iter(wrong)), "{bch:?}");
                } else {
                    assert!(found.is_none_or(|it| it.len() <= strength), "{bch:?}");
                }
            }
        }
    }

    #[test]
    fn conjugate_roots_cost_no_parity() {
        for (length, strength, dimension) in [(511, 16, 367), (511, 18, 358), (1023, 17, 858)] {
            let bch = Bch::for_words_of(length, strength).unwrap();
            assert_eq!(length - bch.parity_bits(), dimension);
        }
    }
}
