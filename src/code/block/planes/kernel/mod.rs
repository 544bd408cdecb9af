//! The plane code's inner loops, in versions chosen at run time that all give the same bits.

mod forced;
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86;

pub(super) use self::forced::{Forced, Prefixes};
use crate::code::CannotMask;

/// The words in the widest vector.
pub(super) const LANES: usize = 8;

/// `coefficients` times the 64 bits of the mask from `start` on is `side`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Equation {
    pub(super) coefficients: u64,
    pub(super) start: u32,
    pub(super) side: bool,
}

/// Room for equations in the order of their starts, a vector of them at a time.
#[derive(Default)]
#[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
pub(super) struct Sorted {
    next_places: Vec<u32>,
    /// Coefficients, starts and sides.
    groups: Vec<[[u64; LANES]; 3]>,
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
    ) -> &'a [Forced] {
        forced.resize(forced.len().max(prefixes.cells.len()), bytemuck::Zeroable::zeroed());
        #[cfg(target_arch = "x86_64")]
        if let Self::X86(vectors) = self
            && let Some(count) = vectors.find_forced(prefixes, bit, above, forced)
        {
            return &forced[..count];
        }
        let count = prefixes.find_forced(bit, above, forced);
        &forced[..count]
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
        equations.iter().try_for_each(|equation| insert(equation, pivots, sides))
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

#[inline(always)]
fn insert(equation: &Equation, pivots: &mut [u64], sides: &mut [u8]) -> Result<(), CannotMask> {
    let (mut column, mut bits) = (equation.start as usize, equation.coefficients);
    let (mut side, sides) = (u8::from(equation.side), &mut sides[..pivots.len()]);
    while bits != 0 {
        column += bits.trailing_zeros() as usize;
        bits >>= bits.trailing_zeros();
        if pivots[column] == 0 {
            (pivots[column], sides[column]) = (bits, side);
            return Ok(());
        }
        bits ^= pivots[column];
        side ^= sides[column];
    }
    if side == 0 { Ok(()) } else { Err(CannotMask) }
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
