//! Construction III on bit planes, for q a power of two and a binary cyclic inner code.
//!
//! It gives the very cells that [`Three`](crate::code::paper::scheme::Three) does,
//! 64 at a time: adding the shift and the correction
//! is one ripple-carry addition down the planes, with the correction as its first carry.

use std::cell::RefCell;

use super::Codewords;
use super::binary::{self, BinaryCyclic};
use super::rule::{Kind, Rule};
use super::spec::Geometry;
use crate::cell::Defect;
use crate::cell::packed::Shape;
use crate::code::CannotMask;
use crate::code::block::bits::or_bits;
use crate::code::paper::linear::{CellConstraint, Inner};
use crate::code::paper::scheme::{Parted, Shifter, Side};

pub(super) struct Packed {
    geometry: Geometry,
    shifter: Shifter,
    matrix: BinaryCyclic,
    rows: usize,
    /// Of one codeword.
    word_shape: Shape,
}

/// Room to work in, kept so that coding a block allocates nothing.
#[derive(Default)]
struct Scratch {
    /// One codeword's planes.
    word: Vec<u64>,
    carries: Vec<u64>,
    mask: Vec<u64>,
    own: Vec<Defect>,
    parted: Parted,
    matrix: binary::Scratch,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// A run of bits that has one place in the stream and one in a codeword's planes.
struct Stretch {
    in_stream: usize,
    in_word: usize,
    bits: usize,
}

impl Packed {
    pub(super) fn serves(rule: &Rule, inner: Inner) -> bool {
        matches!(rule.kind, Kind::Three(shifter) if shifter.inner_order() == 2)
            && rule.levels.is_power_of_two()
            && inner.has_generator()
    }

    /// `None` for a code that only the generic path serves.
    pub(super) fn new(geometry: &Geometry) -> Option<Self> {
        let Geometry { rule, layout, .. } = geometry;
        let (inner, rows) = geometry.inner.filter(|&(inner, _)| Self::serves(rule, inner))?;
        let Kind::Three(shifter) = rule.kind else { return None };
        let matrix = BinaryCyclic::new(&inner.generator(rule.field()?)?, layout.cells);
        let word_shape = Shape { levels: rule.levels, cells: layout.cells };
        Some(Self { geometry: geometry.clone(), shifter, matrix, rows, word_shape })
    }

    /// The symbols follow the redundancy cells; extra symbols sit in those, above the lowest plane.
    fn stretches(&self, codeword: usize) -> impl Iterator<Item = Stretch> {
        let Geometry { codewords, layout, symbol_bits, .. } = self.geometry;
        let (planes, plane_bits) =
            (self.word_shape.levels.bit_planes(), 64 * self.word_shape.plane_words());
        let symbols = (0..planes).map(move |plane| Stretch {
            in_stream: (plane * codewords + codeword) * layout.symbols.count,
            in_word: plane * plane_bits + self.rows,
            bits: layout.symbols.count,
        });
        symbols.chain((1..planes).map(move |plane| Stretch {
            in_stream: symbol_bits + ((plane - 1) * codewords + codeword) * layout.extra.count,
            in_word: plane * plane_bits,
            bits: layout.extra.count,
        }))
    }

    /// Adds `constant` and the cell's bit of `carries` to each cell, modulo q.
    fn add(&self, word: &mut [u64], constant: u8, carries: &mut [u64]) {
        for (index, plane) in word.chunks_mut(carries.len()).enumerate() {
            let addend = u64::from(constant >> index & 1).wrapping_neg();
            for (bits, carry) in plane.iter_mut().zip(&mut *carries) {
                (*bits, *carry) =
                    (*bits ^ addend ^ *carry, *bits & addend | (*bits ^ addend) & *carry);
            }
        }
    }

    /// Where each plane of a codeword starts in the block's cells.
    fn plane_starts(&self, codeword: usize) -> impl Iterator<Item = usize> {
        let first = codeword * self.word_shape.cells;
        (first..).step_by(64 * self.geometry.shape().plane_words())
    }

    /// Each starts with a word of zeros. The first `None` ends the work.
    fn for_each_codeword(
        &self,
        mut work: impl FnMut(usize, &mut Scratch) -> Option<()>,
    ) -> Option<()> {
        SCRATCH.with_borrow_mut(|scratch| {
            scratch.carries.resize(self.word_shape.plane_words(), 0);
            scratch.mask.resize(self.matrix.mask_words(), 0);
            (0..self.geometry.codewords).try_for_each(|codeword| {
                scratch.word.clear();
                scratch.word.resize(self.word_shape.words(), 0);
                work(codeword, scratch)
            })
        })
    }

    fn turn(&self, word: &mut [u64]) {
        if self.geometry.rule.side == Side::Ceiling {
            invert(word);
        }
    }
}

fn invert(words: &mut [u64]) {
    words.iter_mut().for_each(|bits| *bits = !*bits);
}

impl Codewords for Packed {
    fn encode(
        &self,
        stream: &[u64],
        mut defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        let (shape, last) = (self.word_shape, self.word_shape.cells - 1);
        cells.fill(0);
        self.for_each_codeword(|codeword, Scratch { word, carries, mask, own, parted, matrix }| {
            for Stretch { in_stream, in_word, bits } in self.stretches(codeword) {
                or_bits(stream, in_stream, word, in_word, bits);
            }

            self.geometry.take_defects(codeword, &mut defects, own);
            self.shifter.part(last, own, |at| shape.level(word, at), parted);
            let solve = |critical: &[CellConstraint]| self.matrix.solve(critical, matrix, mask);
            let mut tail = [0];
            let (shift, ()) = self.shifter.choose(parted, &mut tail, solve)?;

            self.matrix.product(mask, matrix, carries);
            self.add(word, shift, carries);
            shape.set_level(word, last, tail[0]);
            self.turn(word);
            for (plane, start) in word.chunks(shape.plane_words()).zip(self.plane_starts(codeword))
            {
                or_bits(plane, 0, cells, start, shape.cells);
            }
            Some(())
        })
        .ok_or(CannotMask)
    }

    fn decode(&self, cells: &[u64], stream: &mut [u64]) -> Option<()> {
        let shape = self.word_shape;
        self.for_each_codeword(|codeword, Scratch { word, carries, mask, matrix, .. }| {
            let planes = word.chunks_mut(shape.plane_words());
            for (plane, start) in planes.zip(self.plane_starts(codeword)) {
                or_bits(cells, start, plane, 0, shape.cells);
            }
            self.turn(word);

            let [tail, reference] = [shape.cells, self.rows].map(|end| shape.level(word, end - 1));
            let shift = self.shifter.read(&[tail], Some(reference))?;
            // The mask is the lowest plane of y - z. Bits past the rows drop out of the product.
            let lowest_shift_bit = u64::from(shift & 1).wrapping_neg();
            mask.iter_mut().zip(&*word).for_each(|(it, bits)| *it = bits ^ lowest_shift_bit);

            // y - z - c = y + (q - 1 - z) + (1 - c), modulo q.
            self.matrix.product(mask, matrix, carries);
            invert(carries);
            self.add(word, !shift, carries);
            for Stretch { in_stream, in_word, bits } in self.stretches(codeword) {
                or_bits(word, in_word, stream, in_stream, bits);
            }
            Some(())
        })
    }
}
