//! The linear codes inside the constructions: which there are, their parity-check matrices, and
//! the elimination that finds a mask.

mod catalogue;
mod condition;
mod cyclic;
mod echelon;
mod inner;
mod matrix;

pub(crate) use catalogue::Catalogue;
pub(super) use catalogue::search;
pub(crate) use condition::RowCondition;
pub(super) use condition::Unmet;
pub(crate) use echelon::{CellConstraint, find_mask, hopeless_surplus};
pub(crate) use inner::Inner;
pub(crate) use matrix::Matrix;

#[cfg(test)]
mod tests;
