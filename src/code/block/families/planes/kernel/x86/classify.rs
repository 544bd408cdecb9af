//! Sorts defects into forced cells and those with a preference, sixteen at a time.

use std::arch::x86_64::*;

use crate::code::block::families::planes::kernel::forced::{GROUP, logarithm_shift};
use crate::code::block::families::planes::kernel::{Forced, Preferred, Prefixes};

#[target_feature(enable = "avx512f,popcnt")]
pub(super) fn find_forced_avx512(
    prefixes: &mut Prefixes,
    bit: usize,
    above: Option<&[u64]>,
    forced: &mut [Forced],
) -> usize {
    let spread = |value: usize| _mm512_set1_epi32(value as i32);
    let groups = prefixes
        .cells
        .as_chunks::<GROUP>()
        .0
        .iter()
        .zip(prefixes.states.as_chunks_mut::<GROUP>().0);
    let mut count = 0;
    for (cells, stored_states) in groups {
        let [cells, mut states] = [*cells, *stored_states].map(bytemuck::cast::<_, __m512i>);
        if let Some(above @ [_, ..]) = above {
            let indices =
                _mm512_min_epu32(_mm512_srli_epi32::<5>(cells), spread(2 * above.len() - 1));
            // SAFETY: no index is past the plane's last half word.
            let halves = unsafe { _mm512_i32gather_epi32::<4>(indices, above.as_ptr().cast()) };
            let is_set = _mm512_test_epi32_mask(_mm512_rorv_epi32(halves, cells), spread(1));
            states = _mm512_mask_or_epi32(states, is_set, states, spread(1 << (16 + bit + 1)));
            *stored_states = bytemuck::cast(states);
        }
        let [min, max] =
            [states, _mm512_srli_epi32::<8>(states)].map(|it| _mm512_and_si512(it, spread(0xFF)));
        let lowest_with_one = _mm512_or_si512(_mm512_srli_epi32::<16>(states), spread(1 << bit));
        let must_be_one = _mm512_cmpge_epu32_mask(min, lowest_with_one);
        let is_forced = must_be_one | _mm512_cmplt_epu32_mask(max, lowest_with_one);
        let doubled = _mm512_add_epi32(cells, cells);
        let entries = _mm512_mask_or_epi32(doubled, must_be_one, doubled, spread(1));
        let packed: [Forced; GROUP] =
            bytemuck::cast(_mm512_maskz_compress_epi32(is_forced, entries));
        forced[count..][..GROUP].copy_from_slice(&packed);
        count += is_forced.count_ones() as usize;
    }
    count
}

#[target_feature(enable = "avx512f,popcnt")]
pub(super) fn find_preferred_avx512(
    prefixes: &Prefixes,
    bit: usize,
    preferred: &mut [Preferred],
) -> usize {
    let (byte, half) = (_mm512_set1_epi32(0xFF), _mm512_set1_epi32(1 << bit));
    let shift = _mm512_set1_epi32(logarithm_shift(bit) as i32);
    let logarithm = |it| _mm512_srlv_epi32(_mm512_castps_si512(_mm512_cvtepi32_ps(it)), shift);
    let groups = prefixes.cells.as_chunks::<GROUP>().0.iter();
    let mut count = 0;
    for (cells, states) in groups.zip(prefixes.states.as_chunks::<GROUP>().0) {
        let [cells, states] = [*cells, *states].map(bytemuck::cast::<_, __m512i>);
        let min = _mm512_and_si512(states, byte);
        let max = _mm512_and_si512(_mm512_srli_epi32::<8>(states), byte);
        let past_max = _mm512_add_epi32(max, _mm512_set1_epi32(1));
        let lowest_with_one = _mm512_or_si512(_mm512_srli_epi32::<16>(states), half);
        let zeros = _mm512_min_epi32(_mm512_sub_epi32(lowest_with_one, min), half);
        let ones = _mm512_min_epi32(_mm512_sub_epi32(past_max, lowest_with_one), half);
        let cost = _mm512_and_si512(_mm512_sub_epi32(logarithm(zeros), logarithm(ones)), byte);
        let is_free =
            _mm512_cmpgt_epi32_mask(_mm512_min_epi32(zeros, ones), _mm512_setzero_si512());
        let prefers = _mm512_mask_test_epi32_mask(is_free, cost, cost);
        let entries = _mm512_or_si512(_mm512_slli_epi32::<8>(cells), cost);
        let packed: [Preferred; GROUP] =
            bytemuck::cast(_mm512_maskz_compress_epi32(prefers, entries));
        preferred[count..][..GROUP].copy_from_slice(&packed);
        count += prefers.count_ones() as usize;
    }
    count
}
