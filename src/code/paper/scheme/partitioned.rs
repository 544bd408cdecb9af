//! Masking within a code that corrects: the masks are words of that code, so the stored word is one
//! too, and any cell may be defective. A decoder corrects first, as the mask would spread an error.
//!
//! These schemes may leave defects unmasked. [`Tolerant`](super::Tolerant) counts those.

use super::{CodewordLayout, Digits, Scheme};
use crate::cell::{Defect, LevelRange, Levels};
use crate::code::CannotMask;
use crate::code::paper::linear::{CellConstraint, Corrector, Partitioned, find_mask};

impl Partitioned {
    fn symbols(&self, base: u32) -> Digits {
        Digits { count: self.corrector.message_cells() - self.masks.rows(), base }
    }

    /// With zeros in the masks' pivots and in the parity cells.
    fn spread(&self, symbols: &[u8], word: &mut [u8]) {
        self.masks.spread(&[symbols, &vec![0; self.corrector.parity_cells()]].concat(), word);
    }

    fn gather(&self, word: &[u8], symbols: &mut [u8]) {
        let mut all = vec![0; word.len() - self.masks.rows()];
        self.masks.gather(word, &mut all);
        symbols.copy_from_slice(&all[..symbols.len()]);
    }

    /// Corrects the word and takes its mask off, which it gives.
    fn unmask(&self, word: &mut [u8]) -> Option<Vec<u8>> {
        self.corrector.correct(word)?;
        let mask: Vec<u8> = self.masks.pivots().iter().map(|&pivot| word[pivot]).collect();
        let negated: Vec<u8> = mask.iter().map(|&it| self.masks.field().negate(it)).collect();
        self.masks.add_product(word, &negated);
        Some(mask)
    }
}

/// The stuck-at code and Construction II, with the subcode's generator for H. It masks every defect
/// or fails.
impl Scheme for Partitioned {
    fn layout(&self) -> CodewordLayout {
        let symbols = self.symbols(self.masks.field().order());
        CodewordLayout { cells: self.corrector.cells(), symbols, extra: Digits::NONE }
    }

    fn encode(
        &self,
        symbols: &[u8],
        _extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        self.spread(symbols, word);
        self.corrector.complete(word);
        let demand = |&Defect { cell, range }: &Defect| CellConstraint {
            cell: cell as usize,
            level: word[cell as usize],
            range,
        };
        let mask = find_mask(&self.masks, &defects.iter().map(demand).collect::<Vec<_>>());
        self.masks.add_product(word, &mask.ok_or(CannotMask)?);
        Ok(())
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], _extra: &mut [u8]) -> Option<()> {
        self.unmask(word)?;
        self.gather(word, symbols);
        Some(())
    }
}

/// Construction I: the masks are the multiples of one word without a zero. A floor of s rules out s
/// of them, so the best of all q leaves at most 1/q of the floors' sum unmasked.
pub(crate) struct Multiples {
    pub(crate) code: Partitioned,
    /// Which window of so many multiples is searched carries the extra symbol.
    pub(crate) window: u32,
}

impl Scheme for Multiples {
    fn layout(&self) -> CodewordLayout {
        let extra = Digits { count: 1, base: self.code.masks.field().order() / self.window };
        CodewordLayout { extra, ..self.code.layout() }
    }

    fn encode(
        &self,
        symbols: &[u8],
        extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        let (masks, field) = (&self.code.masks, self.code.masks.field());
        self.code.encode(symbols, &[], &[], word)?;
        let unmasked = |&multiple: &u8| {
            let level = |cell: usize| {
                masks
                    .column(cell)
                    .fold(word[cell], |sum, it| field.add(sum, field.multiply(it, multiple)))
            };
            defects.iter().filter(|it| !it.range.contains(level(it.cell as usize))).count()
        };
        let window = (u32::from(extra[0]) * self.window..).take(self.window as usize);
        let best = window.map(|multiple| multiple as u8).min_by_key(unmasked).ok_or(CannotMask)?;
        masks.add_product(word, &[best]);
        Ok(())
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], extra: &mut [u8]) -> Option<()> {
        extra[0] = (u32::from(self.code.unmask(word)?[0]) / self.window) as u8;
        self.code.gather(word, symbols);
        self.layout().extra.admits(extra).then_some(())
    }
}

/// Construction III for q = 2^m and floors of 1, where each bit plane is a word of a binary code.
///
/// One of the q/2 pairs of levels {2h, 2h + 1} holds at most 2/q of the defective cells. XOR with 2h
/// takes those to 0 and 1, and all others above; a mask on the lowest plane then sets the few to 1.
/// The first pivot shows h, so the shift takes no cell of its own. The others hold extra symbols.
pub(crate) struct Pairs {
    pub(crate) levels: Levels,
    /// Binary, with the all-one word and at least one mask.
    pub(crate) code: Partitioned,
}

impl Pairs {
    /// Lets `change` work on each plane, with its number.
    fn for_each_plane(
        &self,
        word: &mut [u8],
        change: impl Fn(usize, &mut [u8]) -> Option<()>,
    ) -> Option<()> {
        for bit in 0..self.levels.bit_planes() {
            let mut plane: Vec<u8> = word.iter().map(|level| level >> bit & 1).collect();
            change(bit, &mut plane)?;
            word.iter_mut()
                .zip(plane)
                .for_each(|(level, it)| *level = *level & !(1 << bit) | it << bit);
        }
        Some(())
    }
}

impl Scheme for Pairs {
    fn layout(&self) -> CodewordLayout {
        let base = self.levels.count();
        let extra = Digits { count: self.code.masks.rows() - 1, base: base / 2 };
        CodewordLayout {
            cells: self.code.corrector.cells(),
            symbols: self.code.symbols(base),
            extra,
        }
    }

    fn encode(
        &self,
        symbols: &[u8],
        extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        let Partitioned { corrector, masks } = &self.code;
        self.code.spread(symbols, word);
        masks.pivots()[1..]
            .iter()
            .zip(extra)
            .for_each(|(&pivot, symbol)| word[pivot] = symbol << 1);
        self.for_each_plane(word, |_, plane| {
            corrector.complete(plane);
            Some(())
        });

        // Whether the cell can hold the even level of its pair, and whether the odd one.
        let holds = |defect: &Defect, shift: u8| {
            [0, 1].map(|low| defect.range.contains((word[defect.cell as usize] ^ shift) & !1 | low))
        };
        let count = |shift, kind: fn([bool; 2]) -> bool| {
            defects.iter().filter(|it| kind(holds(it, shift))).count()
        };
        let burden =
            |&shift: &u8| (count(shift, |it| it == [false; 2]), count(shift, |it| it[0] != it[1]));
        let shift = (0..=self.levels.top()).step_by(2).min_by_key(burden).ok_or(CannotMask)?;
        let critical = defects.iter().filter_map(|defect| {
            let ([even, odd], cell) = (holds(defect, shift), defect.cell as usize);
            let range = LevelRange::stuck(odd.into());
            (even != odd).then_some(CellConstraint { cell, level: word[cell] & 1, range })
        });
        let mask = find_mask(masks, &critical.collect::<Vec<_>>()).ok_or(CannotMask)?;
        let mut added = vec![0; word.len()];
        masks.add_product(&mut added, &mask);
        word.iter_mut().zip(added).for_each(|(level, low)| *level ^= shift | low);
        Ok(())
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], extra: &mut [u8]) -> Option<()> {
        self.for_each_plane(word, |bit, plane| match bit {
            0 => self.code.unmask(plane).map(drop),
            _ => self.code.corrector.correct(plane),
        })?;
        let pivots = self.code.masks.pivots();
        let shift = word[pivots[0]];
        word.iter_mut().for_each(|level| *level ^= shift);
        extra.iter_mut().zip(&pivots[1..]).for_each(|(symbol, &pivot)| *symbol = word[pivot] >> 1);
        self.code.gather(word, symbols);
        Some(())
    }
}

/// The trivial code: a word of a code over a smaller field, on levels that every cell has.
pub(crate) struct Narrowed {
    pub(crate) corrector: Corrector,
    pub(crate) lowest: u8,
}

impl Scheme for Narrowed {
    fn layout(&self) -> CodewordLayout {
        let symbols =
            Digits { count: self.corrector.message_cells(), base: self.corrector.field().order() };
        CodewordLayout { cells: self.corrector.cells(), symbols, extra: Digits::NONE }
    }

    fn encode(
        &self,
        symbols: &[u8],
        _extra: &[u8],
        _defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        word[..symbols.len()].copy_from_slice(symbols);
        self.corrector.complete(word);
        word.iter_mut().for_each(|level| *level += self.lowest);
        Ok(())
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], _extra: &mut [u8]) -> Option<()> {
        let top = (self.corrector.field().order() - 1) as u8;
        word.iter_mut().for_each(|level| *level = level.saturating_sub(self.lowest).min(top));
        self.corrector.correct(word)?;
        symbols.copy_from_slice(&word[..symbols.len()]);
        Some(())
    }
}
