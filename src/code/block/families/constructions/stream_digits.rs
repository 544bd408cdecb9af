//! A stretch of a block's stream as digits of one base.

use crate::cell::Levels;
use crate::cell::packed::Shape;
use crate::code::block::bits::radix::Radix;
use crate::code::block::bits::{BitReader, BitWriter, or_bits};
use crate::code::paper::scheme::Digits;

pub(super) struct StreamDigits {
    first_bit: usize,
    pub(super) count: usize,
    radix: Radix,
    /// A base of 2, 4, 8, ... is spelled plane by plane: first every digit's lowest bit, and so on.
    planes: Option<Shape>,
}

impl StreamDigits {
    pub(super) fn new(digits: Digits, codewords: usize, first_bit: usize) -> Self {
        let count = digits.count * codewords;
        let levels = Levels::new(digits.base).ok().filter(|levels| levels.is_power_of_two());
        let planes = levels.map(|levels| Shape { levels, cells: count });
        Self { first_bit, count, radix: Radix::new(digits.base), planes }
    }

    /// Makes `words` the room for the stretch on its own, and tells how many bits each row takes.
    fn clear_rows(&self, words: &mut Vec<u64>) -> usize {
        let bits = self.planes.map_or_else(|| self.radix.bits_in(self.count), |_| self.count);
        words.clear();
        words.resize(self.planes.map_or(bits.div_ceil(64), Shape::words), 0);
        bits
    }

    /// Fills the first [`count`](Self::count) of `digits`. `words` is room to work in.
    pub(super) fn split(&self, stream: &[u64], words: &mut Vec<u64>, digits: &mut [u8]) {
        let (row_bits, digits) = (self.clear_rows(words), &mut digits[..self.count]);
        for (index, row) in words.chunks_mut(row_bits.div_ceil(64).max(1)).enumerate() {
            or_bits(stream, self.first_bit + index * row_bits, row, 0, row_bits);
        }
        match self.planes {
            Some(shape) => shape.unpack(words, digits),
            None => self.radix.split(&mut BitReader::new(words), digits),
        }
    }

    pub(super) fn join(
        &self,
        digits: &[u8],
        words: &mut Vec<u64>,
        stream: &mut [u64],
    ) -> Option<()> {
        let (row_bits, digits) = (self.clear_rows(words), &digits[..self.count]);
        match self.planes {
            Some(shape) => shape.pack(digits, words),
            None => self.radix.join(digits, &mut BitWriter::new(words))?,
        }
        for (index, row) in words.chunks(row_bits.div_ceil(64).max(1)).enumerate() {
            or_bits(row, 0, stream, self.first_bit + index * row_bits, row_bits);
        }
        Some(())
    }
}
