//! Plain error correction: a BCH code over GF(q) that takes defects for wrong cells like any other.

use super::pointers::PlainCode;
use crate::code::paper::field::Field;
use crate::code::paper::linear::Corrector;

pub(crate) struct PlainBch {
    data: PlainCode,
    /// Any message cells beyond the data's are zeros, which are not stored.
    corrector: Corrector,
    pub(crate) errors: usize,
}

impl PlainBch {
    /// Fails with the reason why there is no such code.
    pub(crate) fn new(data: PlainCode, errors: usize) -> Result<Self, String> {
        let count = data.levels.count();
        let field = Field::of(count)
            .ok_or(format!("it needs a prime power of levels, and {count} is none"))?;
        let corrector = Corrector::for_message(field, data.cells, errors).ok_or(
            "the code would pass the limit of 2048 parity cells, or be too long for its field",
        )?;
        Ok(Self { data, corrector, errors })
    }

    /// The strongest code of at most `cells` cells in all.
    pub(crate) fn within(data: &PlainCode, cells: usize) -> Result<Self, String> {
        let mut best = Self::new(data.clone(), 0)?;
        let mut too_many = cells.saturating_sub(data.cells) / 2 + 1;
        while best.errors + 1 < too_many {
            let errors = best.errors.midpoint(too_many);
            match Self::new(data.clone(), errors) {
                Ok(code) if code.cells() <= cells => best = code,
                _ => too_many = errors,
            }
        }
        Ok(best)
    }

    pub(crate) const fn cells(&self) -> usize {
        self.data.cells + self.corrector.parity_cells()
    }

    pub(crate) fn description(&self) -> String {
        format!("Correction of {} cells, and no mask: {}", self.errors, self.corrector.describe())
    }

    pub(crate) fn encode(&self, data: &[u8]) -> Vec<u8> {
        let mut word = self.data.encode(data);
        word.resize(self.corrector.cells(), 0);
        self.corrector.complete(&mut word);
        word.drain(self.data.cells..self.corrector.message_cells());
        word
    }

    /// `None` if there are visibly too many wrong cells.
    pub(crate) fn decode(&self, cells: &[u8]) -> Option<Vec<u8>> {
        let (data, parity) = cells.split_at(self.data.cells);
        let mut word = data.to_vec();
        word.resize(self.corrector.message_cells(), 0);
        word.extend(parity);
        self.corrector.correct(&mut word)?;
        Some(self.data.decode(&word[..self.data.cells]))
    }
}
