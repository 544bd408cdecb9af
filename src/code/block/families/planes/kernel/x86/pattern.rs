//! Makes the patterns that are added to a block's data: the mask's, and the key's.

use std::arch::x86_64::*;

use crate::code::block::families::planes::kernel::{LANES, TRANSPOSITION};

/// Blocks mostly come in runs, and the processor's own prefetching stops at each page's end.
#[inline(always)]
fn prefetch_next_block<T>(here: &[T]) {
    const A_BLOCK_AND_A_BIT: usize = 4096 + 128;
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address is harmless.
    unsafe {
        _mm_prefetch::<_MM_HINT_T1>(here.as_ptr().wrapping_byte_add(A_BLOCK_AND_A_BIT).cast())
    };
}

/// Walks the words a vector at a time; `pattern` takes low halves, high halves and multipliers.
#[inline(always)]
fn add_vectors<const N: usize>(
    [low, high]: [&[u64]; 2],
    multipliers: &[u64],
    words: &[u64],
    sum: &mut [u64],
    pattern: impl Fn([u64; N], [u64; N], [u64; N]) -> [u64; N],
) {
    let period = low.len() - LANES;
    let vector =
        |words: &[u64], at: usize| -> [u64; N] { *words[at..].first_chunk().expect("room") };
    let (whole_words, whole_multipliers) =
        (words.as_chunks::<N>().0, multipliers.as_chunks::<N>().0);
    let whole_sums = sum.as_chunks_mut::<N>().0;
    let mut at = 0;
    for ((sum, words), &multipliers) in
        whole_sums.iter_mut().zip(whole_words).zip(whole_multipliers)
    {
        prefetch_next_block(words);
        prefetch_next_block(sum);
        let pattern = pattern(vector(low, at), vector(high, at), multipliers);
        *sum = std::array::from_fn(|lane| words[lane] ^ pattern[lane]);
        at = if at + N >= period { at + N - period } else { at + N };
    }
    // A whole vector that ends with the last word is quicker than a part of one, if there is room.
    match (sum.len().checked_sub(N), sum.len() % N) {
        (_, 0) => {}
        (Some(first), left) => {
            let at = (at + period + left - N) % period;
            let pattern = pattern(vector(low, at), vector(high, at), vector(multipliers, first));
            let words = vector(words, first);
            let last: [u64; N] = std::array::from_fn(|lane| words[lane] ^ pattern[lane]);
            sum[first..].copy_from_slice(&last);
        }
        (None, _) => {
            let padded = std::array::from_fn(|lane| multipliers.get(lane).copied().unwrap_or(0));
            let pattern = pattern(vector(low, 0), vector(high, 0), padded);
            sum.iter_mut().zip(words).zip(pattern).for_each(|((sum, word), it)| *sum = word ^ it);
        }
    }
}

#[target_feature(enable = "avx2,pclmulqdq")]
pub(super) fn add_mask_avx2<const ALIKE: bool>(
    windows: [&[u64]; 2],
    multipliers: &[u64],
    words: &[u64],
    sum: &mut [u64],
) {
    add_vectors::<2>(windows, multipliers, words, sum, |low, high, by| {
        let [low, high, by] =
            [low, if ALIKE { low } else { high }, by].map(bytemuck::cast::<_, __m128i>);
        let carried = _mm_unpackhi_epi64(
            _mm_clmulepi64_si128::<0x00>(low, by),
            _mm_clmulepi64_si128::<0x11>(low, by),
        );
        let own = _mm_unpacklo_epi64(
            _mm_clmulepi64_si128::<0x00>(high, by),
            _mm_clmulepi64_si128::<0x11>(high, by),
        );
        bytemuck::cast(_mm_xor_si128(carried, own))
    });
}

#[target_feature(enable = "avx512f,vpclmulqdq")]
pub(super) fn add_mask_avx512<const ALIKE: bool>(
    windows: [&[u64]; 2],
    multipliers: &[u64],
    words: &[u64],
    sum: &mut [u64],
) {
    add_vectors::<8>(windows, multipliers, words, sum, |low, high, by| {
        let [low, high, by] =
            [low, if ALIKE { low } else { high }, by].map(bytemuck::cast::<_, __m512i>);
        let carried = _mm512_unpackhi_epi64(
            _mm512_clmulepi64_epi128::<0x00>(low, by),
            _mm512_clmulepi64_epi128::<0x11>(low, by),
        );
        let own = _mm512_unpacklo_epi64(
            _mm512_clmulepi64_epi128::<0x00>(high, by),
            _mm512_clmulepi64_epi128::<0x11>(high, by),
        );
        bytemuck::cast(_mm512_xor_si512(carried, own))
    });
}

/// Cuts whole vectors of windows from bits that fit two vectors, and tells how many windows.
#[target_feature(enable = "avx512f")]
pub(super) fn cut_windows_avx512(bits: &[u64], offsets: &[u32], windows: &mut [u64]) -> usize {
    if bits.len() > 2 * LANES {
        return 0;
    }
    let present = ((1u32 << bits.len()) - 1).to_le_bytes();
    // SAFETY: a masked load touches only the lanes in its mask, which are those that `bits` has.
    let [first, second] = [0, 1].map(|half| unsafe {
        _mm512_maskz_loadu_epi64(present[half], bits.as_ptr().wrapping_add(half * LANES).cast())
    });
    let (one, last_bit) = (_mm512_set1_epi64(1), _mm512_set1_epi64(63));
    let whole = windows.as_chunks_mut::<LANES>().0;
    for (windows, &offsets) in whole.iter_mut().zip(offsets.as_chunks::<LANES>().0) {
        let offsets = _mm512_cvtepu32_epi64(bytemuck::cast(offsets));
        let (words, shifts) =
            (_mm512_srli_epi64::<6>(offsets), _mm512_and_si512(offsets, last_bit));
        let low = _mm512_permutex2var_epi64(first, words, second);
        let high = _mm512_permutex2var_epi64(first, _mm512_add_epi64(words, one), second);
        let high = _mm512_sllv_epi64(high, _mm512_sub_epi64(_mm512_set1_epi64(64), shifts));
        *windows = bytemuck::cast(_mm512_or_si512(_mm512_srlv_epi64(low, shifts), high));
    }
    LANES * whole.len()
}

#[target_feature(enable = "avx512f")]
pub(super) fn interleave_avx512(tile: &mut [u64; 64], turns: &[u64; 64]) {
    /// Takes the second operand's bits where the first has a 1, and else the third's.
    const SELECT: i32 = 0xCA;
    let mut rows: [__m512i; 8] = bytemuck::cast(*tile);
    let places = _mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7);
    for (step, low_bits) in TRANSPOSITION {
        let (low_bits, up) = (_mm512_set1_epi64(low_bits as i64), _mm512_set1_epi64(step as i64));
        let before = rows;
        for (at, row) in rows.iter_mut().enumerate() {
            // Each word keeps half of its bits, and takes the others from the word `step` away.
            let words = _mm512_add_epi64(places, _mm512_set1_epi64((LANES * at) as i64));
            let is_lower = _mm512_test_epi64_mask(words, up);
            let other =
                _mm512_permutexvar_epi64(_mm512_xor_si512(places, up), before[at ^ (step / LANES)]);
            let turn = _mm512_mask_sub_epi64(up, is_lower, _mm512_set1_epi64(64), up);
            let kept = _mm512_mask_xor_epi64(low_bits, is_lower, low_bits, _mm512_set1_epi64(-1));
            *row = _mm512_ternarylogic_epi64::<SELECT>(kept, *row, _mm512_rolv_epi64(other, turn));
        }
    }
    for ((words, row), &turns) in
        tile.as_chunks_mut::<LANES>().0.iter_mut().zip(rows).zip(turns.as_chunks::<LANES>().0)
    {
        *words = bytemuck::cast(_mm512_rolv_epi64(row, bytemuck::cast(turns)));
    }
}

/// Does whole vectors, and tells how many words. The compiler vectorises it for the caller.
#[inline(always)]
pub(super) fn add_keystream(key: u64, words: &[[u8; 8]], sums: &mut [[u8; 8]]) -> usize {
    let mut multiples: [u64; LANES] = std::array::from_fn(|lane| key.wrapping_mul(lane as u64 + 1));
    let (step, whole) = (multiples[LANES - 1], sums.as_chunks_mut::<LANES>().0);
    for (sums, words) in whole.iter_mut().zip(words.as_chunks::<LANES>().0) {
        prefetch_next_block(words);
        prefetch_next_block(sums);
        let mut vector: [u64; LANES] = bytemuck::cast(*words);
        for (word, multiple) in vector.iter_mut().zip(&mut multiples) {
            *word ^= *multiple ^ *multiple >> 32;
            *multiple = multiple.wrapping_add(step);
        }
        *sums = bytemuck::cast(vector);
    }
    LANES * whole.len()
}

#[target_feature(enable = "avx512f")]
pub(super) fn add_keystream_avx512(key: u64, words: &[[u8; 8]], sums: &mut [[u8; 8]]) -> usize {
    add_keystream(key, words, sums)
}
