//! Counts of the device's blocks.

use super::Device;
use super::record::{Anchors, Counters};
use crate::medium::PhysicalBlock;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Census {
    pub(crate) used_blocks: u64,
    pub(crate) retired_blocks: u64,
    /// How many more can be retired before the device cannot be filled to its size.
    pub(crate) spare_blocks: u64,
    pub(crate) counters: Counters,
}

impl Device {
    pub(crate) fn used_blocks(&self) -> u64 {
        self.books.lock().used_blocks
    }

    /// Whether this many blocks can be written before a commit, short of a fault of the host.
    /// A medium that ages promises nothing: its free blocks may all have gone bad unnoticed.
    pub(crate) fn is_sure_of(&self, blocks: u64) -> bool {
        self.space.lock().spendable() >= 2 * blocks && self.medium().is_steady_for(blocks)
    }

    /// The share of all cells that is not room for the user.
    pub(crate) fn total_redundancy(&self) -> f64 {
        let medium_bits = self.medium().cells() as f64 * self.medium().levels().bits();
        1.0 - 8.0 * self.size_bytes() as f64 / medium_bits
    }

    pub(crate) fn census(&self) -> Census {
        let books = self.books.lock();
        let (blocks, retired_blocks) = (self.medium().blocks(), self.space.lock().retired);
        let needed = super::format::essential_blocks(self.blocks(), Anchors::of(blocks));
        Census {
            used_blocks: books.used_blocks,
            retired_blocks,
            spare_blocks: blocks.saturating_sub(retired_blocks + needed),
            counters: books.counters,
        }
    }

    pub(crate) fn for_each_retired(&self, mut visit: impl FnMut(PhysicalBlock)) {
        let books = self.books.lock();
        books.retired_blocks().for_each(&mut visit);
        self.space.lock().newly_retired.iter().copied().for_each(visit);
    }
}
