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

use super::solver::{MaskSolver, SCRATCH, Scratch};
use super::{CodewordLayout, Scheme, Shifter, minus, plus};
use crate::base::vectors::with_vectors;
use crate::cell::Defect;
use crate::code::CannotMask;
use crate::code::paper::linear::CellConstraint;

pub(crate) struct Three<S> {
    pub(crate) shifter: Shifter,
    /// Its matrix is over GF(Q), with a row at least for each of the shifter's reference cells.
    pub(crate) solver: S,
}

impl<S: MaskSolver> Three<S> {
    /// Moves each level by its correction, as `step` says.
    #[inline(always)]
    fn correct(&self, word: &mut [u8], scratch: &mut Scratch, step: impl Fn(u8, u8) -> u8) {
        let Scratch { mask, product, .. } = scratch;
        product.clear();
        product.resize(word.len(), 0);
        self.solver.matrix().add_product(product, mask);
        with_vectors(
            #[inline(always)]
            move || word.iter_mut().zip(&*product).for_each(|(it, &by)| *it = step(*it, by)),
        );
    }
}

impl<S: MaskSolver> Scheme for Three<S> {
    fn layout(&self) -> CodewordLayout {
        self.shifter.layout(self.solver.matrix().columns(), self.solver.matrix().rows())
    }

    fn encode(
        &self,
        symbols: &[u8],
        extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        let (shifter, matrix, levels) = (self.shifter, self.solver.matrix(), self.shifter.levels());
        let (word, tail) = word.split_at_mut(matrix.columns());
        matrix.spread(symbols, word);
        for (&pivot, &symbol) in matrix.pivots().iter().zip(extra) {
            word[pivot] = (shifter.inner_order() * u32::from(symbol)) as u8;
        }
        SCRATCH.with_borrow_mut(|scratch| {
            let Scratch { parted, mask, .. } = scratch;
            shifter.part(word.len(), defects, |cell| word[cell], parted);
            let solve = |critical: &[CellConstraint]| self.solver.find_mask(critical, mask);
            let (shift, ()) = shifter.choose(parted, tail, solve).ok_or(CannotMask)?;
            self.correct(word, scratch, move |it, by| plus(levels, plus(levels, it, shift), by));
            Ok(())
        })
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], extra: &mut [u8]) -> Option<()> {
        let (shifter, matrix, levels) = (self.shifter, self.solver.matrix(), self.shifter.levels());
        let ((word, tail), pivots) = (word.split_at_mut(matrix.columns()), matrix.pivots());
        let shift = shifter.read(tail, pivots.last().map(|&pivot| word[pivot]))?;
        SCRATCH.with_borrow_mut(|scratch| {
            scratch.mask.clear();
            for (index, &pivot) in pivots.iter().enumerate() {
                let unshifted = u32::from(minus(levels, word[pivot], shift));
                scratch.mask.push((unshifted % shifter.inner_order()) as u8);
                if let Some(symbol) = extra.get_mut(index) {
                    *symbol = (unshifted / shifter.inner_order()) as u8;
                }
            }
            self.correct(word, scratch, move |it, by| minus(levels, minus(levels, it, shift), by));
        });
        matrix.gather(word, symbols);
        self.layout().extra.admits(extra).then_some(())
    }
}
