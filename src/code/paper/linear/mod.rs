//! The linear codes inside the constructions: which there are, their parity-check matrices, and
//! the elimination that finds a mask.

mod catalogue;
mod condition;
mod corrector;
mod cyclic;
mod echelon;
mod inner;
mod locator;
mod matrix;
mod subcode;

pub(crate) use catalogue::Catalogue;
pub(super) use catalogue::search;
pub(crate) use condition::RowCondition;
pub(super) use condition::Unmet;
pub(crate) use corrector::Corrector;
pub(crate) use echelon::{CellConstraint, find_mask, hopeless_surplus};
pub(crate) use inner::Inner;
pub(crate) use matrix::Matrix;
pub(crate) use subcode::{Partition, Partitioned};

#[cfg(test)]
mod tests;
