//! The trivial code of Theorem 2: use only the levels that every cell can hold.

use super::{CodewordLayout, Digits, Scheme};
use crate::cell::{Defect, LevelRange};
use crate::code::CannotMask;

pub(crate) struct Trivial {
    pub(crate) cells: usize,
    pub(crate) used: LevelRange,
}

impl Scheme for Trivial {
    fn layout(&self) -> CodewordLayout {
        let symbols = Digits { count: self.cells, base: self.used.width() };
        CodewordLayout { cells: self.cells, symbols, extra: Digits::NONE }
    }

    fn encode(
        &self,
        symbols: &[u8],
        _extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        word.iter_mut().zip(symbols).for_each(|(level, symbol)| *level = symbol + self.used.min());
        let fits = |defect: &Defect| defect.range.contains(word[defect.cell as usize]);
        defects.iter().all(fits).then_some(()).ok_or(CannotMask)
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], _extra: &mut [u8]) -> Option<()> {
        for (symbol, level) in symbols.iter_mut().zip(word) {
            *symbol = level.wrapping_sub(self.used.min());
        }
        self.layout().symbols.admits(symbols).then_some(())
    }
}
