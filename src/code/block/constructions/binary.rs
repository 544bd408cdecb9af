//! The parity-check matrix of a binary cyclic code, on packed bits.
//!
//! Column j is x^j modulo the generator g, of degree r. So `tH` is the output of a shift register
//! that starts in the state t: with g* the reversed generator, the power series
//! `(t g* mod x^r) / g*`. That takes two products by fixed polynomials, and no pass over H.

use crate::code::block::bits::{bit, dot, first_set, xor_into};
use crate::code::paper::linear::{Demand, hopeless_surplus};

fn pack(bits: impl ExactSizeIterator<Item = u64>) -> Vec<u64> {
    let mut words = vec![0; bits.len().div_ceil(64)];
    bits.enumerate().for_each(|(index, bit)| words[index / 64] |= bit << (index % 64));
    words
}

/// Multiplies by x, dropping what leaves the last word.
fn shift_up(words: &mut [u64]) {
    words.iter_mut().fold(0, |carry, word| std::mem::replace(word, *word << 1 | carry) >> 63);
}

fn keep_lowest(words: &mut [u64], count: usize) {
    words[count / 64] &= (1 << (count % 64)) - 1;
}

/// A polynomial's product with every byte, so that a byte of the other factor takes one pass.
struct Multiples {
    /// 256 rows, each starting with `margin_words` zeros for the longest shift.
    rows: Vec<u64>,
    row_words: usize,
    margin_words: usize,
}

impl Multiples {
    /// For products as long as `polynomial`, with factors of up to `margin_words`.
    fn new(polynomial: &[u64], margin_words: usize) -> Self {
        let row_words = margin_words + polynomial.len();
        let mut rows = vec![0; 256 * row_words];
        for byte in 1..256 {
            rows.copy_within(byte / 2 * row_words..(byte / 2 + 1) * row_words, byte * row_words);
            let row = &mut rows[byte * row_words + margin_words..(byte + 1) * row_words];
            shift_up(row);
            if byte % 2 == 1 {
                xor_into(row, polynomial);
            }
        }
        Self { rows, row_words, margin_words }
    }

    /// One pass over the product for each word of the factor.
    fn multiply(&self, factor: &[u64], product: &mut [u64]) {
        let rows: &[u8] = bytemuck::cast_slice(&self.rows);
        product.fill(0);
        for (index, word) in factor.iter().enumerate().filter(|&(_, &word)| word != 0) {
            let terms: [&[[u8; 8]]; 8] = std::array::from_fn(|place| {
                let row = usize::from(word.to_le_bytes()[place]) * self.row_words;
                &rows[8 * (row + self.margin_words - index) - place..].as_chunks().0
                    [..product.len()]
            });
            let [a, b, c, d, e, f, g, h] = terms;
            for (at, sum) in product.iter_mut().enumerate() {
                let eight = [a[at], b[at], c[at], d[at], e[at], f[at], g[at], h[at]];
                *sum = eight.into_iter().fold(*sum, |sum, term| sum ^ u64::from_le_bytes(term));
            }
        }
    }
}

pub(super) struct BinaryCyclic {
    rows: usize,
    /// The words of a column or a mask, which have room for a bit beyond the rows.
    column_words: usize,
    columns: Vec<u64>,
    reversed_generator: Multiples,
    series: Multiples,
}

impl BinaryCyclic {
    /// `generator` has a byte for each coefficient, the constant first, and a degree of 1 or more.
    pub(super) fn new(generator: &[u8], length: usize) -> Self {
        let rows = generator.len() - 1;
        let coefficients = generator.iter().map(|&coefficient| u64::from(coefficient));
        let (modulus, reversed) = (pack(coefficients.clone()), pack(coefficients.rev()));
        let column_words = modulus.len();
        let mut columns = Vec::with_capacity((length + rows) * column_words);
        let mut column = vec![0; column_words];
        column[0] = 1;
        for _ in 0..length + rows {
            columns.extend_from_slice(&column);
            shift_up(&mut column);
            if bit(&column, rows) == 1 {
                xor_into(&mut column, &modulus);
            }
        }
        // The bottom row of H is 1 / g*, after r - 1 zeros.
        let bottom = columns.chunks(column_words).map(|column| bit(column, rows - 1));
        let series = Multiples::new(&pack(bottom.skip(rows - 1).take(length)), column_words);
        let reversed_generator = Multiples::new(&reversed, column_words);
        Self { rows, column_words, columns, reversed_generator, series }
    }

    pub(super) const fn mask_words(&self) -> usize {
        self.column_words
    }

    /// Sets `word` to `mask` times H. Its bits past the code's length are left with any values.
    pub(super) fn product(&self, mask: &[u64], word: &mut [u64]) {
        let mut numerator = vec![0; self.column_words];
        self.reversed_generator.multiply(mask, &mut numerator);
        keep_lowest(&mut numerator, self.rows);
        self.series.multiply(&numerator, word);
    }

    /// The mask whose product has each of these stuck cells' bit. Like the generic elimination,
    /// it takes the lowest unknowns that will do, and leaves the rest zero.
    pub(super) fn solve(&self, stuck: &[Demand]) -> Option<Vec<u64>> {
        if stuck.len() > self.rows + hopeless_surplus(2) {
            return None;
        }
        let (words, side) = (self.column_words, self.rows);
        // An equation is a column, with the bit wanted just beyond its rows.
        let mut equations = Vec::with_capacity(stuck.len() * words);
        for demand in stuck {
            equations.extend_from_slice(&self.columns[demand.cell * words..][..words]);
            *equations.last_mut()? |= u64::from(demand.range.min()) << (side % 64);
        }
        let mut pivots = Vec::with_capacity(stuck.len());
        for start in (0..equations.len()).step_by(words) {
            let (equation, later) = equations[start..].split_at_mut(words);
            let Some(pivot) = first_set(equation) else { continue };
            if pivot == side {
                return None;
            }
            for other in later.chunks_exact_mut(words) {
                // A branch on this bit would be mispredicted every other time.
                let all_if_set = bit(other, pivot).wrapping_neg();
                other.iter_mut().zip(&*equation).for_each(|(it, word)| *it ^= word & all_if_set);
            }
            pivots.push((pivot, start));
        }
        let mut mask = vec![0; words];
        mask[side / 64] = 1 << (side % 64);
        for &(pivot, start) in pivots.iter().rev() {
            mask[pivot / 64] |= dot(&mask, &equations[start..]) << (pivot % 64);
        }
        keep_lowest(&mut mask, self.rows);
        Some(mask)
    }
}
