//! The plane code's inner loops, in versions chosen at run time that all give the same bits.

mod beam;
mod forced;
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86;

pub(super) use self::beam::{Beam, Columns};
pub(super) use self::forced::{Forced, Listed, Preferred, Prefixes};
use super::row::Row;
use crate::code::CannotMask;
use crate::code::block::bits::funnel;

/// The words in the widest vector.
pub(super) const LANES: usize = 8;

/// The sizes of the squares that a transposition swaps in turn, each with the low one's bits.
const TRANSPOSITION: [(usize, u64); 6] = [
    (32, 0x0000_0000_FFFF_FFFF),
    (16, 0x0000_FFFF_0000_FFFF),
    (8, 0x00FF_00FF_00FF_00FF),
    (4, 0x0F0F_0F0F_0F0F_0F0F),
    (2, 0x3333_3333_3333_3333),
    (1, 0x5555_5555_5555_5555),
];

/// `coefficients` times the 64 bits of the mask from `start` on is `side`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Equation {
    pub(super) coefficients: u64,
    pub(super) start: u32,
    pub(super) side: bool,
}

/// Room that starts with a cache line: a vector that lies across two takes twice as long.
#[derive(Default)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
pub(super) struct Aligned(Vec<Line>);

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct Line([u64; LANES]);

#[cfg(target_arch = "x86_64")]
impl Aligned {
    /// Gives `count` items, which hold whatever they held before.
    #[inline(always)]
    pub(super) fn take<T: bytemuck::Pod>(&mut self, count: usize) -> &mut [T] {
        let bytes = count * size_of::<T>();
        if size_of_val(&self.0[..]) < bytes {
            self.0.resize(bytes.div_ceil(size_of::<Line>()), Line([0; LANES]));
        }
        bytemuck::cast_slice_mut(&mut bytemuck::cast_slice_mut::<_, u8>(&mut self.0)[..bytes])
    }
}

/// Room for equations in the order of their starts, a vector of them at a time.
#[derive(Default)]
#[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
pub(super) struct Sorted {
    next_places: Vec<u32>,
    /// Coefficients, starts and sides.
    groups: Aligned,
    /// Wide equations as they come, and in groups.
    given: Vec<u64>,
    wide_groups: Aligned,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Kernel {
    Portable,
    #[cfg(target_arch = "x86_64")]
    X86(x86::Vectors),
}

impl Kernel {
    /// Those that this processor can run, slowest first.
    pub(super) fn available() -> Vec<Self> {
        let kernels = [Self::Portable].into_iter();
        #[cfg(target_arch = "x86_64")]
        let kernels = kernels.chain(x86::Vectors::available().map(Self::X86));
        kernels.collect()
    }

    pub(super) fn best() -> Self {
        Self::available().pop().unwrap_or(Self::Portable)
    }

    /// Runs `work` compiled for this kernel's instructions; only what is inlined into it gains.
    #[inline]
    pub(super) fn run<T>(self, work: impl FnOnce() -> T) -> T {
        match self {
            Self::Portable => work(),
            #[cfg(target_arch = "x86_64")]
            Self::X86(vectors) => vectors.run(work),
        }
    }

    /// Settles each defect's bit in the plane `above`, and lists the cells forced in plane `bit`.
    #[inline(always)]
    pub(super) fn find_forced<'a>(
        self,
        prefixes: &mut Prefixes,
        bit: usize,
        above: Option<&[u64]>,
        forced: &'a mut Vec<Forced>,
    ) -> &'a mut [Forced] {
        forced.resize(forced.len().max(prefixes.cells.len()), bytemuck::Zeroable::zeroed());
        #[cfg(target_arch = "x86_64")]
        if let Self::X86(vectors) = self
            && let Some(count) = vectors.find_forced(prefixes, bit, above, forced)
        {
            return &mut forced[..count];
        }
        let count = prefixes.find_forced(bit, above, forced);
        &mut forced[..count]
    }

    /// Lists the cells that prefer a value in plane `bit`, after `find_forced` for that plane.
    #[inline(always)]
    pub(super) fn find_preferred<'a>(
        self,
        prefixes: &Prefixes,
        bit: usize,
        preferred: &'a mut Vec<Preferred>,
    ) -> &'a mut [Preferred] {
        preferred.resize(preferred.len().max(prefixes.cells.len()), bytemuck::Zeroable::zeroed());
        #[cfg(target_arch = "x86_64")]
        if let Self::X86(vectors) = self
            && let Some(count) = vectors.find_preferred(prefixes, bit, preferred)
        {
            return &mut preferred[..count];
        }
        let count = prefixes.find_preferred(bit, preferred);
        &mut preferred[..count]
    }

    /// See [`self::beam::advance`].
    #[inline]
    pub(super) fn advance<const B: usize>(self, columns: &Columns<'_, B>, beam: &mut Beam) {
        match self {
            Self::Portable => self::beam::advance(columns, beam),
            #[cfg(target_arch = "x86_64")]
            Self::X86(vectors) => vectors.advance(columns, beam),
        }
    }

    /// Brings the equations into echelon form: each column of `pivots`, all zero at first, gets
    /// the one that starts there. Which columns do is the same whatever the order of work.
    #[inline(always)]
    pub(super) fn reduce(
        self,
        equations: &[Equation],
        sorted: &mut Sorted,
        pivots: &mut [u64],
        sides: &mut [u8],
    ) -> Result<(), CannotMask> {
        #[cfg(target_arch = "x86_64")]
        if let Self::X86(vectors) = self
            && let Some(outcome) = vectors.reduce(equations, sorted, pivots, sides)
        {
            return outcome;
        }
        _ = sorted;
        equations.iter().try_for_each(|&Equation { coefficients, start, side }| {
            Row { bits: [coefficients], column: start }.insert(
                side,
                pivots.as_chunks_mut().0,
                sides,
            )
        })
    }

    /// As [`reduce`](Self::reduce), for rows of any width, each with its right side.
    #[inline(always)]
    pub(super) fn reduce_wide<const B: usize>(
        self,
        mut equations: impl Iterator<Item = (Row<B>, bool)>,
        sorted: &mut Sorted,
        pivots: &mut [[u64; B]],
        sides: &mut [u8],
    ) -> Result<(), CannotMask> {
        #[cfg(target_arch = "x86_64")]
        if let Self::X86(vectors) = self {
            return vectors.reduce_wide(equations, sorted, (pivots, sides));
        }
        _ = sorted;
        equations.try_for_each(|(row, side)| row.insert(side, pivots, sides))
    }

    /// Sets each window to the 64 bits from its offset on.
    #[inline(always)]
    pub(super) fn cut_windows(self, bits: &[u64], offsets: &[u32], windows: &mut [u64]) {
        let done = match self {
            Self::Portable => 0,
            #[cfg(target_arch = "x86_64")]
            Self::X86(vectors) => vectors.cut_windows(bits, offsets, windows),
        };
        for (window, &offset) in windows[done..].iter_mut().zip(&offsets[done..]) {
            let pair = &bits[offset as usize / 64..][..2];
            *window = funnel(pair[0], pair[1], offset as usize % 64);
        }
    }

    /// Transposes a square of bits, and rotates each word left by its turn.
    #[inline(always)]
    pub(super) fn interleave(self, tile: &mut [u64; 64], turns: &[u64; 64]) {
        #[cfg(target_arch = "x86_64")]
        if let Self::X86(vectors) = self
            && vectors.interleave(tile, turns).is_some()
        {
            return;
        }
        for (step, low_bits) in TRANSPOSITION {
            for square in tile.chunks_exact_mut(2 * step) {
                let (upper, lower) = square.split_at_mut(step);
                for (upper, lower) in upper.iter_mut().zip(lower) {
                    let swapped = (*upper >> step ^ *lower) & low_bits;
                    (*upper, *lower) = (*upper ^ swapped << step, *lower ^ swapped);
                }
            }
        }
        tile.iter_mut().zip(turns).for_each(|(word, &turn)| *word = word.rotate_left(turn as u32));
    }

    /// Sets each of `sums` to that of `words` XOR that of the key's stream.
    #[inline(always)]
    pub(super) fn add_keystream(self, key: u64, words: &[[u8; 8]], sums: &mut [[u8; 8]]) {
        let done = match self {
            Self::Portable => 0,
            #[cfg(target_arch = "x86_64")]
            Self::X86(vectors) => vectors.add_keystream(key, words, sums),
        };
        for (index, (sum, &word)) in sums.iter_mut().zip(words).enumerate().skip(done) {
            *sum = (u64::from_le_bytes(word) ^ keystream(key, index)).to_le_bytes();
        }
    }

    /// Sets each word of `sum` to that of `words` XOR the middle word of window times multiplier.
    /// The windows' low and high halves repeat after all but their last [`LANES`] entries. Passing
    /// one slice for both halves saves half the multiplications.
    #[inline]
    pub(super) fn add_mask(
        self,
        windows: [&[u64]; 2],
        multipliers: &[u64],
        words: &[u64],
        sum: &mut [u64],
    ) {
        match self {
            Self::Portable => {
                let period = windows[0].len() - LANES;
                for (index, sum) in sum.iter_mut().enumerate() {
                    let window = windows.map(|half| half[index % period]);
                    *sum = words[index] ^ middle_product(window, multipliers[index]);
                }
            }
            #[cfg(target_arch = "x86_64")]
            Self::X86(vectors) => vectors.add_mask(windows, multipliers, words, sum),
        }
    }
}

/// Bits 64 to 127 of the carry-less product.
fn middle_product([low, high]: [u64; 2], mut multiplier: u64) -> u64 {
    let window = u128::from(high) << 64 | u128::from(low);
    let mut product = 0;
    while multiplier != 0 {
        product ^= (window << multiplier.trailing_zeros() >> 64) as u64;
        multiplier &= multiplier - 1;
    }
    product
}

/// Word `index` of the key's stream.
#[inline(always)]
pub(super) const fn keystream(key: u64, index: usize) -> u64 {
    let multiple = key.wrapping_mul(index as u64 + 1);
    multiple ^ multiple >> 32
}
