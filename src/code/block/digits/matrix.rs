//! H, the banded matrix over GF(p) that turns a layer's mask z into the pattern added to its body.
//!
//! The body is cut into segments. A segment's pattern is a stretch of the convolution of z with a
//! band of fixed coefficients, each 0, 1 or -1: sums of shifted copies of z, with no product. A
//! whole segment passes over all of z. What is left of the body is spread over it in short ones.

use super::prime::Prime;
use crate::base::seeded::{Fixed, Generator};
use crate::code::block::layered::Mask;

const SHORT_SEGMENT: usize = 16;
/// So many digits of the pattern are summed at a time.
const VECTOR: usize = 64;

/// The bound on the band keeps the tables in proportion to the block.
pub(super) fn admits(mask: Mask) -> bool {
    mask.is_valid(&[32, 64, 128, 256])
        && mask.digits > 0
        && usize::from(mask.band) <= 4 * mask.span()
}

struct Segment {
    first_digit: usize,
    digits: usize,
    /// Where its first digit's window starts, counted from the lowest start.
    start: usize,
    /// For each coefficient that is not zero, where its first term is among the copies of z.
    taps: Vec<u32>,
}

pub(super) struct Matrix {
    prime: Prime,
    mask: Mask,
    body_digits: usize,
    segments: Vec<Segment>,
    /// Each segment's, twice over, so that any rotation is a slice.
    coefficients: Vec<u16>,
}

#[derive(Default)]
pub(super) struct Scratch {
    /// z and -z, each between zeros.
    copies: Vec<u8>,
    sums: Vec<u16>,
}

impl Matrix {
    pub(super) fn new(layer: usize, prime: Prime, mask: Mask, body_digits: usize) -> Self {
        let (span, band) = (mask.span(), usize::from(mask.band));
        let (whole, rest) = (body_digits / span * span, body_digits % span);
        let shorts = rest.div_ceil(SHORT_SEGMENT);
        let short = |number: usize| {
            let done = number * SHORT_SEGMENT;
            let start = done + (span - rest) * (2 * number + 1) / (2 * shorts);
            (whole + done, SHORT_SEGMENT.min(rest - done), start)
        };
        let places =
            (0..whole).step_by(span).map(|first| (first, span, 0)).chain((0..shorts).map(short));
        let mut random = Generator::fixed(Fixed::DigitBand, layer as u64);
        let mut coefficients = Vec::new();
        let segment = |(first_digit, digits, start)| {
            let mut taps = Vec::new();
            for place in 0..band {
                let drawn = random.below(prime.value().min(3).into()) as usize;
                coefficients.push([0, 1, prime.value() - 1][drawn]);
                taps.extend(
                    drawn
                        .checked_sub(1)
                        .map(|copy| (copy * copy_length(mask) + start + place) as u32),
                );
            }
            coefficients.extend_from_within(coefficients.len() - band..);
            Segment { first_digit, digits, start, taps }
        };
        let segments = places.map(segment).collect();
        Self { prime, mask, body_digits, segments, coefficients }
    }

    pub(super) fn band(&self) -> usize {
        self.mask.band.into()
    }

    /// The segment that this digit of the body is in, and the column at which its window starts.
    #[inline(always)]
    pub(super) fn place(&self, digit: usize) -> (usize, isize) {
        let (span, digit) = (self.mask.span() as u32, digit as u32);
        let whole = digit / span;
        let is_short = (whole + 1) * span > self.body_digits as u32;
        let number =
            whole as usize + if is_short { (digit % span) as usize / SHORT_SEGMENT } else { 0 };
        let segment = &self.segments[number];
        (
            number,
            (segment.start + digit as usize - segment.first_digit) as isize
                - self.mask.overhang as isize,
        )
    }

    /// The row at that place, with column c at index c mod W.
    #[inline(always)]
    pub(super) fn row<const W: usize>(&self, (segment, start): (usize, isize), row: &mut [u16; W]) {
        let turn = start.wrapping_neg() as usize % W;
        let coefficients: &[u16; W] =
            self.coefficients[2 * W * segment + turn..].first_chunk().expect("two bands");
        let [from, to] =
            [0, self.mask.digits as isize].map(|end| (end - start).clamp(0, W as isize) as u16);
        for index in 0..W {
            let place = (index as u16).wrapping_add(turn as u16) % W as u16;
            row[index] = coefficients[index]
                & u16::from(place.wrapping_sub(from) < to - from).wrapping_neg();
        }
    }

    /// Adds zH to `body`, or takes it off.
    #[inline(always)]
    pub(super) fn add_mask(
        &self,
        mask: &[u8],
        takes_off: bool,
        scratch: &mut Scratch,
        body: &mut [u8],
    ) {
        let (prime, Scratch { copies, sums }) = (self.prime, scratch);
        copies.clear();
        copies.resize(2 * copy_length(self.mask), 0);
        let (mut plus, mut minus) = copies.split_at_mut(copy_length(self.mask));
        if takes_off {
            std::mem::swap(&mut plus, &mut minus);
        }
        let overhang = usize::from(self.mask.overhang);
        plus[overhang..][..mask.len()].copy_from_slice(mask);
        for (negated, &digit) in minus[overhang..].iter_mut().zip(mask) {
            *negated = if digit == 0 { 0 } else { (prime.value() as u8).wrapping_sub(digit) };
        }
        sums.resize(self.body_digits + VECTOR, 0);
        let terms_in_a_byte = usize::from(255 / (prime.value() - 1));
        // Each segment overwrites what the one before has left past its end.
        for segment in &self.segments {
            for done in (0..segment.digits).step_by(VECTOR) {
                let (copies, mut wide) = (&copies[done..], [0u16; VECTOR]);
                for taps in segment.taps.chunks(terms_in_a_byte) {
                    let mut narrow = [0u8; VECTOR];
                    for &tap in taps {
                        let terms = &copies[tap as usize..tap as usize + VECTOR];
                        (0..VECTOR).for_each(|at| narrow[at] = narrow[at].wrapping_add(terms[at]));
                    }
                    (0..VECTOR).for_each(|at| wide[at] = wide[at].wrapping_add(narrow[at].into()));
                }
                sums[segment.first_digit + done..][..VECTOR].copy_from_slice(&wide);
            }
        }
        for (digit, &sum) in body.iter_mut().zip(&*sums) {
            *digit = prime.reduce(sum.wrapping_add((*digit).into())) as u8;
        }
    }
}

fn copy_length(mask: Mask) -> usize {
    mask.digits as usize + usize::from(mask.overhang) + usize::from(mask.band) + VECTOR
}
