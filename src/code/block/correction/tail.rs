//! Masks the defects of the tail.
//!
//! The tail has more bits than the parity needs. Any multiple z(x) g(x) of the generator that fits
//! into it can be added, and the block stays a BCH word. Each held bit of a defective cell is one
//! linear equation on z. The decoder never needs z.

use super::labels::{held_bits, tail_planes};
use crate::cell::packed::Shape;
use crate::cell::{Defect, Levels};
use crate::code::block::bits::{bit, dot, first_set, or_bits, xor_into, xor_shifted};

/// Solving takes time with the cube of the mask's length.
pub(super) const MOST_MASK_BITS: usize = 1 << 14;

/// The equations that one defect puts on a tail's mask.
pub(super) fn equations_of(defect: &Defect, levels: Levels) -> usize {
    held_bits(defect.range, levels).0.count_ones() as usize
}

pub(super) struct TailMask {
    /// Of the tail. Its bits are the cells' label bits, plane by plane.
    shape: Shape,
    first_cell: usize,
    mask_bits: usize,
    generator: Vec<u64>,
    /// The generator between zeros. The row of the tail's bit i starts at its bit i, and has the
    /// mask's last bit first.
    rows: Vec<u64>,
}

/// Equations in echelon form, each with its right side after its last column.
#[derive(Default)]
pub(super) struct Echelon {
    /// For each column, the equation that starts there, or zeros.
    pivots: Vec<u64>,
    row: Vec<u64>,
}

impl TailMask {
    pub(super) fn new(shape: Shape, first_cell: usize, generator: Vec<u64>, parity: usize) -> Self {
        let mask_bits = shape.cells * tail_planes(shape.levels) - parity;
        let mut rows = vec![0; (2 * mask_bits + parity + 1).div_ceil(64)];
        or_bits(&generator, 0, &mut rows, mask_bits.saturating_sub(1), parity + 1);
        Self { shape, first_cell, mask_bits, generator, rows }
    }

    pub(super) fn generator(&self) -> &[u64] {
        &self.generator
    }

    /// Each held bit's place in the tail, and its value.
    fn held(&self, defects: &[Defect]) -> impl Iterator<Item = (usize, u64)> {
        defects.iter().flat_map(move |defect| {
            let (held, values) = held_bits(defect.range, self.shape.levels);
            let cell = defect.cell as usize - self.first_cell;
            let planes = (0..8).filter(move |plane| held >> plane & 1 == 1);
            planes.map(move |it| (it * self.shape.cells + cell, u64::from(values >> it & 1)))
        })
    }

    /// Whether these defects of the tail can be masked whatever the parity is.
    pub(super) fn serves(&self, defects: &[Defect], echelon: &mut Echelon) -> bool {
        self.reset(echelon);
        self.held(defects).all(|(place, _)| self.add(echelon, place, 0))
    }

    /// Meets as many of the defects' equations as are independent. The others may hold by chance.
    pub(super) fn apply(&self, defects: &[Defect], echelon: &mut Echelon, tail: &mut [u64]) {
        if self.held(defects).all(|(place, value)| bit(tail, place) == value) {
            return;
        }
        self.reset(echelon);
        for (place, value) in self.held(defects) {
            self.add(echelon, place, bit(tail, place) ^ value);
        }
        let Echelon { pivots, row: solution } = echelon;
        solution.fill(0);
        solution[self.mask_bits / 64] = 1 << (self.mask_bits % 64);
        for (column, pivot) in pivots.chunks(solution.len()).enumerate().rev() {
            if dot(pivot, solution) == 1 {
                solution[column / 64] |= 1 << (column % 64);
                xor_shifted(tail, &self.generator, self.mask_bits - 1 - column);
            }
        }
    }

    fn reset(&self, Echelon { pivots, row }: &mut Echelon) {
        row.resize(self.mask_bits / 64 + 1, 0);
        pivots.clear();
        pivots.resize(self.mask_bits * row.len(), 0);
    }

    /// Tells whether the equation is independent of the earlier ones. If not, it is dropped.
    fn add(&self, Echelon { pivots, row }: &mut Echelon, place: usize, side: u64) -> bool {
        row.fill(0);
        or_bits(&self.rows, place, row, 0, self.mask_bits);
        row[self.mask_bits / 64] |= side << (self.mask_bits % 64);
        let mut word = 0;
        while let Some(column) = first_set(&row[word..]).map(|it| 64 * word + it) {
            if column == self.mask_bits {
                break;
            }
            word = column / 64;
            let pivot = &mut pivots[column * row.len()..][word..row.len()];
            if pivot[0] == 0 {
                pivot.copy_from_slice(&row[word..]);
                return true;
            }
            xor_into(&mut row[word..], pivot);
        }
        false
    }
}
