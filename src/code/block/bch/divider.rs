//! Long division by a generator polynomial, 64 bits at a step.

use super::tables::Aligned;
use crate::base::vectors::with_vectors;
use crate::code::block::bits::{funnel, or_bits, xor_into};

const LANES: usize = 8;
const NIBBLES: usize = 16;

/// Divides by the generator times the power of x that makes its degree a multiple of 64.
pub(in crate::code::block) struct Divider {
    remainder_words: usize,
    /// For each stretch of the remainder, each nibble of a word and each of its values: what it
    /// adds to the words that follow.
    table: Vec<Aligned<[[[u64; LANES]; 16]; NIBBLES]>>,
}

impl Divider {
    pub(in crate::code::block) fn new(generator: &[u64], parity_bits: usize) -> Self {
        let remainder_words = parity_bits.div_ceil(64);
        let mut feedback = vec![0; remainder_words.next_multiple_of(LANES) + 1];
        or_bits(generator, 1, &mut feedback, 0, parity_bits);
        let mut table = vec![Aligned([[[0; LANES]; 16]; NIBBLES]); remainder_words.div_ceil(LANES)];
        let mut of_bit = feedback.clone();
        for bit in (0..64).rev() {
            for (Aligned(stretch), words) in table.iter_mut().zip(of_bit.chunks(LANES)) {
                let entries = stretch[bit / 4].iter_mut().enumerate();
                for (_, entry) in entries.filter(|(value, _)| value >> (bit % 4) & 1 == 1) {
                    xor_into(entry, words);
                }
            }
            let overflow = of_bit[0] & 1;
            for at in 0..remainder_words {
                of_bit[at] = funnel(of_bit[at], of_bit[at + 1], 1) ^ (overflow * feedback[at]);
            }
        }
        Self { remainder_words, table }
    }

    /// The remainder of `words`, which are used up, and at least as many as it has.
    pub(in crate::code::block) fn divide<'a>(&self, words: &'a mut Vec<u64>) -> &'a [u64] {
        let (steps, end) = (words.len() - self.remainder_words, words.len());
        words.resize(end + LANES, 0);
        with_vectors(
            #[inline(always)]
            || {
                for step in 0..steps {
                    let word = words[step];
                    let following = words[step + 1..].as_chunks_mut::<LANES>().0;
                    for (target, Aligned(stretch)) in following.iter_mut().zip(&self.table) {
                        let mut sum = *target;
                        for (nibble, entries) in stretch.iter().enumerate() {
                            let entry = &entries[(word >> (4 * nibble) & 15) as usize];
                            (0..LANES).for_each(|lane| sum[lane] ^= entry[lane]);
                        }
                        *target = sum;
                    }
                }
            },
        );
        &words[steps..end]
    }
}
