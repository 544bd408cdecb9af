//! The schemes that have a matrix, on [`Dense`] and with room that is kept. They give the very
//! words that [`Additive`] and [`Three`](crate::code::paper::scheme::Three) do.

use std::cell::RefCell;

use super::dense::{self, Dense};
use crate::base::vectors::with_vectors;
use crate::cell::Defect;
use crate::code::CannotMask;
use crate::code::paper::linear::CellConstraint;
use crate::code::paper::scheme::{Additive, CodewordLayout, Parted, Scheme, Shifter, minus, plus};

#[derive(Default)]
struct Scratch {
    dense: dense::Scratch,
    demands: Vec<CellConstraint>,
    parted: Parted,
    mask: Vec<u8>,
    product: Vec<u8>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

pub(super) struct QuickAdditive(pub(super) Dense);

impl Scheme for QuickAdditive {
    fn layout(&self) -> CodewordLayout {
        let matrix = &self.0.matrix;
        Additive::layout_of(matrix.field().order(), matrix.columns(), matrix.rows())
    }

    fn encode(
        &self,
        symbols: &[u8],
        _extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        self.0.matrix.spread(symbols, word);
        SCRATCH.with_borrow_mut(|Scratch { dense, demands, mask, product, .. }| {
            demands.clear();
            demands.extend(defects.iter().map(|&Defect { cell, range }| CellConstraint {
                cell: cell as usize,
                level: word[cell as usize],
                range,
            }));
            self.0.find_mask(demands, dense, mask).ok_or(CannotMask)?;
            self.0.matrix.add_product_with(word, mask, product);
            Ok(())
        })
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], _extra: &mut [u8]) -> Option<()> {
        let matrix = &self.0.matrix;
        SCRATCH.with_borrow_mut(|Scratch { mask, product, .. }| {
            mask.clear();
            mask.extend(matrix.pivots().iter().map(|&pivot| matrix.field().negate(word[pivot])));
            matrix.add_product_with(word, mask, product);
        });
        matrix.gather(word, symbols);
        Some(())
    }
}

pub(super) struct QuickThree {
    pub(super) shifter: Shifter,
    pub(super) dense: Dense,
}

impl QuickThree {
    /// Moves each level by its correction, as `step` says.
    #[inline(always)]
    fn correct(&self, word: &mut [u8], scratch: &mut Scratch, step: impl Fn(u8, u8) -> u8) {
        let Scratch { mask, product, .. } = scratch;
        product.clear();
        product.resize(word.len(), 0);
        self.dense.matrix.add_product(product, mask);
        with_vectors(
            #[inline(always)]
            move || word.iter_mut().zip(&*product).for_each(|(it, &by)| *it = step(*it, by)),
        );
    }
}

impl Scheme for QuickThree {
    fn layout(&self) -> CodewordLayout {
        self.shifter.layout(self.dense.matrix.columns(), self.dense.matrix.rows())
    }

    fn encode(
        &self,
        symbols: &[u8],
        extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        let (shifter, matrix, levels) = (self.shifter, &self.dense.matrix, self.shifter.levels());
        let (word, tail) = word.split_at_mut(matrix.columns());
        matrix.spread(symbols, word);
        for (&pivot, &symbol) in matrix.pivots().iter().zip(extra) {
            word[pivot] = (shifter.inner_order() * u32::from(symbol)) as u8;
        }
        SCRATCH.with_borrow_mut(|scratch| {
            let Scratch { dense, parted, mask, .. } = scratch;
            shifter.part(word.len(), defects, |cell| word[cell], parted);
            let solve = |critical: &[CellConstraint]| self.dense.find_mask(critical, dense, mask);
            let (shift, ()) = shifter.choose(parted, tail, solve).ok_or(CannotMask)?;
            self.correct(word, scratch, move |it, by| plus(levels, plus(levels, it, shift), by));
            Ok(())
        })
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], extra: &mut [u8]) -> Option<()> {
        let (shifter, matrix, levels) = (self.shifter, &self.dense.matrix, self.shifter.levels());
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
