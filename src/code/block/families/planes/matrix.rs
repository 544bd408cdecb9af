//! H, the banded matrix that turns a plane's mask z into the pattern added to its body.
//!
//! The body's cells form groups of 64. A group has a window of B words of z, and its pattern is the
//! sum of their cyclic carry-less products with B fixed multipliers. So a cell's row spans 64 B
//! neighbouring columns, and is the multipliers reversed and rotated. Columns past z's ends are zero.
//!
//! A group is a word of the plane, unless the code is *interleaved*. Then 64 groups are transposed
//! and the resulting words rotated, so that neither a run nor a column of cells shares a window.

use super::kernel::{Kernel, LANES};
use super::row::Row;
use crate::base::seeded::{Fixed, Generator, golden_walk};
use crate::code::block::families::layered::Mask;

/// One word of a group's rows.
#[derive(Clone, Copy)]
struct RowWord {
    /// Of the group's first cell; each further cell's are rotated by one more.
    coefficients: u64,
    /// The columns that z has.
    inside: u64,
    /// Of the window, wrapping below zero.
    start: u32,
}

pub(super) struct Matrix {
    columns: usize,
    band: usize,
    groups: usize,
    /// Word by word of the band, for each group.
    multipliers: Vec<u64>,
    /// Group by group.
    rows: Vec<RowWord>,
    /// Where the windows start in z after a band of zeros, in order of use, for whole cycles and a
    /// vector's worth of the next.
    offsets: Vec<u32>,
    interleaved: bool,
}

#[derive(Default)]
pub(super) struct Scratch {
    /// z between zeros.
    padded: Vec<u64>,
    windows: Vec<u64>,
    sums: [Vec<u64>; 2],
}

impl Matrix {
    /// For a valid mask of one bit or more.
    pub(super) fn new(bit: usize, mask: Mask, body_words: usize, interleaved: bool) -> Self {
        let (columns, band, span) =
            (mask.digits as usize, usize::from(mask.band) / 64, mask.span());
        let grain = if interleaved { 64 } else { 1 };
        let groups = body_words.max(1).next_multiple_of(grain);
        let cycle = groups.min(span.next_multiple_of(grain));
        let walk = golden_walk(if interleaved { 64 } else { cycle as u64 });
        let offset = |group: usize| {
            let (group, place) = (group % cycle, walk(group as u64) as usize);
            let rank = if interleaved { place * (cycle / 64) + group / 64 } else { place };
            (64 * band + rank * span / cycle - usize::from(mask.overhang)) as u32
        };
        // A cycle shorter than a vector is repeated, so that one subtraction wraps an index.
        let period = cycle * LANES.div_ceil(cycle);
        let offsets: Vec<u32> = (0..period + LANES).map(offset).collect();

        let mut random = Generator::fixed(Fixed::PlaneBand, bit as u64);
        let (mut multipliers, mut rows) = (vec![0; band * groups], Vec::new());
        for (group, word) in (0..groups).flat_map(|group| (0..band).map(move |word| (group, word)))
        {
            let bits = random.word();
            // Odd weight makes the 64 rows of a group independent.
            let multiplier = bits ^ u64::from(word == 0 && bits.count_ones().is_multiple_of(2));
            multipliers[word * groups + group] = multiplier;
            let start = i64::from(offsets[group % cycle]) - 64 * band as i64;
            let below = |column: i64| {
                ((1u128 << (column - start - 64 * word as i64).clamp(0, 64)) - 1) as u64
            };
            rows.push(RowWord {
                coefficients: multiplier.reverse_bits().rotate_left(1),
                inside: below(columns as i64) & !below(0),
                start: start as u32,
            });
        }
        Self { columns, band, groups, multipliers, rows, offsets, interleaved }
    }

    pub(super) fn band_words(&self) -> usize {
        self.band
    }

    /// The row of this cell of the body, from its first 1 on. One of zeros is at column 0.
    #[inline(always)]
    pub(super) fn row<const B: usize>(&self, cell: usize) -> Row<B> {
        let (mut group, mut place) = (cell / 64, cell % 64);
        if self.interleaved {
            let turned = (place as u64).wrapping_sub(self.multipliers[group]) % 64;
            (group, place) = (group / 64 * 64 + turned as usize, group % 64);
        }
        let words = &self.rows.as_chunks::<B>().0[group];
        let bits = words.map(|word| word.coefficients.rotate_left(place as u32) & word.inside);
        let mut row = Row { bits, column: words[0].start };
        if B == 1 {
            // Short masks have rows of zeros too often for a branch.
            let zeros = row.bits[0].trailing_zeros();
            row.bits[0] = row.bits[0].wrapping_shr(zeros);
            row.column =
                std::hint::select_unpredictable(zeros < 64, row.column.wrapping_add(zeros), 0);
        } else if !row.skip_zeros() {
            row.column = 0;
        }
        row
    }

    /// Clears z, and gives its words to be filled. Bits past its end must stay zero.
    #[inline(always)]
    pub(super) fn blank_mask<'a>(&self, scratch: &'a mut Scratch) -> &'a mut [u64] {
        let words = self.columns.div_ceil(64);
        scratch.padded.clear();
        scratch.padded.resize(words + 2 * self.band + 1, 0);
        &mut scratch.padded[self.band..][..words]
    }

    /// z, as [`blank_mask`](Self::blank_mask) gave it.
    #[inline(always)]
    pub(super) fn mask<'a>(&self, scratch: &'a Scratch) -> &'a [u64] {
        &scratch.padded[self.band..]
    }

    /// Sets `sum` to `words` XOR zH, which both masks and unmasks.
    #[inline(always)]
    pub(super) fn add_mask(
        &self,
        kernel: Kernel,
        scratch: &mut Scratch,
        words: &[u64],
        sum: &mut [u64],
    ) {
        let Scratch { padded, windows, sums: [so_far, next] } = scratch;
        windows.resize(windows.len().max(self.offsets.len()), 0);
        let windows = &mut windows[..self.offsets.len()];
        let mut add = |word: usize, words: &[u64], sum: &mut [u64]| {
            kernel.cut_windows(&padded[word..], &self.offsets, windows);
            let multipliers = &self.multipliers[word * self.groups..][..self.groups];
            kernel.add_mask([windows, windows], multipliers, words, sum);
        };
        if self.band == 1 && !self.interleaved {
            return add(0, words, sum);
        }
        so_far.clear();
        so_far.resize(self.groups, 0);
        next.resize(self.groups, 0);
        for word in 0..self.band {
            add(word, so_far, next);
            std::mem::swap(so_far, next);
        }
        if self.interleaved {
            let tiles = so_far.as_chunks_mut().0.iter_mut();
            tiles
                .zip(self.multipliers.as_chunks().0)
                .for_each(|(tile, turns)| kernel.interleave(tile, turns));
        }
        sum.iter_mut().zip(words).zip(&*so_far).for_each(|((sum, word), it)| *sum = word ^ it);
    }
}
