//! The one random generator: SplitMix64 (Steele, Lea and Flood).
//!
//! Images store seeds in place of what they generate, so the output is part of the format and may
//! never follow a crate's release.

/// 2^64 divided by the golden ratio: its multiples spread evenly over the 64-bit range.
pub(crate) const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;

/// A bijection in which every output bit depends on every input bit.
#[inline]
pub(crate) const fn mix(mut value: u64) -> u64 {
    value = (value ^ (value >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    value = (value ^ (value >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    value ^ (value >> 31)
}

/// Maps a uniform 64-bit value to `0..bound`.
#[inline]
pub(crate) const fn scale(value: u64, bound: u64) -> u64 {
    ((value as u128 * bound as u128) >> 64) as u64
}

/// A step that visits all of `0..cycle`, evenly at every stage: the first number from `cycle` over
/// the golden ratio on that has no factor in common with `cycle`.
fn golden_stride(cycle: u64) -> u64 {
    fn coprime(one: u64, other: u64) -> bool {
        if other == 0 { one == 1 } else { coprime(other, one % other) }
    }
    (scale(GOLDEN, cycle)..cycle).find(|&stride| coprime(stride, cycle)).unwrap_or(1)
}

/// The walk by [`golden_stride`], as a function from the step's number to its place.
pub(crate) fn golden_walk(cycle: u64) -> impl Fn(u64) -> u64 + Copy {
    let stride = u128::from(golden_stride(cycle));
    move |step| (u128::from(step) * stride % u128::from(cycle)) as u64
}

/// The sequences that are the same for every image, each with its seed.
#[derive(Clone, Copy)]
pub(crate) enum Fixed {
    PlaneMatrix = 0,
    DigitMatrix = 1,
    Anchor = 2,
    TrialMessage = 3,
    PlaneBand = 4,
    Shuffle = 5,
    DigitBand = 6,
}

#[derive(Clone, Debug)]
pub(crate) struct Generator {
    state: u64,
}

impl Generator {
    pub(crate) const fn new(seed: u64) -> Self {
        Self { state: seed }
    }

    /// One of many unrelated sequences under the same seed.
    pub(crate) const fn stream(seed: u64, stream: u64) -> Self {
        Self::new(mix(mix(seed.wrapping_add(GOLDEN)) ^ stream))
    }

    pub(crate) const fn fixed(family: Fixed, stream: u64) -> Self {
        Self::stream(family as u64, stream)
    }

    #[inline]
    pub(crate) const fn word(&mut self) -> u64 {
        self.state = self.state.wrapping_add(GOLDEN);
        mix(self.state)
    }

    #[inline]
    pub(crate) const fn below(&mut self, bound: u64) -> u64 {
        scale(self.word(), bound)
    }

    pub(crate) fn fill(&mut self, bytes: &mut [u8]) {
        let (words, rest) = bytes.as_chunks_mut::<8>();
        words.fill_with(|| self.word().to_le_bytes());
        rest.fill_with(|| self.word() as u8);
    }
}

#[cfg(test)]
mod tests {
    use super::Generator;

    #[test]
    fn gives_the_published_splitmix64_sequence() {
        let mut generator = Generator::new(0);
        assert_eq!(generator.word(), 0xE220_A839_7B1D_CDAF);
        assert_eq!(generator.word(), 0x6E78_9E6A_A1B9_65F4);
    }
}
