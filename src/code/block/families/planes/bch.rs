//! A binary BCH code over one whole plane, with its parity in the plane's last cells.
//!
//! It works on whole words, in which cell c of n is the coefficient of x^(n-1-c). Version 1 fills
//! them by taking the BCH polynomial times x^k + 1 as the generator. Version 2 adds zeros, which it
//! does not store, after the covered cells and after the parity.

use super::MOST_CORRECTED;
use crate::code::block::bch::{self, LEAST_DEGREE, MOST_DEGREE};
use crate::code::block::bits::{or_bits, xor_into, xor_shifted};

pub(super) const MOST_PARITY_WORDS: usize = (MOST_DEGREE * MOST_CORRECTED as usize).div_ceil(64);

/// The field must have a non-zero element for each cell.
fn field_degree(cells: usize) -> usize {
    (usize::BITS - cells.leading_zeros()) as usize
}

/// With room for the zeros.
fn exact_degree(cells: usize) -> usize {
    field_degree(cells + 128).max(LEAST_DEGREE)
}

fn degree_in_words(cells: usize) -> usize {
    field_degree(cells).max(13)
}

/// Of [`Bch::exact`].
pub(super) fn parity_bits(cells: usize, correct: u32) -> usize {
    bch::Bch { degree: exact_degree(cells), strength: correct as usize }.parity_bits()
}

/// Of [`Bch::in_words`].
pub(super) fn parity_words(cells: usize, correct: u32) -> usize {
    (degree_in_words(cells) * correct as usize).div_ceil(64)
}

/// Table entries are padded with zeros to one of a few lengths.
fn entry_words(parity_words: usize) -> usize {
    if parity_words > 8 { MOST_PARITY_WORDS } else { parity_words.next_power_of_two().max(2) }
}

pub(super) struct Bch {
    code: bch::Bch,
    parity_words: usize,
    /// For each byte of a word and each of its values, what it adds to the parity.
    table: Vec<u64>,
}

impl Bch {
    /// Version 2's code, whose parity words end in zeros.
    pub(super) fn exact(cells: usize, correct: u32) -> Self {
        Self::new(exact_degree(cells), correct, parity_bits(cells, correct).div_ceil(64), false)
    }

    /// Version 1's code.
    pub(super) fn in_words(cells: usize, correct: u32) -> Self {
        Self::new(degree_in_words(cells), correct, parity_words(cells, correct), true)
    }

    fn new(degree: usize, correct: u32, words: usize, fills_words: bool) -> Self {
        let code = bch::Bch { degree, strength: correct as usize };
        let (generator, parity_bits) = (code.generator(), code.parity_bits());
        let padding = 64 * words - parity_bits;
        // x^(64 words) modulo the padded generator, highest coefficient first.
        let mut feedback = vec![0u64; words];
        or_bits(&generator, 1, &mut feedback, 0, parity_bits);
        if fills_words && padding > 0 {
            xor_shifted(&mut feedback, &generator, padding - 1);
        }
        let stride = entry_words(words);
        let mut table = vec![0; 8 * 256 * stride];
        let mut remainder = feedback.clone();
        for bit in (0..64).rev() {
            let entries = table[bit / 8 * 256 * stride..][..256 * stride].chunks_mut(stride);
            for (_, entry) in entries.enumerate().filter(|(value, _)| value >> (bit % 8) & 1 == 1) {
                xor_into(entry, &remainder);
            }
            let overflow = remainder[0] & 1;
            for at in 0..words {
                let carried = remainder.get(at + 1).map_or(0, |next| next << 63);
                remainder[at] = (remainder[at] >> 1 | carried) ^ (overflow * feedback[at]);
            }
        }
        Self { code, parity_words: words, table }
    }

    pub(super) fn parity_words(&self) -> usize {
        self.parity_words
    }

    /// Leading zero words may be left out of `covered`.
    pub(super) fn parity(&self, covered: &[u64], parity: &mut [u64]) {
        // With the length known to the compiler, the remainder stays in registers.
        match entry_words(self.parity_words) {
            2 => self.remainder::<2>(covered, parity),
            4 => self.remainder::<4>(covered, parity),
            8 => self.remainder::<8>(covered, parity),
            _ => self.remainder::<MOST_PARITY_WORDS>(covered, parity),
        }
    }

    fn remainder<const N: usize>(&self, covered: &[u64], parity: &mut [u64]) {
        let tables: &[[[u64; N]; 256]; 8] =
            self.table.as_chunks().0.as_chunks().0.try_into().expect("a table for each byte");
        let mut remainder = [0; N];
        for word in covered {
            let overflow = (remainder[0] ^ word).to_le_bytes();
            remainder.copy_within(1.., 0);
            remainder[N - 1] = 0;
            for byte in 0..8 {
                let entry = &tables[byte][usize::from(overflow[byte])];
                (0..N).for_each(|at| remainder[at] ^= entry[at]);
            }
        }
        parity.copy_from_slice(&remainder[..self.parity_words]);
    }

    /// Flips the wrong bits and lists their cells; `None` if there are visibly too many.
    pub(super) fn correct(&self, plane: &mut [u64]) -> Option<Vec<usize>> {
        let (covered, stored) = plane.split_at(plane.len() - self.parity_words);
        let difference = &mut [0; MOST_PARITY_WORDS][..self.parity_words];
        self.parity(covered, difference);
        xor_into(difference, stored);
        let wrong = self.code.wrong_bits(difference, 64 * plane.len(), 0)?;
        wrong.iter().for_each(|cell| plane[cell / 64] ^= 1 << (cell % 64));
        Some(wrong)
    }

    /// As [`correct`](Self::correct), for a plane whose `parity` bits follow its `covered` ones.
    pub(super) fn correct_exact(
        &self,
        plane: &mut [u64],
        covered: usize,
        parity: usize,
    ) -> Option<Vec<usize>> {
        let padded = covered.next_multiple_of(64);
        let mut words = vec![0; padded / 64 + self.parity_words];
        or_bits(plane, 0, &mut words, 0, covered);
        or_bits(plane, covered, &mut words, padded, parity);
        let cell_at = |place: usize| match place.checked_sub(padded) {
            None => (place < covered).then_some(place),
            Some(index) => (index < parity).then_some(covered + index),
        };
        let wrong: Vec<usize> =
            self.correct(&mut words)?.into_iter().map(cell_at).collect::<Option<_>>()?;
        wrong.iter().for_each(|cell| plane[cell / 64] ^= 1 << (cell % 64));
        Some(wrong)
    }
}

#[cfg(test)]
mod tests {
    use crate::code::block::MESSAGE_BYTES;
    use crate::code::block::families::masking::most_cells;

    #[test]
    fn the_largest_block_has_a_field() {
        assert_eq!(super::exact_degree(most_cells(*MESSAGE_BYTES.end())), super::MOST_DEGREE);
    }
}
