//! A block code whose check word is shorter than 64 bits, or left out, for comparisons with codes
//! that have none.
//!
//! A code carries its message and 64 more bits. Here all of those bytes together hold the data and
//! then the short check word, which takes whole bytes.

use super::BlockCode;
use crate::base::checksum::xxh3;
use crate::cell::{Cells, Defect};
use crate::code::CannotMask;

pub(crate) struct ShortCheck {
    /// Sized for [`Self::message_bytes`].
    pub(crate) code: BlockCode,
    pub(crate) check_bits: u32,
}

impl ShortCheck {
    /// What a code must be sized for to hold this data, of 8 bytes or more, and this check word.
    pub(crate) const fn message_bytes(data_bytes: usize, check_bits: u32) -> usize {
        data_bytes + check_bits.div_ceil(8) as usize - 8
    }

    const fn check_bytes(&self) -> usize {
        self.check_bits.div_ceil(8) as usize
    }

    fn check_word(&self, data: &[u8]) -> [u8; 8] {
        (xxh3(data) & u64::MAX.unbounded_shr(64 - self.check_bits)).to_le_bytes()
    }

    pub(crate) fn encode(&self, data: &[u8], defects: &[Defect]) -> Result<Cells, CannotMask> {
        let carried = [data, &self.check_word(data)[..self.check_bytes()]].concat();
        let (key, message) = carried.split_first_chunk().ok_or(CannotMask)?;
        let mut cells = self.code.blank_cells();
        self.code.encode_unchecked(message, u64::from_le_bytes(*key), defects, &mut cells.words)?;
        Ok(cells)
    }

    /// `None` if the cells are visibly wrong.
    pub(crate) fn decode(&self, cells: &Cells) -> Option<Vec<u8>> {
        let mut data = vec![0; 8 + self.code.message_bytes()];
        let key = self.code.decode_unchecked(&cells.words, &mut data[8..])?;
        data[..8].copy_from_slice(&key.to_le_bytes());
        let mut check = [0; 8];
        check[..self.check_bytes()]
            .copy_from_slice(&data.split_off(data.len() - self.check_bytes()));
        let read = u64::from_le_bytes(check) & u64::MAX.unbounded_shr(64 - self.check_bits);
        (read.to_le_bytes() == self.check_word(&data)).then_some(data)
    }
}
