//! The public face of a code: checked input, ceilings, and messages as numbers.

use std::fmt;

use num_bigint::BigUint;

use super::scheme::Digits;
use super::selection::{self, Selected};
use super::{Construction, Design, DesignError};
use crate::cell::{Defect, Levels};
use crate::code::CannotMask;

/// A message as the paper writes it.
///
/// Its number has the symbols as its low digits and the extra symbols as its high digits, each
/// list with the least significant first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message {
    /// The paper's m.
    pub symbols: Vec<u8>,
    /// The paper's m': smaller symbols that ride in the redundancy cells. Construction I has one
    /// and Construction III one for each redundancy cell that has room, even if only 0 fits.
    pub extra: Vec<u8>,
}

/// Why a message was not encoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// The message is too large, or has the wrong number of symbols.
    #[error("the message is out of range for this code")]
    Message,
    /// The defect at this cell is out of order, or does not fit the codeword or its levels.
    #[error("the defect at cell {0} is out of order, or does not fit the codeword")]
    Defect(u32),
    /// The defects go beyond the design, and no codeword was found.
    #[error(transparent)]
    CannotMask(#[from] CannotMask),
}

/// Why a word was not decoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The word has the wrong length.
    #[error("a codeword has {expected} levels, not {found}")]
    Length {
        /// The code's length.
        expected: usize,
        /// The word's length.
        found: usize,
    },
    /// No cell has this level.
    #[error("level {0} is out of range for these cells")]
    Level(u8),
    /// No message is ever stored as this word, or as one that the code can correct it to.
    #[error("these levels are no codeword of this code")]
    NotCodeword,
}

/// An encoder and its decoder. `Display` names the construction and its inner code.
pub struct Code {
    levels: Levels,
    construction: Construction,
    errors: usize,
    selected: Selected,
}

impl Code {
    /// The longest codeword.
    pub const MAX_CELLS: u64 = 1 << 16;

    /// The code of this construction with the least redundancy that this library finds.
    /// A later release may find a better inner code; a given matrix fixes the code for good.
    pub fn new(construction: Construction, design: &Design) -> Result<Self, DesignError> {
        design.validate(Self::MAX_CELLS)?;
        let selected = selection::select(construction, design)?;
        Ok(Self { levels: design.levels, construction, errors: design.errors as usize, selected })
    }

    /// The levels of a healthy cell.
    pub const fn levels(&self) -> Levels {
        self.levels
    }

    /// The wrong cells that it corrects, beside the design's defects.
    pub const fn correctable_cells(&self) -> usize {
        self.errors
    }

    /// The construction's name on the command line.
    pub(crate) const fn name(&self) -> &'static str {
        match self.construction {
            Construction::StuckAt => "stuck-at",
            Construction::Trivial => "trivial",
            Construction::One => "construction-1",
            Construction::Two => "construction-2",
            Construction::Three => "construction-3",
        }
    }

    /// The length of a codeword.
    pub fn cells(&self) -> usize {
        self.selected.scheme.layout().cells
    }

    /// How many messages there are, M. They are numbered from 0.
    pub fn messages(&self) -> BigUint {
        let layout = self.selected.scheme.layout();
        values(layout.symbols) * values(layout.extra)
    }

    /// The length less log_q M.
    pub fn redundancy(&self) -> f64 {
        self.selected.scheme.layout().redundancy(self.levels)
    }

    /// A level for each cell, such that every defective cell can hold its level.
    pub fn encode(&self, message: &BigUint, defects: &[Defect]) -> Result<Vec<u8>, EncodeError> {
        if *message >= self.messages() {
            return Err(EncodeError::Message);
        }
        let layout = self.selected.scheme.layout();
        let low = values(layout.symbols);
        let symbols = spell(&(message % &low), layout.symbols);
        let extra = spell(&(message / &low), layout.extra);
        self.encode_symbols(&Message { symbols, extra }, defects)
    }

    /// The number of the message in `word`. With more wrong cells than the design has, it may be
    /// another message's: a codeword has no check word.
    pub fn decode(&self, word: &[u8]) -> Result<BigUint, DecodeError> {
        let (layout, message) = (self.selected.scheme.layout(), self.decode_symbols(word)?);
        let high = number(&message.extra, layout.extra) * values(layout.symbols);
        Ok(high + number(&message.symbols, layout.symbols))
    }

    /// [`Self::encode`] for a message in symbols.
    pub fn encode_symbols(
        &self,
        message: &Message,
        defects: &[Defect],
    ) -> Result<Vec<u8>, EncodeError> {
        let Selected { scheme, side, .. } = &self.selected;
        let layout = scheme.layout();
        if !layout.symbols.admits(&message.symbols) || !layout.extra.admits(&message.extra) {
            return Err(EncodeError::Message);
        }
        let mut turned = Vec::with_capacity(defects.len());
        let mut next_cell = 0;
        for &defect in defects {
            let in_place = (next_cell..layout.cells).contains(&(defect.cell as usize));
            if !in_place || defect.range.max() > self.levels.top() {
                return Err(EncodeError::Defect(defect.cell));
            }
            next_cell = defect.cell as usize + 1;
            if !defect.range.is_healthy(self.levels) {
                turned.push(side.turn_defect(defect, self.levels));
            }
        }
        let mut word = vec![0; layout.cells];
        scheme.encode(&message.symbols, &message.extra, &turned, &mut word)?;
        side.turn_word(&mut word, self.levels);
        Ok(word)
    }

    /// [`Self::decode`] to a message in symbols.
    pub fn decode_symbols(&self, word: &[u8]) -> Result<Message, DecodeError> {
        let Selected { scheme, side, .. } = &self.selected;
        let layout = scheme.layout();
        if word.len() != layout.cells {
            return Err(DecodeError::Length { expected: layout.cells, found: word.len() });
        }
        if let Some(&level) = word.iter().find(|&&level| level > self.levels.top()) {
            return Err(DecodeError::Level(level));
        }
        let mut word = word.to_vec();
        side.turn_word(&mut word, self.levels);
        let (mut symbols, mut extra) = (vec![0; layout.symbols.count], vec![0; layout.extra.count]);
        scheme.decode(&mut word, &mut symbols, &mut extra).ok_or(DecodeError::NotCodeword)?;
        Ok(Message { symbols, extra })
    }
}

impl fmt::Display for Code {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.selected.description)
    }
}

impl fmt::Debug for Code {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Code").field(&self.selected.description).finish()
    }
}

fn values(digits: Digits) -> BigUint {
    BigUint::from(digits.base).pow(digits.count as u32)
}

fn spell(number: &BigUint, digits: Digits) -> Vec<u8> {
    let mut spelled = if digits.base == 1 { Vec::new() } else { number.to_radix_le(digits.base) };
    spelled.resize(digits.count, 0);
    spelled
}

fn number(spelled: &[u8], digits: Digits) -> BigUint {
    // Digits of base 1 are all zero, as they are in base 2.
    BigUint::from_radix_le(spelled, digits.base.max(2)).expect("a decoder's digits are in range")
}
