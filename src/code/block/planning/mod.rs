//! Chooses a code for a chip, and finds how much of the chip a medium then needs.

pub(super) mod bad_blocks;
pub(super) mod chip;
pub(super) mod fit;
pub(super) mod ladder;
pub(super) mod layout;
pub(super) mod planner;
pub(crate) mod room;
mod uneven;
