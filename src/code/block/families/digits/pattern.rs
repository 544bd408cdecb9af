//! Works out the pattern zH, a vector of digits at a time.
//!
//! A few neighbouring coefficients have few combinations. So z is first convolved with each
//! combination, and a vector of the pattern is then a short sum of pieces of that table.

use super::prime::Prime;
use crate::base::vectors::{VECTOR, Vector};
use crate::code::block::families::layered::Mask;

/// The table is to stay in the processor's nearest cache.
const MOST_TABLE_BYTES: usize = 20_000;
/// So many digits are summed at once at most, even past a segment's end.
const STRIDE: usize = 4 * VECTOR;

/// Digits of the body whose windows start at neighbouring columns, under the same coefficients.
#[derive(Clone, Copy)]
pub(super) struct Segment {
    pub(super) first_digit: u32,
    pub(super) digits: u32,
    /// Where its first digit's window starts, counted from the lowest start.
    pub(super) start: u32,
}

pub(super) struct Pattern {
    prime: Prime,
    overhang: usize,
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
    /// `drawn` has a band for each segment, in which 2 stands for -1.
    pub(super) fn new(prime: Prime, mask: Mask, segments: &[Segment], drawn: &[u8]) -> Self {
        let (band, values) = (usize::from(mask.band), usize::from(prime.value().min(3)));
        let row_length = (mask.span() + band + VECTOR).next_multiple_of(VECTOR);
        let vectors: usize = segments.iter().map(|it| (it.digits as usize).div_ceil(VECTOR)).sum();
        let table_bytes = |group: usize| values.pow(group as u32) * row_length;
        let group = (1..=8)
            .filter(|&group| group <= 2 || table_bytes(group) <= MOST_TABLE_BYTES)
            .min_by_key(|&group| 2 * table_bytes(group) / VECTOR + vectors * band.div_ceil(group))
            .unwrap_or(1);
        let mut taps = Vec::new();
        for (segment, drawn) in segments.iter().zip(drawn.chunks(band)) {
            for (index, few) in drawn.chunks(group).enumerate() {
                let row = few.iter().rfold(0, |high, &it| high * values + usize::from(it));
                taps.push((row * row_length + index * group) as u32 + segment.start);
            }
        }
        let (overhang, taps_each) = (mask.overhang.into(), band.div_ceil(group));
        let longest = segments.iter().map(|it| it.digits as usize).max().unwrap_or(0);
        let highest_tap = taps.iter().max().map_or(0, |&tap| tap as usize);
        let remainders =
            [1, 16].map(|unit| std::array::from_fn(|at| prime.reduce(at as u16 % 16 * unit) as u8));
        Self {
            prime,
            overhang,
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
        let (prime, length) = (self.prime, self.row_length);
        let values = usize::from(prime.value().min(3));
        padded.clear();
        padded.resize(self.overhang, 0);
        padded.extend_from_slice(mask);
        padded.resize(length + self.group, 0);
        let rows_end = values.pow(self.group as u32) * length;
        table.resize(table.len().max(rows_end).max(self.highest_tap + self.longest + STRIDE), 0);
        table[..length].fill(0);
        for place in 0..self.group {
            let (known, new) = table.split_at_mut(values.pow(place as u32) * length);
            let (more, less) = new.split_at_mut(known.len());
            let shifted = &padded[place..][..length];
            extend(known, shifted, more, |one, other| prime.add(one, other));
            if values == 3 {
                extend(known, shifted, less, |one, other| prime.subtract(one, other));
            }
        }
    }

    /// Each segment overwrites what the one before has left past its end.
    #[inline(always)]
    fn sum_plainly(&self, segments: &[Segment], table: &[u8], pattern: &mut [u8]) {
        let prime = self.prime;
        for (segment, taps) in segments.iter().zip(self.taps.chunks_exact(self.taps_each)) {
            for done in (0..segment.digits as usize).step_by(VECTOR) {
                let mut sum: Vector = [0; VECTOR];
                for &tap in taps {
                    let terms = &table[done + tap as usize..][..VECTOR];
                    (0..VECTOR).for_each(|at| sum[at] = prime.add(sum[at], terms[at]));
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
            let fits = self.taps_each * usize::from(self.prime.value() - 1) < 256;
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
            let (prime, nibble) =
                (_mm256_set1_epi8(self.prime.value() as i8), _mm256_set1_epi8(15));
            let reduce = |sum| {
                let low = _mm256_shuffle_epi8(of_low, _mm256_and_si256(sum, nibble));
                let high = _mm256_and_si256(_mm256_srli_epi16::<4>(sum), nibble);
                let sum = _mm256_add_epi8(low, _mm256_shuffle_epi8(of_high, high));
                _mm256_min_epu8(sum, _mm256_sub_epi8(sum, prime))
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

    #[test]
    fn the_kernel_and_its_plain_twin_give_the_convolution() {
        let mut random = crate::testing::generator(32);
        for (base, digits) in [
            (2, 40),
            (3, 33),
            (3, 700),
            (7, 64),
            (5, 20),
            (2, 72),
            (2, 150),
            (23, 97),
            (131, 65),
            (251, 40),
        ] {
            let (prime, mask) = (Prime::new(base), Mask { digits, band: 32, overhang: 9, lead: 9 });
            let segments = Vec::from_iter((0..20).map(|it| Segment {
                first_digit: it * digits,
                digits,
                start: 0,
            }));
            let drawn =
                Vec::from_iter((0..20 * 32).map(|_| random.below(base.min(3).into()) as u8));
            let z = Vec::from_iter((0..digits).map(|_| prime.draw(&mut random)));
            let (pattern, mut scratch) =
                (Pattern::new(prime, mask, &segments, &drawn), Scratch::default());
            let (by_kernel, length) = (pattern.of(&z, &segments, &mut scratch).to_vec(), z.len());
            let mut by_twin = vec![0; by_kernel.len()];
            pattern.sum_plainly(&segments, &scratch.table, &mut by_twin);
            for digit in 0..20 * length {
                let term = |at: usize| {
                    let column = z.get((digit % length + at).wrapping_sub(9)).copied().unwrap_or(0);
                    [0, 1, base - 1][usize::from(drawn[digit / length * 32 + at])]
                        * u32::from(column)
                };
                let sum = ((0..32).map(term).sum::<u32>() % base) as u8;
                assert_eq!([by_kernel[digit], by_twin[digit]], [sum; 2], "base {base}");
            }
        }
    }
}
