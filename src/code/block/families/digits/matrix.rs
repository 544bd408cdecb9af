//! H, the banded matrix over GF(p) that turns a layer's mask z into the pattern added to its body.
//!
//! The body is cut into segments. A segment's pattern is a stretch of the convolution of z with a
//! band of fixed coefficients, each 0, 1 or -1: sums of shifted copies of z, with no product. A
//! whole segment passes over all of z. What is left of the body is spread over it in short ones.

use super::pattern::{Pattern, Scratch, Segment};
use super::prime::Prime;
use crate::base::seeded::{Fixed, Generator};
use crate::code::block::families::layered::Mask;

const SHORT_SEGMENT: usize = 16;

/// The bound on the band keeps the tables in proportion to the block.
pub(super) fn admits(mask: Mask) -> bool {
    mask.is_valid(&[32, 64, 128, 256])
        && mask.digits > 0
        && usize::from(mask.band) <= 4 * mask.span()
}

pub(super) struct Matrix {
    prime: Prime,
    mask: Mask,
    body_digits: usize,
    segments: Vec<Segment>,
    /// Each segment's, twice over, so that any rotation is a slice.
    coefficients: Vec<u16>,
    pattern: Pattern,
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
        let segment = |(first_digit, digits, start)| Segment {
            first_digit: first_digit as u32,
            digits: digits as u32,
            start: start as u32,
        };
        let segments: Vec<Segment> = places.map(segment).collect();
        let mut random = Generator::fixed(Fixed::DigitBand, layer as u64);
        let draw = |_| random.below(prime.value().min(3).into()) as u8;
        let drawn: Vec<u8> = (0..segments.len() * band).map(draw).collect();
        let twice = drawn.chunks(band).flat_map(|own| own.iter().chain(own));
        let coefficients = twice.map(|&it| [0, 1, prime.value() - 1][usize::from(it)]).collect();
        let pattern = Pattern::new(prime, mask, &segments, &drawn);
        Self { prime, mask, body_digits, segments, coefficients, pattern }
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
            (segment.start + digit - segment.first_digit) as isize - self.mask.overhang as isize,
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
        let (prime, pattern) = (self.prime, self.pattern.of(mask, &self.segments, scratch));
        let pairs = body.iter_mut().zip(pattern);
        if takes_off {
            pairs.for_each(|(digit, &term)| *digit = prime.subtract(*digit, term));
        } else {
            pairs.for_each(|(digit, &term)| *digit = prime.add(*digit, term));
        }
    }
}
