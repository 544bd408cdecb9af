//! Constructions I and IB (Theorems 4, 5 and 10): subtract one shift T from every cell.
//!
//! A floor of s rules out s shifts, so if the floors sum to at most S, one of any S + 1 shifts
//! serves. Which window of S + 1 shifts is searched carries the extra symbol. Cell 0 shows -T.
//!
//! Two departures from the printed algorithms: the decoder reduces T modulo q before it divides,
//! or the shift 0 would yield an extra symbol out of range; and the shift is sought inside the
//! extra symbol's window, since moving a good shift there afterwards can undo the masking.

use super::{CodewordLayout, Digits, Scheme, minus, plus};
use crate::cell::{Defect, Levels};
use crate::code::CannotMask;

pub(crate) struct One {
    pub(crate) levels: Levels,
    /// At least 1.
    pub(crate) cells: usize,
    /// S, below q.
    pub(crate) floor_sum: u8,
}

impl One {
    fn window(&self) -> u32 {
        u32::from(self.floor_sum) + 1
    }
}

impl Scheme for One {
    fn layout(&self) -> CodewordLayout {
        let symbols = Digits { count: self.cells - 1, base: self.levels.count() };
        let extra = Digits { count: 1, base: self.levels.count() / self.window() };
        CodewordLayout { cells: self.cells, symbols, extra }
    }

    fn encode(
        &self,
        symbols: &[u8],
        extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        let levels = self.levels;
        word[0] = 0;
        word[1..].copy_from_slice(symbols);
        let masks = |&shift: &u8| {
            defects.iter().all(|it| it.range.contains(minus(levels, word[it.cell as usize], shift)))
        };
        let lowest = (u32::from(extra[0]) * self.window()) as u8;
        let shift = (lowest..=lowest + self.floor_sum).find(masks).ok_or(CannotMask)?;
        word.iter_mut().for_each(|level| *level = minus(levels, *level, shift));
        Ok(())
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], extra: &mut [u8]) -> Option<()> {
        let levels = self.levels;
        let shift = minus(levels, 0, word[0]);
        extra[0] = (u32::from(shift) / self.window()) as u8;
        symbols.iter_mut().zip(&word[1..]).for_each(|(it, &y)| *it = plus(levels, y, shift));
        self.layout().extra.admits(extra).then_some(())
    }
}
