//! Any of the paper's codewords, followed by the parity of a code that corrects it as stored.
//!
//! The parity's cells may be defective too, so it is itself a message, of a scheme for the *tail*.
//! That costs more than masks within one code do, but serves every length and number of levels.

use super::{CodewordLayout, Digits, Scheme};
use crate::cell::{Defect, LevelRange};
use crate::code::CannotMask;
use crate::code::paper::linear::Corrector;

pub(crate) struct Appended {
    pub(crate) head: Box<dyn Scheme>,
    /// Over a field of q elements or more. Its message is the head's cells, and then zeros.
    pub(crate) corrector: Corrector,
    /// Its symbols are the parity, and then the last of the message's if it has room.
    pub(crate) tail: Box<dyn Scheme>,
}

impl Scheme for Appended {
    fn layout(&self) -> CodewordLayout {
        let (head, tail) = (self.head.layout(), self.tail.layout());
        let count = head.symbols.count + tail.symbols.count - self.corrector.parity_cells();
        CodewordLayout {
            cells: head.cells + tail.cells,
            symbols: Digits { count, ..head.symbols },
            ..head
        }
    }

    fn encode(
        &self,
        symbols: &[u8],
        extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        let layout = self.head.layout();
        let (head, tail) = word.split_at_mut(layout.cells);
        let (symbols, rest) = symbols.split_at(layout.symbols.count);
        let (in_head, in_tail) =
            defects.split_at(defects.partition_point(|it| (it.cell as usize) < layout.cells));
        self.head.encode(symbols, extra, in_head, head)?;

        let mut covered = head.to_vec();
        covered.resize(self.corrector.cells(), 0);
        self.corrector.complete(&mut covered);
        let moved = |it: &Defect| Defect { cell: it.cell - layout.cells as u32, ..*it };
        let carried = [&covered[self.corrector.message_cells()..], rest].concat();
        self.tail.encode(&carried, &[], &in_tail.iter().map(moved).collect::<Vec<_>>(), tail)
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], extra: &mut [u8]) -> Option<()> {
        let layout = self.head.layout();
        let (head, tail) = word.split_at_mut(layout.cells);
        let mut carried = vec![0; self.tail.layout().symbols.count];
        self.tail.decode(tail, &mut carried, &mut [])?;
        let (parity, rest) = carried.split_at(self.corrector.parity_cells());

        let mut covered = head.to_vec();
        covered.resize(self.corrector.message_cells(), 0);
        covered.extend(parity);
        self.corrector.correct(&mut covered)?;
        let (head, zeros) = covered[..self.corrector.message_cells()].split_at_mut(layout.cells);
        let levels = Digits { count: layout.cells, base: layout.symbols.base };
        (levels.admits(head) && zeros.iter().all(|&it| it == 0)).then_some(())?;
        symbols[layout.symbols.count..].copy_from_slice(rest);
        self.head.decode(head, &mut symbols[..layout.symbols.count], extra)
    }
}

/// A tail that spells each symbol in a few cells, on levels that every cell has. A wrong cell makes
/// one wrong symbol.
pub(crate) struct Spelled {
    pub(crate) symbols: Digits,
    /// Two levels or more.
    pub(crate) used: LevelRange,
}

impl Spelled {
    fn cells_each(&self) -> usize {
        (self.symbols.base - 1).ilog(self.used.width()) as usize + 1
    }
}

impl Scheme for Spelled {
    fn layout(&self) -> CodewordLayout {
        CodewordLayout {
            cells: self.symbols.count * self.cells_each(),
            symbols: self.symbols,
            extra: Digits::NONE,
        }
    }

    fn encode(
        &self,
        symbols: &[u8],
        _extra: &[u8],
        _defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        for (cells, &symbol) in word.chunks_mut(self.cells_each()).zip(symbols) {
            let mut rest = u32::from(symbol);
            for level in cells {
                *level = (rest % self.used.width()) as u8 + self.used.min();
                rest /= self.used.width();
            }
        }
        Ok(())
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], _extra: &mut [u8]) -> Option<()> {
        for (cells, symbol) in word.chunks(self.cells_each()).zip(symbols) {
            let digits =
                cells.iter().map(|&level| u32::from(self.used.clamp(level) - self.used.min()));
            let number = digits.rfold(0, |higher, digit| higher * self.used.width() + digit);
            *symbol = number.min(self.symbols.base - 1) as u8;
        }
        Some(())
    }
}
