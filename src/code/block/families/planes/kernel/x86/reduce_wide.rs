//! Reduces hard equations that are several words wide, a vector of them at a time.
//!
//! As for one word, they are taken in the order of their starts, and each one's first column is
//! cleared from the later ones that reach it. A row of B words touches B + 1 words of the mask.
//! Word w is kept in place w mod (B + 1), so that two rows line up with no shift.

use crate::code::CannotMask;
use crate::code::block::bits::funnel;
use crate::code::block::families::planes::kernel::{LANES, Sorted};
use crate::code::block::families::planes::row::BANDS;
use crate::code::block::families::planes::row::Row;

type Lanes = [u64; LANES];

/// A counting sort into groups, each of B + 1 places, the sides and the starts.
#[inline(always)]
fn sort<const B: usize>(
    equations: impl Iterator<Item = (Row<B>, bool)>,
    columns: usize,
    sorted: &mut Sorted,
) -> &mut [Lanes] {
    let Sorted { next_places, given, wide_groups, .. } = sorted;
    given.clear();
    next_places.clear();
    next_places.resize(columns, 0);
    equations.for_each(|(row, side)| {
        given.extend(row.bits);
        given.push(u64::from(row.column) << 1 | u64::from(side));
        next_places[row.column as usize] += 1;
    });
    next_places.iter_mut().fold(0, |before, count| before + std::mem::replace(count, before));
    // The last group is filled up with empty equations that start past the end.
    let count = given.len() / (B + 1);
    let wide_groups: &mut [Lanes] = wide_groups.take((count / LANES + 1) * (B + 3));
    wide_groups[count / LANES * (B + 3)..].fill([0; LANES]);
    wide_groups[count / LANES * (B + 3) + B + 2] = [columns as u64; LANES];
    for equation in given.chunks_exact(B + 1) {
        let (start, side) = (equation[B] as usize / 2, equation[B] % 2);
        let place = next_places[start] as usize;
        next_places[start] += 1;
        let (group, lane) = (&mut wide_groups[place / LANES * (B + 3)..][..B + 3], place % LANES);
        let (mut at, mut carried) = (start / 64 % (B + 1), 0);
        for &bits in equation[..B].iter().chain(&[0]) {
            group[at][lane] = bits << (start % 64) | carried;
            (at, carried) = (if at == B { 0 } else { at + 1 }, bits >> 1 >> (63 - start % 64));
        }
        (group[B + 1][lane], group[B + 2][lane]) = (side, start as u64);
    }
    wide_groups
}

/// `hits` marks the lanes that start at or before a column and have its bit,
/// and `add` adds a word in those lanes.
#[inline(always)]
fn reduce<const B: usize, Hits: Copy>(
    equations: impl Iterator<Item = (Row<B>, bool)>,
    sorted: &mut Sorted,
    (pivots, sides): (&mut [[u64; B]], &mut [u8]),
    hits: impl Fn([&Lanes; 2], u64, u64) -> Hits,
    add: impl Fn(&mut Lanes, Hits, u64),
) -> Result<(), CannotMask> {
    let all = sort(equations, pivots.len(), sorted);
    for index in 0..all.len() / (B + 3) * LANES {
        let (groups, lane) = (&mut all[index / LANES * (B + 3)..], index % LANES);
        // The loop below clears this equation too, so that it meets no later one.
        let mut own = [0; BANDS[BANDS.len() - 1] as usize / 64 + 3];
        own[..B + 3].iter_mut().zip(&groups[..B + 3]).for_each(|(it, lanes)| *it = lanes[lane]);
        let (first_word, side) = (own[B + 2] as usize / 64, own[B + 1]);
        let Some(word) = (first_word..=first_word + B).find(|word| own[word % (B + 1)] != 0) else {
            if side == 0 { continue } else { return Err(CannotMask) }
        };
        let (place, shift) = (word % (B + 1), own[word % (B + 1)].trailing_zeros() as usize);
        let column = 64 * word + shift;
        for group in groups.chunks_exact_mut(B + 3) {
            if group[B + 2][0] > column as u64 {
                break;
            }
            let hits = hits([&group[B + 2], &group[place]], column as u64, 1 << shift);
            group[..B + 2].iter_mut().zip(own).for_each(|(lanes, bits)| add(lanes, hits, bits));
        }
        let next =
            |step: usize| own[if place + step > B { place + step - B - 1 } else { place + step }];
        pivots[column] = std::array::from_fn(|step| funnel(next(step), next(step + 1), shift));
        sides[column] = side as u8;
    }
    Ok(())
}

#[target_feature(enable = "avx512f,bmi1,bmi2,popcnt")]
pub(super) fn reduce_avx512<const B: usize>(
    equations: impl Iterator<Item = (Row<B>, bool)>,
    sorted: &mut Sorted,
    echelon: (&mut [[u64; B]], &mut [u8]),
) -> Result<(), CannotMask> {
    use std::arch::x86_64::*;
    let hits = |[starts, words]: [&Lanes; 2], column: u64, bit: u64| {
        let reach =
            _mm512_cmple_epu64_mask(bytemuck::cast(*starts), _mm512_set1_epi64(column as i64));
        _mm512_mask_test_epi64_mask(reach, bytemuck::cast(*words), _mm512_set1_epi64(bit as i64))
    };
    let add = |lanes: &mut Lanes, hits: u8, bits: u64| {
        let old = bytemuck::cast(*lanes);
        *lanes =
            bytemuck::cast(_mm512_mask_xor_epi64(old, hits, old, _mm512_set1_epi64(bits as i64)));
    };
    reduce(equations, sorted, echelon, hits, add)
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub(super) fn reduce_avx2<const B: usize>(
    equations: impl Iterator<Item = (Row<B>, bool)>,
    sorted: &mut Sorted,
    echelon: (&mut [[u64; B]], &mut [u8]),
) -> Result<(), CannotMask> {
    use std::arch::x86_64::*;
    let halves = |lanes: &Lanes| bytemuck::cast::<_, [__m256i; 2]>(*lanes);
    let hits = |[starts, words]: [&Lanes; 2], column: u64, bit: u64| {
        let [column, bit] = [_mm256_set1_epi64x(column as i64), _mm256_set1_epi64x(bit as i64)];
        let of = |half: usize| {
            let has_bit = _mm256_cmpeq_epi64(_mm256_and_si256(halves(words)[half], bit), bit);
            _mm256_andnot_si256(_mm256_cmpgt_epi64(halves(starts)[half], column), has_bit)
        };
        [of(0), of(1)]
    };
    let add = |lanes: &mut Lanes, hits: [__m256i; 2], bits: u64| {
        let (old, bits) = (halves(lanes), _mm256_set1_epi64x(bits as i64));
        let sum = |half: usize| _mm256_xor_si256(old[half], _mm256_and_si256(hits[half], bits));
        *lanes = bytemuck::cast([sum(0), sum(1)]);
    };
    reduce(equations, sorted, echelon, hits, add)
}
