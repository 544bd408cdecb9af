//! One layer of the digit code as it is stored: one digit of every cell.

use super::digit::Digit;
use super::matrix::{Matrix, Rows};
use super::pattern::{self, Pattern};
use super::spelling::Spelling;
use crate::code::block::families::layered::{MaskLayout, Shuffle};

pub(super) struct Layer {
    pub(super) digit: Digit,
    pub(super) spelling: Spelling,
    pub(super) matrix: Matrix,
    pattern: Pattern,
    /// Of all cells, if the code is interleaved.
    pub(super) shuffle: Option<Shuffle>,
}

#[derive(Default)]
pub(super) struct Scratch {
    pattern: pattern::Scratch,
    other_order: Vec<u8>,
}

impl Layer {
    pub(super) fn new(number: usize, digit: Digit, rows: Rows, layout: &MaskLayout) -> Self {
        let (mask, cells) = (layout.masks[number], layout.cells as usize);
        let matrix = Matrix::new(number, digit.modulus, rows, mask, cells - mask.digits as usize);
        Self {
            digit,
            spelling: Spelling::new(digit.modulus, matrix.body_digits),
            pattern: Pattern::new(&matrix),
            matrix,
            shuffle: layout.interleaved.then(|| Shuffle::new(number, 0, cells)),
        }
    }

    /// Where this cell's digit is before the layer is shuffled.
    #[inline(always)]
    pub(super) fn origin(&self, cell: u32) -> u32 {
        self.shuffle.as_ref().map_or(cell, |it| it.origin(cell as usize) as u32)
    }

    /// Turns the body and the mask into the layer as stored.
    #[inline(always)]
    pub(super) fn mask(&self, scratch: &mut Scratch, digits: &mut [u8]) {
        let ((body, mask), modulus) =
            (digits.split_at_mut(self.matrix.body_digits), self.digit.modulus);
        let pattern = self.pattern.of(mask, &self.matrix.segments, &mut scratch.pattern);
        body.iter_mut().zip(pattern).for_each(|(digit, &term)| *digit = modulus.add(*digit, term));
        if let Some(shuffle) = &self.shuffle {
            digits.clone_into(&mut scratch.other_order);
            let (before, places) = (&scratch.other_order[..], digits.iter_mut());
            places.zip(shuffle.origins()).for_each(|(it, origin)| *it = before[origin]);
        }
    }

    /// Turns the layer as stored into its body and its mask.
    #[inline(always)]
    pub(super) fn unmask(&self, scratch: &mut Scratch, digits: &mut [u8]) {
        if let Some(shuffle) = &self.shuffle {
            digits.clone_into(&mut scratch.other_order);
            let stored = scratch.other_order.iter();
            stored.zip(shuffle.origins()).for_each(|(&it, origin)| digits[origin] = it);
        }
        let ((body, mask), modulus) =
            (digits.split_at_mut(self.matrix.body_digits), self.digit.modulus);
        let pattern = self.pattern.of(mask, &self.matrix.segments, &mut scratch.pattern);
        for (digit, &term) in body.iter_mut().zip(pattern) {
            *digit = modulus.subtract(*digit, term);
        }
    }
}
