//! A message of any length as plain levels.

use crate::cell::Levels;
use crate::code::block::Chip;
use crate::code::block::bits::radix::Radix;
use crate::code::block::bits::{BitReader, BitWriter};
use crate::code::block::families::survey::Survey;

/// Masks nothing and checks nothing.
#[derive(Clone, Debug)]
pub(crate) struct PlainCode {
    radix: Radix,
    pub(crate) levels: Levels,
    pub(crate) message_bytes: usize,
    pub(crate) cells: usize,
}

impl PlainCode {
    pub(super) fn new(levels: Levels, message_bytes: usize) -> Self {
        let radix = Radix::new(levels.count());
        Self { cells: radix.digits_for(8 * message_bytes), radix, levels, message_bytes }
    }

    pub(crate) fn for_chip(chip: &Chip) -> Self {
        Self::new(chip.levels(), chip.message_bytes())
    }

    /// `data` has the message's length.
    pub(crate) fn encode(&self, data: &[u8]) -> Vec<u8> {
        let (mut words, mut cells) = (self.blank_words(), vec![0; self.cells]);
        bytemuck::cast_slice_mut(&mut words)[..self.message_bytes].copy_from_slice(data);
        self.radix.split(&mut BitReader::new(&words), &mut cells);
        cells
    }

    /// Whatever the cells spell. Damage that can be seen is passed on like any other.
    pub(crate) fn decode(&self, cells: &[u8]) -> Vec<u8> {
        let mut words = self.blank_words();
        let _ = self.radix.join(cells, &mut BitWriter::new(&mut words));
        bytemuck::cast_slice(&words)[..self.message_bytes].to_vec()
    }

    fn blank_words(&self) -> Vec<u64> {
        vec![0; self.message_bytes.div_ceil(8)]
    }
}
