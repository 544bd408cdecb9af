//! The kernels for AVX2 with PCLMULQDQ, and for AVX-512 with VPCLMULQDQ.

use std::arch::x86_64::*;

use super::LANES;

/// Proof that this processor has a set of instructions: only detection makes one.
#[derive(Clone, Copy, Debug)]
pub(in crate::code::block::planes) struct Vectors {
    wide: bool,
}

impl Vectors {
    pub(super) fn available() -> impl Iterator<Item = Self> {
        let narrow = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("pclmulqdq")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt");
        let wide =
            narrow && is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("vpclmulqdq");
        [narrow.then_some(Self { wide: false }), wide.then_some(Self { wide })]
            .into_iter()
            .flatten()
    }

    #[inline]
    pub(super) fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
        fn with_features<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: `self` exists only where these features were detected.
        unsafe { with_features(work) }
    }

    #[inline]
    pub(super) fn add_mask(
        self,
        windows: [&[u64]; 2],
        multipliers: &[u64],
        words: &[u64],
        sum: &mut [u64],
    ) {
        // SAFETY: `self` exists, and is wide, only where the function's features were detected.
        unsafe {
            if self.wide {
                add_mask_avx512(windows, multipliers, words, sum);
            } else {
                add_mask_avx2(windows, multipliers, words, sum);
            }
        }
    }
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
    let (whole_sums, last_sums) = sum.as_chunks_mut::<N>();
    let (whole_words, last_words) = words.as_chunks::<N>();
    let (whole_multipliers, last_multipliers) = multipliers.as_chunks::<N>();
    let mut at = 0;
    for ((sum, words), &multipliers) in
        whole_sums.iter_mut().zip(whole_words).zip(whole_multipliers)
    {
        let pattern = pattern(vector(low, at), vector(high, at), multipliers);
        *sum = std::array::from_fn(|lane| words[lane] ^ pattern[lane]);
        at = if at + N >= period { at + N - period } else { at + N };
    }
    let padded = std::array::from_fn(|lane| last_multipliers.get(lane).copied().unwrap_or(0));
    let pattern = pattern(vector(low, at), vector(high, at), padded);
    for ((sum, word), pattern) in last_sums.iter_mut().zip(last_words).zip(pattern) {
        *sum = word ^ pattern;
    }
}

#[target_feature(enable = "avx2,pclmulqdq")]
fn add_mask_avx2(windows: [&[u64]; 2], multipliers: &[u64], words: &[u64], sum: &mut [u64]) {
    add_vectors::<2>(windows, multipliers, words, sum, |low, high, by| {
        let [low, high, by] = [low, high, by].map(bytemuck::cast::<_, __m128i>);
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
fn add_mask_avx512(windows: [&[u64]; 2], multipliers: &[u64], words: &[u64], sum: &mut [u64]) {
    add_vectors::<8>(windows, multipliers, words, sum, |low, high, by| {
        let [low, high, by] = [low, high, by].map(bytemuck::cast::<_, __m512i>);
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
