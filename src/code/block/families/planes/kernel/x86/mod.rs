//! The kernels for AVX2 with PCLMULQDQ, and for AVX-512 with VPCLMULQDQ and VPOPCNTDQ.

mod beam;
mod classify;
mod lanes;
mod pattern;
mod reduce;
mod reduce_wide;

use self::classify::{find_forced_avx512, find_preferred_avx512};
use self::pattern::{add_mask_avx2, add_mask_avx512};
use self::reduce::{reduce_avx512, sort};
use super::{Equation, Forced, LANES, Preferred, Prefixes, Sorted};
use crate::code::CannotMask;
use crate::code::block::families::planes::kernel::beam::{Beam, Columns};
use crate::code::block::families::planes::row::Row;

/// Proof that this processor has a set of instructions: only detection makes one.
#[derive(Clone, Copy, Debug)]
pub(in crate::code::block::families::planes) struct Vectors {
    wide: bool,
}

impl Vectors {
    pub(super) fn available() -> impl Iterator<Item = Self> {
        let narrow = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("pclmulqdq")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("popcnt");
        let wide = narrow
            && is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512vpopcntdq")
            && is_x86_feature_detected!("vpclmulqdq");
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
    pub(super) fn find_preferred(
        self,
        prefixes: &Prefixes,
        bit: usize,
        preferred: &mut [Preferred],
    ) -> Option<usize> {
        // SAFETY: `self` is wide only where the function's features were detected.
        self.wide.then(|| unsafe { find_preferred_avx512(prefixes, bit, preferred) })
    }

    #[inline]
    pub(super) fn advance<const B: usize>(self, columns: &Columns<'_, B>, beam: &mut Beam) {
        // SAFETY: `self` exists, and is wide, only where the function's features were detected.
        unsafe {
            if self.wide {
                lanes::advance_avx512(columns, beam);
            } else {
                lanes::advance_avx2(columns, beam);
            }
        }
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
            let groups = sort(equations, pivots.len(), sorted);
            // SAFETY: `self` is wide only where the function's features were detected.
            unsafe { reduce_avx512(groups, pivots, sides) }
        })
    }

    #[inline]
    pub(super) fn reduce_wide<const B: usize>(
        self,
        equations: impl Iterator<Item = (Row<B>, bool)>,
        sorted: &mut Sorted,
        echelon: (&mut [[u64; B]], &mut [u8]),
    ) -> Result<(), CannotMask> {
        // SAFETY: `self` exists, and is wide, only where the function's features were detected.
        unsafe {
            if self.wide {
                reduce_wide::reduce_avx512(equations, sorted, echelon)
            } else {
                reduce_wide::reduce_avx2(equations, sorted, echelon)
            }
        }
    }

    /// Tells how many of the first windows it has cut.
    #[inline]
    pub(super) fn cut_windows(self, bits: &[u64], offsets: &[u32], windows: &mut [u64]) -> usize {
        // SAFETY: `self` is wide only where the function's features were detected.
        if self.wide { unsafe { pattern::cut_windows_avx512(bits, offsets, windows) } } else { 0 }
    }

    #[inline]
    pub(super) fn interleave(self, tile: &mut [u64; 64], turns: &[u64; 64]) -> Option<()> {
        // SAFETY: `self` is wide only where the function's features were detected.
        self.wide.then(|| unsafe { pattern::interleave_avx512(tile, turns) })
    }

    /// Tells how many of the first words it has done.
    #[inline]
    pub(super) fn add_keystream(self, key: u64, words: &[[u8; 8]], sums: &mut [[u8; 8]]) -> usize {
        if self.wide {
            // SAFETY: `self` is wide only where the function's features were detected.
            return unsafe { pattern::add_keystream_avx512(key, words, sums) };
        }
        self.run(
            #[inline(always)]
            || pattern::add_keystream(key, words, sums),
        )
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
