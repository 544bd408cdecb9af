//! The codes: pure mathematics, with no I/O. An encoder knows the defects; no decoder does.

pub mod block;
pub mod capacity;
pub mod paper;

/// No codeword for this message fits these defects, or the encoder found none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the code cannot mask these defects for this message")]
pub struct CannotMask;
