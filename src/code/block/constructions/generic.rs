//! Any construction on any cells: spell the stream in digits, and run the scheme on each codeword.

use super::Codewords;
use super::rule::Kind;
use super::spec::Geometry;
use crate::cell::packed::Shape;
use crate::cell::{Defect, Levels};
use crate::code::CannotMask;
use crate::code::block::bits::{BitReader, BitWriter, or_bits};
use crate::code::block::radix::Radix;
use crate::code::paper::scheme::{Additive, Digits, One, Scheme, Three, Trivial};

/// A matrix takes a byte for each entry here, and is built at every mount.
pub(super) const MAX_DENSE_ENTRIES: usize = 1 << 24;

pub(super) struct Generic {
    geometry: Geometry,
    scheme: Box<dyn Scheme>,
    symbols: Spelling,
    extra: Spelling,
}

impl Generic {
    pub(super) fn new(geometry: &Geometry) -> Option<Self> {
        let Geometry { rule, codewords, layout, strength, symbol_bits, .. } = *geometry;
        let (levels, cells) = (rule.levels, layout.cells);
        let matrix = || {
            let ((inner, rows), length) = (geometry.inner?, rule.inner_length(cells));
            inner.matrix(rule.field().filter(|_| rows * length <= MAX_DENSE_ENTRIES)?, length)
        };
        let scheme: Box<dyn Scheme> = match rule.kind {
            Kind::Trivial(used) => Box::new(Trivial { cells, used }),
            Kind::One => Box::new(One { levels, cells, floor_sum: strength as u8 }),
            Kind::StuckAt | Kind::Two { .. } => {
                Box::new(Additive { matrix: matrix()?.repeated_to(cells), reorder_for: None })
            }
            Kind::Three(shifter) => Box::new(Three { shifter, matrix: matrix()? }),
        };
        Some(Self {
            geometry: geometry.clone(),
            scheme,
            symbols: Spelling::new(layout.symbols, codewords, 0),
            extra: Spelling::new(layout.extra, codewords, symbol_bits),
        })
    }
}

impl Codewords for Generic {
    fn encode(
        &self,
        stream: &[u64],
        mut defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        let (shape, layout) = (self.geometry.shape(), self.geometry.layout);
        let (symbols, extra) = (self.symbols.split(stream), self.extra.split(stream));
        let (mut levels, mut own) = (vec![0; shape.cells], Vec::new());
        for (index, word) in levels.chunks_mut(layout.cells).enumerate() {
            self.geometry.take_defects(index, &mut defects, &mut own);
            let symbols = &symbols[share(layout.symbols, index)];
            self.scheme.encode(symbols, &extra[share(layout.extra, index)], &own, word)?;
        }
        self.geometry.rule.side.turn_word(&mut levels, shape.levels);
        shape.pack(&levels, cells);
        Ok(())
    }

    fn decode(&self, cells: &[u64], stream: &mut [u64]) -> Option<()> {
        let (shape, layout) = (self.geometry.shape(), self.geometry.layout);
        let mut levels = vec![0; shape.cells];
        shape.unpack(cells, &mut levels);
        if !(Digits { count: shape.cells, base: shape.levels.count() }).admits(&levels) {
            return None;
        }
        self.geometry.rule.side.turn_word(&mut levels, shape.levels);
        let (mut symbols, mut extra) = (vec![0; self.symbols.count], vec![0; self.extra.count]);
        for (index, word) in levels.chunks_mut(layout.cells).enumerate() {
            let symbols = &mut symbols[share(layout.symbols, index)];
            self.scheme.decode(word, symbols, &mut extra[share(layout.extra, index)])?;
        }
        self.symbols.join(&symbols, stream)?;
        self.extra.join(&extra, stream)
    }
}

/// Which of the block's digits a codeword carries.
const fn share(digits: Digits, codeword: usize) -> std::ops::Range<usize> {
    codeword * digits.count..(codeword + 1) * digits.count
}

/// A stretch of the stream as digits of one base.
struct Spelling {
    first_bit: usize,
    count: usize,
    radix: Radix,
    /// A base of 2, 4, 8, ... is spelled plane by plane: first every digit's lowest bit, and so on.
    planes: Option<Shape>,
}

impl Spelling {
    fn new(digits: Digits, codewords: usize, first_bit: usize) -> Self {
        let count = digits.count * codewords;
        let levels = Levels::new(digits.base).ok().filter(|levels| levels.is_power_of_two());
        let planes = levels.map(|levels| Shape { levels, cells: count });
        Self { first_bit, count, radix: Radix::new(digits.base), planes }
    }

    /// The words that hold the stretch on its own, and how many bits each row of them takes.
    fn rows(&self) -> (Vec<u64>, usize) {
        match self.planes {
            Some(shape) => (vec![0; shape.words()], self.count),
            None => {
                let bits = self.radix.bits_in(self.count);
                (vec![0; bits.div_ceil(64)], bits)
            }
        }
    }

    fn split(&self, stream: &[u64]) -> Vec<u8> {
        let (mut words, row_bits) = self.rows();
        for (index, row) in words.chunks_mut(row_bits.div_ceil(64).max(1)).enumerate() {
            or_bits(stream, self.first_bit + index * row_bits, row, 0, row_bits);
        }
        let mut digits = vec![0; self.count];
        match self.planes {
            Some(shape) => shape.unpack(&words, &mut digits),
            None => self.radix.split(&mut BitReader::new(&words), &mut digits),
        }
        digits
    }

    fn join(&self, digits: &[u8], stream: &mut [u64]) -> Option<()> {
        let (mut words, row_bits) = self.rows();
        match self.planes {
            Some(shape) => shape.pack(digits, &mut words),
            None => self.radix.join(digits, &mut BitWriter::new(&mut words))?,
        }
        for (index, row) in words.chunks(row_bits.div_ceil(64).max(1)).enumerate() {
            or_bits(row, 0, stream, self.first_bit + index * row_bits, row_bits);
        }
        Some(())
    }
}
