//! The stuck-at code (Theorem 1) and Construction II (Theorems 7, 8, 11 and 12): store `w + zH`.
//!
//! The two share encoder and decoder, and differ only in what they ask of H. The stuck-at code
//! needs the defective columns independent; Construction II lets several share a row of their
//! echelon form, because a floor rules out only a few of the row's multipliers.
//!
//! The paper puts z in the first cells, which its own Examples 4 and 6 do not allow. Here z goes
//! to the pivot cells of H, wherever they are. All arithmetic is the field's, never modulo q.

use super::{CodewordLayout, Digits, Scheme};
use crate::cell::Defect;
use crate::code::CannotMask;
use crate::code::paper::linear::{CellConstraint, Matrix, RowCondition, find_mask};

pub(crate) struct Additive {
    pub(crate) matrix: Matrix,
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

    fn find_mask_reordered(&self, demands: &[CellConstraint]) -> Option<Vec<u8>> {
        let cells: Vec<usize> = demands.iter().map(|demand| demand.cell).collect();
        let order = self.reorder_for?.arrange(&self.matrix, &cells)?;
        let demand_of = |cell: usize| demands[cells.partition_point(|&other| other < cell)];
        find_mask(&self.matrix, &order.into_iter().map(demand_of).collect::<Vec<_>>())
    }
}

impl Scheme for Additive {
    fn layout(&self) -> CodewordLayout {
        Self::layout_of(self.matrix.field().order(), self.matrix.columns(), self.matrix.rows())
    }

    fn encode(
        &self,
        symbols: &[u8],
        _extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        self.matrix.spread(symbols, word);
        let demand = |&Defect { cell, range }: &Defect| CellConstraint {
            cell: cell as usize,
            level: word[cell as usize],
            range,
        };
        let demands: Vec<CellConstraint> = defects.iter().map(demand).collect();
        let mask = find_mask(&self.matrix, &demands).or_else(|| self.find_mask_reordered(&demands));
        self.matrix.add_product(word, &mask.ok_or(CannotMask)?);
        Ok(())
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], _extra: &mut [u8]) -> Option<()> {
        let negated = |&pivot: &usize| self.matrix.field().negate(word[pivot]);
        let unmask: Vec<u8> = self.matrix.pivots().iter().map(negated).collect();
        self.matrix.add_product(word, &unmask);
        self.matrix.gather(word, symbols);
        Some(())
    }
}
