//! A group of sixteen candidates in one AVX-512 vector, or in two of AVX2.

use std::arch::x86_64::*;

use super::beam::{Group, Lanes, advance};
use crate::code::block::families::planes::kernel::beam::{Beam, Columns, GROUP};

#[target_feature(enable = "avx512f,avx512vpopcntdq,bmi1,bmi2,popcnt")]
pub(super) fn advance_avx512<const B: usize>(columns: &Columns<'_, B>, beam: &mut Beam) {
    advance(Avx512, columns, beam);
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub(super) fn advance_avx2<const B: usize>(columns: &Columns<'_, B>, beam: &mut Beam) {
    advance(Avx2, columns, beam);
}

/// Defines methods whose bodies use the instructions that `self` stands for.
macro_rules! methods {
    ($(fn $name:ident($($argument:ident: $kind:ty),*) $(-> $result:ty)? $body:block)*) => {$(
        #[inline(always)]
        fn $name(self, $($argument: $kind),*) $(-> $result)? {
            // SAFETY: `self` is made only in a function that has these instructions.
            unsafe { $body }
        }
    )*};
}

const PLACES: Group = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];

#[derive(Clone, Copy)]
struct Avx512;

impl Lanes for Avx512 {
    type Vector = __m512i;

    methods! {
        fn all(value: u32) -> __m512i { _mm512_set1_epi32(value as i32) }

        fn twice(values: [u32; GROUP / 2]) -> __m512i {
            _mm512_broadcast_i64x4(bytemuck::cast(values))
        }

        fn and(one: __m512i, other: __m512i) -> __m512i { _mm512_and_si512(one, other) }

        fn xor(one: __m512i, other: __m512i) -> __m512i { _mm512_xor_si512(one, other) }

        fn shift_in(high: __m512i, low: __m512i) -> __m512i {
            _mm512_or_si512(_mm512_add_epi32(high, high), _mm512_srli_epi32::<31>(low))
        }

        fn add_if_odd(sum: __m512i, bits: __m512i, value: u32) -> __m512i {
            let odd = _mm512_test_epi32_mask(_mm512_popcnt_epi32(bits), _mm512_set1_epi32(1));
            _mm512_mask_add_epi32(sum, odd, sum, _mm512_set1_epi32(value as i32))
        }

        fn less(one: __m512i, other: __m512i) -> u16 { _mm512_cmplt_epi32_mask(one, other) }

        fn cheaper_half(costs: __m512i) -> u16 {
            let keys = _mm512_or_si512(_mm512_slli_epi32::<4>(costs), bytemuck::cast(PLACES));
            let mut ranks = _mm512_setzero_si512();
            for place in 0..GROUP as i32 {
                let other = _mm512_permutexvar_epi32(_mm512_set1_epi32(place), keys);
                let is_less = _mm512_srli_epi32::<31>(_mm512_sub_epi32(other, keys));
                ranks = _mm512_add_epi32(ranks, is_less);
            }
            _mm512_cmplt_epi32_mask(ranks, _mm512_set1_epi32(GROUP as i32 / 2))
        }

        fn compress(values: __m512i, chosen: u16, target: &mut Group) {
            *target = bytemuck::cast(_mm512_maskz_compress_epi32(chosen, values));
        }
    }
}

#[derive(Clone, Copy)]
struct Avx2;

type Pair = [__m256i; 2];

/// Evaluates the expression for both halves of the pairs named.
macro_rules! both {
    (|$($pair:ident),*| $half:expr) => {
        [{ $(let $pair = $pair[0];)* $half }, { $(let $pair = $pair[1];)* $half }]
    };
}

impl Lanes for Avx2 {
    type Vector = Pair;

    methods! {
        fn all(value: u32) -> Pair { [_mm256_set1_epi32(value as i32); 2] }

        fn twice(values: [u32; GROUP / 2]) -> Pair {
            [_mm256_loadu_si256(values.as_ptr().cast()); 2]
        }

        fn and(one: Pair, other: Pair) -> Pair { both!(|one, other| _mm256_and_si256(one, other)) }

        fn xor(one: Pair, other: Pair) -> Pair { both!(|one, other| _mm256_xor_si256(one, other)) }

        fn shift_in(high: Pair, low: Pair) -> Pair {
            both!(|high, low| {
                _mm256_or_si256(_mm256_add_epi32(high, high), _mm256_srli_epi32::<31>(low))
            })
        }

        fn add_if_odd(sum: Pair, bits: Pair, value: u32) -> Pair {
            both!(|sum, bits| {
                // Each nibble's parity goes to its top bit, and the product adds those up.
                let pairs = _mm256_xor_si256(bits, _mm256_add_epi32(bits, bits));
                let nibbles = _mm256_xor_si256(pairs, _mm256_slli_epi32::<2>(pairs));
                let tops = _mm256_and_si256(nibbles, _mm256_set1_epi8(0x88u8 as i8));
                let total = _mm256_mullo_epi32(tops, _mm256_set1_epi8(0x11));
                let odd = _mm256_srai_epi32::<31>(total);
                _mm256_add_epi32(sum, _mm256_and_si256(odd, _mm256_set1_epi32(value as i32)))
            })
        }

        fn less(one: Pair, other: Pair) -> u16 {
            let [low, high] = both!(|one, other| {
                _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpgt_epi32(other, one)))
            });
            (low | high << 8) as u16
        }

        fn cheaper_half(costs: Pair) -> u16 {
            let places: Pair = bytemuck::cast(PLACES);
            let keys = both!(|costs, places| _mm256_or_si256(_mm256_slli_epi32::<4>(costs), places));
            let mut ranks = Avx2.all(0);
            for other in bytemuck::cast::<_, [i32; GROUP]>(keys) {
                ranks = both!(|ranks, keys| {
                    let difference = _mm256_sub_epi32(_mm256_set1_epi32(other), keys);
                    _mm256_add_epi32(ranks, _mm256_srli_epi32::<31>(difference))
                });
            }
            Avx2.less(ranks, Avx2.all(GROUP as u32 / 2))
        }

        fn compress(values: Pair, chosen: u16, target: &mut Group) {
            let mut done = 0;
            for (half, chosen) in values.into_iter().zip(chosen.to_le_bytes()) {
                let bytes = _pdep_u64(chosen.into(), 0x0101_0101_0101_0101) * 0xFF;
                let places = _mm_cvtsi64_si128(_pext_u64(0x0706_0504_0302_0100, bytes) as i64);
                let packed = _mm256_permutevar8x32_epi32(half, _mm256_cvtepu8_epi32(places));
                target[done..][..8].copy_from_slice(&bytemuck::cast::<_, [u32; 8]>(packed));
                done += chosen.count_ones() as usize;
            }
        }
    }
}
