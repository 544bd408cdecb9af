//! Works out the pattern zH, a vector of digits at a time.
//!
//! A few neighbouring coefficients have few combinations. So z is first convolved with each
//! combination, and a vector of the pattern is then a short sum of pieces of that table.

use super::matrix::{Matrix, Rows, Segment};
use super::modulus::Modulus;
use crate::base::vectors::{VECTOR, Vector};

/// The table is to stay in the processor's nearest cache.
const MOST_TABLE_BYTES: usize = 20_000;
/// So many digits are summed at once at most, even past a segment's end.
const STRIDE: usize = 4 * VECTOR;

pub(super) struct Pattern {
    modulus: Modulus,
    overhang: usize,
    /// How many values a coefficient can have. They count from 0, but the last may be -1.
    values: usize,
    last_is_minus_one: bool,
    /// The coefficients in a combination.
    group: usize,
    row_length: usize,
    /// For each segment, where in the table each of its combinations starts.
    taps: Vec<u32>,
    taps_each: usize,
    /// Of all segments: the most digits, and the highest tap.
    longest: usize,
    highest_tap: usize,
    /// The remainders of a byte's low half and of its high half, twice over.
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    remainders: [Vector; 2],
}

#[derive(Default)]
pub(super) struct Scratch {
    /// z between zeros.
    padded: Vec<u8>,
    table: Vec<u8>,
    pattern: Vec<u8>,
}

impl Pattern {
    pub(super) fn new(matrix: &Matrix) -> Self {
        let &Matrix { modulus, mask, ref segments, .. } = matrix;
        let (band, values) = (matrix.band(), usize::from(matrix.rows.values(modulus)));
        let row_length = (mask.span() + band + VECTOR).next_multiple_of(VECTOR);
        let vectors: usize = segments.iter().map(|it| (it.digits as usize).div_ceil(VECTOR)).sum();
        let table_bytes = |group: usize| values.pow(group as u32) * row_length;
        let group = (1..=8)
            .filter(|&group| {
                group == 1 || values * group <= 6 || table_bytes(group) <= MOST_TABLE_BYTES
            })
            .min_by_key(|&group| 2 * table_bytes(group) / VECTOR + vectors * band.div_ceil(group))
            .unwrap_or(1);
        let mut taps = Vec::new();
        for (number, segment) in segments.iter().enumerate() {
            for (index, few) in matrix.coefficients(number).chunks(group).enumerate() {
                let ranks = few.iter().map(|&it| usize::from(it).min(values - 1));
                let row = ranks.rfold(0, |high, rank| high * values + rank);
                taps.push((row * row_length + index * group) as u32 + segment.start);
            }
        }
        let (overhang, taps_each) = (mask.overhang.into(), band.div_ceil(group));
        let longest = segments.iter().map(|it| it.digits as usize).max().unwrap_or(0);
        let highest_tap = taps.iter().max().map_or(0, |&tap| tap as usize);
        let remainders = [1, 16]
            .map(|unit| std::array::from_fn(|at| modulus.reduce(at as u16 % 16 * unit) as u8));
        Self {
            modulus,
            overhang,
            values,
            last_is_minus_one: matrix.rows == Rows::Signed,
            group,
            row_length,
            taps,
            taps_each,
            longest,
            highest_tap,
            remainders,
        }
    }

    /// Gives a digit for each of the body's, and more.
    #[inline(always)]
    pub(super) fn of<'a>(
        &self,
        mask: &[u8],
        segments: &[Segment],
        scratch: &'a mut Scratch,
    ) -> &'a [u8] {
        self.tabulate(mask, scratch);
        let Scratch { table, pattern, .. } = scratch;
        let length = segments.last().map_or(0, |last| (last.first_digit + last.digits) as usize);
        pattern.resize(pattern.len().max(length + STRIDE), 0);
        #[cfg(target_arch = "x86_64")]
        if self.sum_by_vectors(segments, table, pattern).is_some() {
            return pattern;
        }
        self.sum_plainly(segments, table, pattern);
        pattern
    }

    /// A row's number spells its combination, the first coefficient lowest.
    #[inline(always)]
    fn tabulate(&self, mask: &[u8], Scratch { padded, table, .. }: &mut Scratch) {
        let (modulus, length, values) = (self.modulus, self.row_length, self.values);
        padded.clear();
        padded.resize(self.overhang, 0);
        padded.extend_from_slice(mask);
        padded.resize(length + self.group, 0);
        let rows_end = values.pow(self.group as u32) * length;
        table.resize(table.len().max(rows_end).max(self.highest_tap + self.longest + STRIDE), 0);
        table[..length].fill(0);
        for place in 0..self.group {
            let (part, shifted) = (values.pow(place as u32) * length, &padded[place..][..length]);
            for value in 1..values {
                let (known, new) = table.split_at_mut(value * part);
                if self.last_is_minus_one && value == values - 1 {
                    extend(&known[..part], shifted, new, |one, other| modulus.subtract(one, other));
                } else {
                    let before = &known[(value - 1) * part..];
                    extend(before, shifted, new, |one, other| modulus.add(one, other));
                }
            }
        }
    }

    /// Each segment overwrites what the one before has left past its end.
    #[inline(always)]
    fn sum_plainly(&self, segments: &[Segment], table: &[u8], pattern: &mut [u8]) {
        let modulus = self.modulus;
        for (segment, taps) in segments.iter().zip(self.taps.chunks_exact(self.taps_each)) {
            for done in (0..segment.digits as usize).step_by(VECTOR) {
                let mut sum: Vector = [0; VECTOR];
                for &tap in taps {
                    let terms = &table[done + tap as usize..][..VECTOR];
                    (0..VECTOR).for_each(|at| sum[at] = modulus.add(sum[at], terms[at]));
                }
                pattern[segment.first_digit as usize + done..][..VECTOR].copy_from_slice(&sum);
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{Pattern, Segment, VECTOR};

    impl Pattern {
        /// `None` if the processor lacks AVX2, or a sum might not fit a byte.
        pub(super) fn sum_by_vectors(
            &self,
            segments: &[Segment],
            table: &[u8],
            pattern: &mut [u8],
        ) -> Option<()> {
            let fits = self.taps_each * usize::from(self.modulus.value() - 1) < 256;
            // SAFETY: the function's feature was just detected.
            (fits && is_x86_feature_detected!("avx2")).then(|| unsafe {
                match self.longest.div_ceil(VECTOR) {
                    1 => self.sum::<1>(segments, table, pattern),
                    2 => self.sum::<2>(segments, table, pattern),
                    3 | 5 | 6 | 9 => self.sum::<3>(segments, table, pattern),
                    _ => self.sum::<4>(segments, table, pattern),
                }
            })
        }

        /// N vectors at a time. Each segment overwrites what the one before has left past its end.
        #[target_feature(enable = "avx2")]
        fn sum<const N: usize>(&self, segments: &[Segment], table: &[u8], pattern: &mut [u8]) {
            let [of_low, of_high]: [__m256i; 2] = cast(self.remainders);
            let (modulus, nibble) =
                (_mm256_set1_epi8(self.modulus.value() as i8), _mm256_set1_epi8(15));
            let reduce = |sum| {
                let low = _mm256_shuffle_epi8(of_low, _mm256_and_si256(sum, nibble));
                let high = _mm256_and_si256(_mm256_srli_epi16::<4>(sum), nibble);
                let sum = _mm256_add_epi8(low, _mm256_shuffle_epi8(of_high, high));
                _mm256_min_epu8(sum, _mm256_sub_epi8(sum, modulus))
            };
            assert!(self.highest_tap + self.longest + N * VECTOR <= table.len());
            for (segment, taps) in segments.iter().zip(self.taps.chunks_exact(self.taps_each)) {
                let (mut done, digits) = (0, self.longest.min(segment.digits as usize));
                while done < digits {
                    let mut sums = [_mm256_setzero_si256(); N];
                    for &tap in taps {
                        // SAFETY: the table reaches so far past the highest tap and the most digits.
                        let terms: [__m256i; N] = unsafe {
                            table
                                .as_ptr()
                                .add(tap as usize + done)
                                .cast::<[_; N]>()
                                .read_unaligned()
                        };
                        (0..N).for_each(|at| sums[at] = _mm256_add_epi8(sums[at], terms[at]));
                    }
                    let own = &mut pattern[segment.first_digit as usize + done..][..N * VECTOR];
                    for (digits, sum) in own.as_chunks_mut::<VECTOR>().0.iter_mut().zip(sums) {
                        *digits = cast(reduce(sum));
                    }
                    done += N * VECTOR;
                }
            }
        }
    }
}

/// Sets each of the first rows of `new` to that of `known` combined with `shifted`.
#[inline(always)]
fn extend(known: &[u8], shifted: &[u8], new: &mut [u8], combine: impl Fn(u8, u8) -> u8) {
    let ((known, new), shifted) =
        ((known.as_chunks::<VECTOR>().0, new.as_chunks_mut().0), shifted.as_chunks::<VECTOR>().0);
    for ((new, &known), &terms) in new.iter_mut().zip(known).zip(shifted.iter().cycle()) {
        let mut row: Vector = known;
        (0..VECTOR).for_each(|at| row[at] = combine(row[at], terms[at]));
        *new = row;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::block::families::layered::Mask;

    #[test]
    fn the_kernel_and_its_plain_twin_give_the_convolution() {
        let mut random = crate::testing::generator(32);
        let cases = [(2, 40), (3, 33), (3, 700), (7, 64), (6, 20), (2, 150), (23, 97), (251, 40)];
        for (base, digits) in cases {
            for rows in [Rows::Signed, Rows::Led] {
                let mask = Mask { digits, band: 32, overhang: 9, lead: 9 };
                let (modulus, length) = (Modulus::new(base), 20 * digits as usize + 19);
                let matrix = Matrix::new(0, modulus, rows, mask, length);
                let z = Vec::from_iter((0..digits).map(|_| modulus.draw(&mut random)));
                let (pattern, mut scratch) = (Pattern::new(&matrix), Scratch::default());
                let by_kernel = pattern.of(&z, &matrix.segments, &mut scratch).to_vec();
                let mut by_twin = vec![0; by_kernel.len()];
                pattern.sum_plainly(&matrix.segments, &scratch.table, &mut by_twin);
                for digit in 0..length {
                    let (segment, start) = matrix.place(digit);
                    let term = |(at, &coefficient): (usize, &u16)| {
                        let column = z.get(at.wrapping_add_signed(start)).copied().unwrap_or(0);
                        u32::from(coefficient) * u32::from(column)
                    };
                    let sum: u32 = matrix.coefficients(segment).iter().enumerate().map(term).sum();
                    assert_eq!([by_kernel[digit], by_twin[digit]], [(sum % base) as u8; 2]);
                }
            }
        }
    }
}
