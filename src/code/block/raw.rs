//! The control experiment: data as plain levels, with nothing masked and nothing checked.

use std::cell::RefCell;

use super::bits::{BitReader, BitWriter};
use super::{BLOCK_BITS, BLOCK_BYTES, Block, BlockCode};

type RawBlock = [u64; BLOCK_BYTES / 8];

thread_local! {
    /// Kept so that a block allocates nothing.
    static LEVELS: RefCell<Vec<u8>> = RefCell::default();
}

impl BlockCode {
    pub(crate) fn raw_cells(&self) -> usize {
        self.raw_radix.digits_for(BLOCK_BITS)
    }

    /// Spells the data in the block's first cells, and sets the others to level 0.
    pub(crate) fn spell_raw(&self, data: &Block, cells: &mut [u64]) {
        let words: RawBlock = bytemuck::pod_read_unaligned(data);
        LEVELS.with_borrow_mut(|levels| {
            levels.clear();
            levels.resize(self.shape().cells, 0);
            self.raw_radix.split(&mut BitReader::new(&words), &mut levels[..self.raw_cells()]);
            self.shape().pack(levels, cells);
        });
    }

    /// Whatever the cells spell.
    pub(crate) fn read_raw(&self, cells: &[u64], data: &mut Block) {
        let (shape, mut words) = (self.shape(), [0; BLOCK_BYTES / 8]);
        LEVELS.with_borrow_mut(|levels| {
            levels.resize(shape.cells, 0);
            shape.unpack(cells, levels);
            levels.iter_mut().for_each(|level| *level = shape.levels.top().min(*level));
            // Damage that can be seen is passed on like any other.
            let _ =
                self.raw_radix.join(&levels[..self.raw_cells()], &mut BitWriter::new(&mut words));
        });
        data.copy_from_slice(bytemuck::cast_slice(&words));
    }
}
