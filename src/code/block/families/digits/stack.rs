//! A block as a stack of layers: all of a digit code but the way in which it finds its masks.

use std::cell::RefCell;

use super::digit::Digit;
use super::layer::{self, Layer};
use super::matrix::Rows;
use super::spelling;
use crate::base::vectors::with_vectors;
use crate::cell::Levels;
use crate::cell::packed::Shape;
use crate::code::CannotMask;
use crate::code::block::families::layered::MaskLayout;
use crate::code::block::families::masking::{message_bits, most_cells};
use crate::code::block::families::stream;

/// How often an encoder starts from the top layer before it gives a block up.
pub(super) const DRAWS: usize = 4;

pub(super) struct Stack {
    pub(super) shape: Shape,
    pub(super) data_bytes: usize,
    /// Most significant first.
    pub(super) layers: Vec<Layer>,
}

/// A layer whose mask is to be found.
pub(super) struct Unmasked<'a> {
    pub(super) number: usize,
    pub(super) layer: &'a Layer,
    pub(super) body: &'a [u8],
    pub(super) mask: &'a mut [u8],
    /// For each cell, what the higher layers make of its level. Empty for the top layer.
    pub(super) levels: &'a [u8],
}

impl Unmasked<'_> {
    #[inline(always)]
    pub(super) fn settled(&self, cell: u32) -> u8 {
        self.levels.get(cell as usize).copied().unwrap_or(0)
    }
}

/// Room to work in, kept so that coding a block allocates nothing.
#[derive(Default)]
struct Scratch {
    /// With a word to spare.
    stream: Vec<u64>,
    spelling: spelling::Scratch,
    levels: Vec<u8>,
    /// One layer's.
    digits: Vec<u8>,
    layer: layer::Scratch,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl Stack {
    /// `None` if the layout describes no code with digits of these bases.
    pub(super) fn new(
        layout: &MaskLayout,
        (bases, rows): (&[u32], Rows),
        levels: Levels,
        data_bytes: usize,
    ) -> Option<Self> {
        let cells = layout.cells as usize;
        let plausible = cells <= most_cells(data_bytes)
            && layout.masks.len() == bases.len()
            && layout.masks.iter().all(|&mask| rows.admits(mask) && mask.digits <= layout.cells);
        if !plausible {
            return None;
        }
        let layer = |(number, digit)| Layer::new(number, digit, rows, layout);
        let layers = Digit::all(bases).into_iter().enumerate().map(layer).collect();
        let stack = Self { shape: Shape { levels, cells }, data_bytes, layers };
        (stack.stream_bits() >= message_bits(data_bytes)).then_some(stack)
    }

    fn stream_bits(&self) -> usize {
        self.layers.iter().map(|it| it.spelling.bits).sum()
    }

    /// One attempt, from the top layer down. Fails with the number of the layer that found no mask.
    pub(super) fn write(
        &self,
        (data, check): (&[u8], u64),
        find_mask: &mut dyn FnMut(Unmasked<'_>) -> Result<(), CannotMask>,
        cells: &mut [u64],
    ) -> Result<(), usize> {
        SCRATCH.with_borrow_mut(|scratch| {
            stream::scramble(data, check, self.stream_bits() + 64, &mut scratch.stream);
            with_vectors(
                #[inline(always)]
                || self.mask(scratch, find_mask),
            )?;
            self.shape.pack(&scratch.levels, cells);
            Ok(())
        })
    }

    #[inline(always)]
    fn mask(
        &self,
        Scratch { stream, spelling, levels, digits, layer: room }: &mut Scratch,
        find_mask: &mut dyn FnMut(Unmasked<'_>) -> Result<(), CannotMask>,
    ) -> Result<(), usize> {
        let mut first_bit = 0;
        for (number, layer) in self.layers.iter().enumerate() {
            digits.resize(self.shape.cells, 0);
            let (body, mask) = digits.split_at_mut(layer.matrix.body_digits);
            layer.spelling.split(stream, first_bit, spelling, body);
            first_bit += layer.spelling.bits;
            let settled = if number == 0 { &[][..] } else { &levels[..] };
            find_mask(Unmasked { number, layer, body, mask, levels: settled })
                .map_err(|CannotMask| number)?;
            layer.mask(room, digits);
            let step = layer.digit.step;
            if number > 0 {
                for (level, digit) in levels.iter_mut().zip(&*digits) {
                    *level = level.wrapping_add(digit.wrapping_mul(step));
                }
                continue;
            }
            std::mem::swap(levels, digits);
            if step > 1 {
                levels.iter_mut().for_each(|level| *level = level.wrapping_mul(step));
            }
        }
        Ok(())
    }

    /// Fills `data` and gives the check word, unless the cells are visibly no codeword.
    pub(super) fn read(&self, cells: &[u64], data: &mut [u8]) -> Option<u64> {
        SCRATCH.with_borrow_mut(|scratch| {
            with_vectors(
                #[inline(always)]
                || self.unmask(cells, scratch),
            )?;
            Some(stream::unscramble(&scratch.stream, data))
        })
    }

    #[inline(always)]
    fn unmask(&self, cells: &[u64], scratch: &mut Scratch) -> Option<()> {
        let Scratch { stream, spelling, levels, digits, layer: room } = scratch;
        levels.resize(self.shape.cells, 0);
        digits.resize(self.shape.cells, 0);
        stream.clear();
        stream.resize(self.stream_bits().div_ceil(64) + 1, 0);
        self.shape.unpack(cells, levels);
        let mut first_bit = 0;
        for layer in &self.layers {
            layer.digit.take(levels, digits);
            layer.unmask(room, digits);
            layer.spelling.join(
                &digits[..layer.matrix.body_digits],
                spelling,
                stream,
                first_bit,
            )?;
            first_bit += layer.spelling.bits;
        }
        Some(())
    }

    /// The masks for people, with `name` for what the digits of a base are.
    pub(super) fn masks_in_words(&self, name: fn(u16) -> String) -> String {
        let mask =
            |it: &Layer| format!("{} {}", it.matrix.mask.digits, name(it.digit.modulus.value()));
        let masks: Vec<String> = self.layers.iter().map(mask).collect();
        let band = self.layers.iter().map(|it| it.matrix.band()).max().unwrap_or(0);
        let interleaved = if self.layers[0].shuffle.is_some() { ", interleaved" } else { "" };
        format!("{}, a band of {band}{interleaved}", masks.join(" + "))
    }
}
