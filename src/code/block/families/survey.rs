//! The view of a chip on which the codes are sized.

use crate::cell::{Defect, Levels};

/// A code is refused if it has to give up more than this share of the blocks.
pub(in crate::code::block) const MOST_GIVEN_UP: f64 = 0.5;

/// A sample of the blocks of the chip that is being planned for.
pub(in crate::code::block) trait Survey {
    fn levels(&self) -> Levels;

    /// The user data in a block.
    fn message_bytes(&self) -> usize;

    /// The defects of up to a few thousand equally likely blocks, if a block has this many cells.
    /// A call costs milliseconds: size on one sample, and confirm the best candidate on another.
    fn blocks(&self, cells_per_block: usize) -> Vec<Vec<Defect>>;

    /// Whether the blocks are the few hardest of a class, whose code is one of many to be sized.
    /// Nothing harder is then to be expected, and time is short.
    fn is_of_one_rung(&self) -> bool {
        false
    }
}

/// The cells spent for each usable block: what sizing minimises.
pub(in crate::code::block) fn cost(cells_per_block: usize, given_up: f64) -> f64 {
    cells_per_block as f64 / (1.0 - given_up)
}
