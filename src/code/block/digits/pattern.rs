//! Works out the pattern zH, a vector of digits at a time.
//!
//! A few neighbouring coefficients have few combinations. So z is first convolved with each
//! combination, and a vector of the pattern is then a short sum of pieces of that table.

use super::prime::Prime;
use crate::base::vectors::{VECTOR, Vector};
use crate::code::block::layered::Mask;

/// The table is to stay in the processor's nearest cache.
const MOST_TABLE_BYTES: usize = 20_000;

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
    /// Of each segment.
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    highest_taps: Vec<u32>,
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
        let highest = |own: &[u32]| own.iter().fold(0, |highest, &tap| tap.max(highest));
        let highest_taps = taps.chunks(taps_each).map(highest).collect();
        Self { prime, overhang, group, row_length, taps, taps_each, highest_taps }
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
        pattern.resize(pattern.len().max(length + VECTOR), 0);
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
        table.resize(table.len().max(values.pow(self.group as u32) * length), 0);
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
            (fits && is_x86_feature_detected!("avx2"))
                .then(|| unsafe { self.sum(segments, table, pattern) })
        }

        #[target_feature(enable = "avx2")]
        fn sum(&self, segments: &[Segment], table: &[u8], pattern: &mut [u8]) {
            let remainders = |unit| {
                cast::<[u8; VECTOR], __m256i>(std::array::from_fn(|at| {
                    self.prime.reduce(at as u16 % 16 * unit) as u8
                }))
            };
            let (of_low, of_high) = (remainders(1), remainders(16));
            let (prime, nibble) =
                (_mm256_set1_epi8(self.prime.value() as i8), _mm256_set1_epi8(15));
            let reduce = |sum| {
                let low = _mm256_shuffle_epi8(of_low, _mm256_and_si256(sum, nibble));
                let high = _mm256_and_si256(_mm256_srli_epi16::<4>(sum), nibble);
                let sum = _mm256_add_epi8(low, _mm256_shuffle_epi8(of_high, high));
                _mm256_min_epu8(sum, _mm256_sub_epi8(sum, prime))
            };
            let all = self.taps.chunks_exact(self.taps_each).zip(&self.highest_taps);
            for (segment, (taps, &highest)) in segments.iter().zip(all) {
                let (mut done, digits) = (0, segment.digits as usize);
                let own = &mut pattern[segment.first_digit as usize..];
                while done < digits {
                    let (table, own) = (&table[done..], &mut own[done..]);
                    done += match (digits - done).div_ceil(VECTOR) {
                        1 => add_up::<1>(table, (taps, highest), reduce, own),
                        2 | 3 => add_up::<2>(table, (taps, highest), reduce, own),
                        _ => add_up::<4>(table, (taps, highest), reduce, own),
                    };
                }
            }
        }
    }

    /// Fills the first N vectors of `pattern`, and tells their bytes.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn add_up<const N: usize>(
        table: &[u8],
        (taps, highest): (&[u32], u32),
        reduce: impl Fn(__m256i) -> __m256i,
        pattern: &mut [u8],
    ) -> usize {
        assert!(highest as usize + N * VECTOR <= table.len());
        let mut sums = [_mm256_setzero_si256(); N];
        for &tap in taps {
            // SAFETY: `Pattern::new` has found the highest tap, and the table reaches so far past it.
            let terms: [__m256i; N] =
                unsafe { table.as_ptr().add(tap as usize).cast::<[__m256i; N]>().read_unaligned() };
            for at in 0..N {
                sums[at] = _mm256_add_epi8(sums[at], terms[at]);
            }
        }
        for (digits, sum) in pattern[..N * VECTOR].as_chunks_mut::<VECTOR>().0.iter_mut().zip(sums)
        {
            *digits = cast(reduce(sum));
        }
        N * VECTOR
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
        for (base, digits) in [(2, 40), (3, 33), (3, 700), (7, 64), (23, 97), (131, 65), (251, 40)]
        {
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
