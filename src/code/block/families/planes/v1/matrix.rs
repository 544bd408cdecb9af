//! H, the banded matrix that turns a plane's mask z into the pattern added to its message.
//!
//! Let z' be z with its first and last word doubled. Each message word has a 64-bit multiplier and
//! a 128-bit window of z'; its pattern is the middle word of their carry-less product. A cell's
//! equation therefore spans 64 neighbouring bits of z, and the doubled ends fold back onto z, so
//! that no equation wraps round. Neighbouring words take windows far apart, which spreads a cluster
//! of defects over all of z.

use crate::base::seeded::{Fixed, Generator, golden_walk};
use crate::code::block::families::planes::kernel::{Equation, Kernel, LANES};

pub(super) struct Matrix {
    mask_words: usize,
    /// For each message word.
    multipliers: Vec<u64>,
    /// For each message word: its equations' coefficients, and the bit of z at which its first
    /// cell's would start if z had no ends.
    rows: Vec<(u64, i32)>,
    /// The windows' byte offsets in z', in order of use, with a vector's worth of the next cycle.
    offsets: Vec<u16>,
}

/// The two halves of every window of one z.
#[derive(Default)]
pub(super) struct Windows {
    doubled: Vec<u64>,
    low: Vec<u64>,
    high: Vec<u64>,
}

impl Matrix {
    pub(super) fn new(bit: usize, mask_words: usize, message_words: usize) -> Self {
        let cycle = 8 * mask_words - 1;
        let walk = golden_walk(cycle as u64);
        let offset = |word: usize| 1 + walk(word as u64) as u16;
        let mut random = Generator::fixed(Fixed::PlaneMatrix, bit as u64);
        let multiplier = |_| {
            // Odd weight keeps the rows of one word independent where they fold back.
            let bits = random.word() | 1 << 63;
            bits ^ u64::from(bits.count_ones().is_multiple_of(2))
        };
        let multipliers: Vec<u64> = (0..message_words).map(multiplier).collect();
        let row =
            |(word, bits): (usize, &u64)| (bits.reverse_bits(), 8 * i32::from(offset(word)) - 63);
        let rows = multipliers.iter().enumerate().map(row).collect();
        // A cycle shorter than a vector is repeated, so that one subtraction wraps an index.
        let period = cycle * LANES.div_ceil(cycle);
        let offsets = (0..period.min(message_words.max(LANES)) + LANES).map(offset).collect();
        Self { mask_words, multipliers, rows, offsets }
    }

    /// Says that bit `index` of the pattern is `side`.
    #[inline(always)]
    pub(super) fn equation(&self, index: usize, side: bool) -> Equation {
        let (coefficients, first_start) = self.rows[index / 64];
        let unfolded = first_start + (index % 64) as i32;
        let last_start = 64 * (self.mask_words as i32 - 1);
        let start =
            std::hint::select_unpredictable(unfolded < last_start, unfolded.max(0), last_start);
        let coefficients = coefficients.rotate_left((unfolded - start) as u32);
        Equation { coefficients, start: start as u32, side }
    }

    /// Lays out the windows of `mask` for [`add_mask`](Self::add_mask).
    #[inline]
    pub(super) fn spread(&self, mask: &[u64], Windows { doubled, low, high }: &mut Windows) {
        doubled.clear();
        doubled.push(mask[0]);
        doubled.extend_from_slice(mask);
        doubled.push(mask[self.mask_words - 1]);
        let bytes: &[u8] = bytemuck::cast_slice(doubled);
        if low.len() < self.offsets.len() {
            low.resize(self.offsets.len(), 0);
            high.resize(self.offsets.len(), 0);
        }
        for ((&offset, low), high) in self.offsets.iter().zip(low).zip(high) {
            [*low, *high] = bytemuck::pod_read_unaligned(&bytes[offset.into()..][..16]);
        }
    }

    /// Sets `sum` to `words` XOR zH, which both masks and unmasks. It may stop short of the end.
    #[inline]
    pub(super) fn add_mask(
        &self,
        kernel: Kernel,
        windows: &Windows,
        words: &[u64],
        sum: &mut [u64],
    ) {
        // Both halves of a window on a single word are the same.
        let high = if self.mask_words == 1 { &windows.low } else { &windows.high };
        let used = ..self.offsets.len();
        kernel.add_mask([&windows.low[used], &high[used]], &self.multipliers, words, sum);
    }

    /// The last word of zH.
    #[inline]
    pub(super) fn last_pattern(&self, kernel: Kernel, windows: &Windows) -> u64 {
        let (index, mut pattern) = (self.multipliers.len() - 1, [0]);
        let at = index % (self.offsets.len() - LANES);
        let [low, high] = [&windows.low, &windows.high].map(|half| [half[at]; LANES + 1]);
        kernel.add_mask([&low, &high], &self.multipliers[index..], &[0], &mut pattern);
        pattern[0]
    }
}
