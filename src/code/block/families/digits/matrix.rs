//! H, the banded matrix that turns a layer's mask z into the pattern added to its body.
//!
//! The body is cut into segments. A segment's pattern is a stretch of the convolution of z with a
//! band of small fixed coefficients: sums of shifted copies of z, with no product. A
//! whole segment passes over all of z. What is left of the body is spread over it in short ones.

use super::modulus::Modulus;
use crate::base::seeded::{Fixed, Generator};
use crate::code::block::families::layered::Mask;

const SHORT_SEGMENT: usize = 16;

/// No coefficient of [`Rows::Led`] is higher.
pub(super) const HIGHEST_COEFFICIENT: u16 = 6;

/// The kinds of rows that H can have.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rows {
    /// Coefficients of 0, 1 and -1, as in format version 2.
    Signed,
    /// A 1 leads, so that a window's lowest column can give its cell any digit.
    Led,
}

impl Rows {
    /// How many values a coefficient can have.
    pub(super) fn values(self, modulus: Modulus) -> u16 {
        modulus.value().min(if self == Self::Signed { 3 } else { HIGHEST_COEFFICIENT + 1 })
    }

    /// The bound on the band keeps the tables in proportion to the block.
    pub(super) fn admits(self, mask: Mask) -> bool {
        let bands = [16, 32, 64, 128, 256];
        mask.is_valid(&bands[usize::from(self == Self::Signed)..])
            && mask.digits > 0
            && usize::from(mask.band) <= 4 * mask.span()
    }
}

/// Digits of the body whose windows start at neighbouring columns, under the same coefficients.
#[derive(Clone, Copy)]
pub(super) struct Segment {
    pub(super) first_digit: u32,
    pub(super) digits: u32,
    /// Where its first digit's window starts, counted from the lowest start.
    pub(super) start: u32,
}

pub(super) struct Matrix {
    pub(super) modulus: Modulus,
    pub(super) rows: Rows,
    pub(super) mask: Mask,
    pub(super) body_digits: usize,
    pub(super) segments: Vec<Segment>,
    /// Each segment's, twice over, so that any rotation is a slice.
    coefficients: Vec<u16>,
}

impl Matrix {
    pub(super) fn new(
        layer: usize,
        modulus: Modulus,
        rows: Rows,
        mask: Mask,
        body_digits: usize,
    ) -> Self {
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
        let mut coefficients = Vec::with_capacity(2 * band * segments.len());
        for _ in &segments {
            let draw = |at| match (rows, random.below(rows.values(modulus).into()) as u16) {
                (Rows::Signed, 2) => modulus.value() - 1,
                (Rows::Led, _) if at == 0 => 1,
                (_, drawn) => drawn,
            };
            coefficients.extend((0..band).map(draw));
            coefficients.extend_from_within(coefficients.len() - band..);
        }
        Self { modulus, rows, mask, body_digits, segments, coefficients }
    }

    pub(super) fn coefficients(&self, segment: usize) -> &[u16] {
        &self.coefficients[2 * self.band() * segment..][..self.band()]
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
}
