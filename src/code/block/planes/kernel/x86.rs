//! The kernels for AVX2 with PCLMULQDQ, and for AVX-512 with VPCLMULQDQ.

use std::arch::x86_64::*;

use super::forced::GROUP;
use super::{Equation, Forced, LANES, Prefixes, Sorted};
use crate::code::CannotMask;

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

    /// `None`, here and below, if these vectors are too narrow to beat the plain version.
    #[inline]
    pub(super) fn find_forced(
        self,
        prefixes: &mut Prefixes,
        bit: usize,
        above: Option<&[u64]>,
        forced: &mut [Forced],
    ) -> Option<usize> {
        // SAFETY: `self` is wide only where the function's features were detected.
        self.wide.then(|| unsafe { find_forced_avx512(prefixes, bit, above, forced) })
    }

    #[inline]
    pub(super) fn reduce(
        self,
        equations: &[Equation],
        sorted: &mut Sorted,
        pivots: &mut [u64],
        sides: &mut [u8],
    ) -> Option<Result<(), CannotMask>> {
        (self.wide && equations.len() > 2 * LANES).then(|| {
            sort(equations, pivots.len(), sorted);
            // SAFETY: `self` is wide only where the function's features were detected.
            unsafe { reduce_avx512(&mut sorted.groups, pivots, sides) }
        })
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
            match (self.wide, std::ptr::eq(windows[0], windows[1])) {
                (true, true) => add_mask_avx512::<true>(windows, multipliers, words, sum),
                (true, false) => add_mask_avx512::<false>(windows, multipliers, words, sum),
                (false, true) => add_mask_avx2::<true>(windows, multipliers, words, sum),
                (false, false) => add_mask_avx2::<false>(windows, multipliers, words, sum),
            }
        }
    }
}

/// Blocks mostly come in runs, and the processor's own prefetching stops at each page's end.
#[inline(always)]
fn prefetch_next_block(here: &[u64]) {
    const A_BLOCK_AND_A_BIT: usize = 4096 + 128;
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address is harmless.
    unsafe {
        _mm_prefetch::<_MM_HINT_T1>(here.as_ptr().wrapping_byte_add(A_BLOCK_AND_A_BIT).cast())
    };
}

#[target_feature(enable = "avx512f,popcnt")]
fn find_forced_avx512(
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

/// A counting sort. The last group is filled up with empty equations that start past the end.
#[inline(always)]
fn sort(equations: &[Equation], columns: usize, Sorted { next_places, groups }: &mut Sorted) {
    next_places.clear();
    next_places.resize(columns, 0);
    equations.iter().for_each(|equation| next_places[equation.start as usize] += 1);
    next_places.iter_mut().fold(0, |before, count| before + std::mem::replace(count, before));
    groups.clear();
    groups
        .resize(equations.len().div_ceil(LANES), [0, 2 * columns as u64, 0].map(|it| [it; LANES]));
    for equation in equations {
        let place = &mut next_places[equation.start as usize];
        let ([rows, starts, sides], lane) =
            (&mut groups[*place as usize / LANES], *place as usize % LANES);
        (rows[lane], starts[lane], sides[lane]) =
            (equation.coefficients, equation.start.into(), equation.side.into());
        *place += 1;
    }
}

/// Takes the equations in the order of their starts, and clears each one's first column from all
/// later ones that reach it. Those are few, and a vector handles eight with no branch.
#[target_feature(enable = "avx512f,bmi1,bmi2")]
fn reduce_avx512(
    mut groups: &mut [[[u64; LANES]; 3]],
    pivots: &mut [u64],
    pivot_sides: &mut [u8],
) -> Result<(), CannotMask> {
    type Group = [__m512i; 3];
    let eliminate = |[rows, starts, sides]: Group, lanes: u8, [row, start, side]: Group| {
        // A shift by 64 or more gives zero, which leaves out equations that start too late.
        let distances = _mm512_sub_epi64(starts, start);
        let first_bit = _mm512_and_si512(row, _mm512_sub_epi64(_mm512_setzero_si512(), row));
        let hit = _mm512_mask_test_epi64_mask(lanes, rows, _mm512_srlv_epi64(first_bit, distances));
        let rows = _mm512_mask_xor_epi64(rows, hit, rows, _mm512_srlv_epi64(row, distances));
        [rows, starts, _mm512_mask_xor_epi64(sides, hit, sides, side)]
    };
    while let [first, later @ ..] = groups {
        let mut group: Group = bytemuck::cast(*first);
        for lane in 0..LANES - 1 {
            let pick = |part| _mm512_permutexvar_epi64(_mm512_set1_epi64(lane as i64), part);
            group = eliminate(group, !1 << lane, [pick(group[0]), pick(group[1]), pick(group[2])]);
        }
        *first = bytemuck::cast(group);
        let ([rows, starts, sides], mut reach) = (&*first, 0);
        for lane in 0..LANES {
            if rows[lane] != 0 {
                let skipped = rows[lane].trailing_zeros();
                let column = starts[lane] as usize + skipped as usize;
                (pivots[column], pivot_sides[column]) = (rows[lane] >> skipped, sides[lane] as u8);
                reach = reach.max(column as u64);
            } else if sides[lane] != 0 {
                return Err(CannotMask);
            }
        }
        for other in later.iter_mut().take_while(|[_, starts, _]| starts[0] <= reach) {
            let mut group: Group = bytemuck::cast(*other);
            for lane in 0..LANES {
                let spread = |part: &[u64; LANES]| _mm512_set1_epi64(part[lane] as i64);
                group = eliminate(group, !0, [spread(rows), spread(starts), spread(sides)]);
            }
            *other = bytemuck::cast(group);
        }
        groups = later;
    }
    Ok(())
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
fn add_mask_avx2<const ALIKE: bool>(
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
fn add_mask_avx512<const ALIKE: bool>(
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
