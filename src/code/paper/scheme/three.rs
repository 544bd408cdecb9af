//! Construction III (Theorems 9, 13 and 14): a shift, then a stuck-at code over a small field.
//!
//! The word is `w + z + tH` modulo q, with `tH` computed in GF(Q) and read as integers. The shift z
//! leaves few cells critical (see [`Shifter`]), and t gives those the corrections that they need.
//! A redundancy cell has room for an extra symbol above its entry of t.
//!
//! Departures from the printed algorithm: the extra symbols go in before the shift is chosen, or
//! they could wrap a masked cell round to 0; the correction is `tH` alone, which is what the
//! decoder takes off; the cells that store the shift are never critical, as H has no column for
//! them; and a shift below the last cell's floor needs a marker as much as the shift 0 does.

use super::{CodewordLayout, Parted, Scheme, Shifter, minus, plus};
use crate::cell::Defect;
use crate::code::CannotMask;
use crate::code::paper::linear::{CellConstraint, Matrix, find_mask};

pub(crate) struct Three {
    pub(crate) shifter: Shifter,
    /// Over GF(Q), with a row at least for each of the shifter's reference cells.
    pub(crate) matrix: Matrix,
}

impl Three {
    fn corrections(&self, multipliers: &[u8]) -> Vec<u8> {
        let mut corrections = vec![0; self.matrix.columns()];
        self.matrix.add_product(&mut corrections, multipliers);
        corrections
    }
}

impl Scheme for Three {
    fn layout(&self) -> CodewordLayout {
        self.shifter.layout(self.matrix.columns(), self.matrix.rows())
    }

    fn encode(
        &self,
        symbols: &[u8],
        extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        let (levels, inner_order) = (self.shifter.levels(), self.shifter.inner_order());
        let (word, tail) = word.split_at_mut(self.matrix.columns());
        self.matrix.spread(symbols, word);
        for (&pivot, &symbol) in self.matrix.pivots().iter().zip(extra) {
            word[pivot] = (inner_order * u32::from(symbol)) as u8;
        }

        let mut parted = Parted::default();
        self.shifter.part(word.len(), defects, |cell| word[cell], &mut parted);
        let solve = |critical: &[CellConstraint]| find_mask(&self.matrix, critical);
        let (shift, multipliers) =
            self.shifter.choose(&mut parted, tail, solve).ok_or(CannotMask)?;

        for (level, correction) in word.iter_mut().zip(self.corrections(&multipliers)) {
            *level = plus(levels, plus(levels, *level, shift), correction);
        }
        Ok(())
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], extra: &mut [u8]) -> Option<()> {
        let (levels, inner_order) = (self.shifter.levels(), self.shifter.inner_order());
        let (word, tail) = word.split_at_mut(self.matrix.columns());
        let pivots = self.matrix.pivots();
        let shift = self.shifter.read(tail, pivots.last().map(|&pivot| word[pivot]))?;

        let unshifted = pivots.iter().map(|&pivot| u32::from(minus(levels, word[pivot], shift)));
        let multipliers: Vec<u8> = unshifted.clone().map(|it| (it % inner_order) as u8).collect();
        extra.iter_mut().zip(unshifted).for_each(|(symbol, it)| *symbol = (it / inner_order) as u8);

        for (level, correction) in word.iter_mut().zip(self.corrections(&multipliers)) {
            *level = minus(levels, minus(levels, *level, shift), correction);
        }
        self.matrix.gather(word, symbols);
        self.layout().extra.admits(extra).then_some(())
    }
}
