//! The plane code's inner loops, in versions chosen at run time that all give the same bits.

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86;

/// The words in the widest vector.
pub(super) const LANES: usize = 8;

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

    /// Sets each word of `sum` to that of `words` XOR the middle word of window times multiplier.
    /// The windows' low and high halves repeat after all but their last [`LANES`] entries.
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
