//! The stuck-at code (Theorem 1) and Construction II (Theorems 7, 8, 11 and 12): store `w + zH`.
//!
//! The two share encoder and decoder, and differ only in what they ask of H. The stuck-at code
//! needs the defective columns independent; Construction II lets several share a row of their
//! echelon form, because a floor rules out only a few of the row's multipliers.
//!
//! The paper puts z in the first cells, which its own Examples 4 and 6 do not allow. Here z goes
//! to the pivot cells of H, wherever they are. All arithmetic is the field's, never modulo q.

use super::solver::{MaskSolver, SCRATCH, Scratch};
use super::{CodewordLayout, Digits, Scheme};
use crate::cell::Defect;
use crate::code::CannotMask;
use crate::code::paper::linear::{CellConstraint, Matrix, RowCondition};

pub(crate) struct Additive<S = Matrix> {
    pub(crate) solver: S,
    /// Set for a matrix that may meet its condition only with the columns in the right order.
    pub(crate) reorder_for: Option<RowCondition>,
}

impl Additive {
    pub(crate) const fn layout_of(order: u32, cells: usize, rows: usize) -> CodewordLayout {
        CodewordLayout {
            cells,
            symbols: Digits { count: cells - rows, base: order },
            extra: Digits::NONE,
        }
    }
}

impl<S: MaskSolver> Additive<S> {
    fn find_mask_reordered(&self, demands: &[CellConstraint], mask: &mut Vec<u8>) -> Option<()> {
        let condition = self.reorder_for?;
        let cells: Vec<usize> = demands.iter().map(|demand| demand.cell).collect();
        let order = condition.arrange(self.solver.matrix(), &cells)?;
        let demand_of = |cell: usize| demands[cells.partition_point(|&other| other < cell)];
        self.solver.find_mask(&order.into_iter().map(demand_of).collect::<Vec<_>>(), mask)
    }
}

impl<S: MaskSolver> Scheme for Additive<S> {
    fn layout(&self) -> CodewordLayout {
        let matrix = self.solver.matrix();
        Additive::layout_of(matrix.field().order(), matrix.columns(), matrix.rows())
    }

    fn encode(
        &self,
        symbols: &[u8],
        _extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        let matrix = self.solver.matrix();
        matrix.spread(symbols, word);
        SCRATCH.with_borrow_mut(|Scratch { demands, mask, product, .. }| {
            demands.clear();
            demands.extend(defects.iter().map(|&Defect { cell, range }| CellConstraint {
                cell: cell as usize,
                level: word[cell as usize],
                range,
            }));
            let found = self.solver.find_mask(demands, mask);
            found.or_else(|| self.find_mask_reordered(demands, mask)).ok_or(CannotMask)?;
            matrix.add_product_with(word, mask, product);
            Ok(())
        })
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], _extra: &mut [u8]) -> Option<()> {
        let matrix = self.solver.matrix();
        SCRATCH.with_borrow_mut(|Scratch { mask, product, .. }| {
            mask.clear();
            mask.extend(matrix.pivots().iter().map(|&pivot| matrix.field().negate(word[pivot])));
            matrix.add_product_with(word, mask, product);
        });
        matrix.gather(word, symbols);
        Some(())
    }
}
