//! Error correction round any masking code. docs/format-correction.md has the layout.
//!
//! ```text
//! | body: the masking code's cells | tail: parity, with a small mask of its own |
//! ```
//!
//! One BCH code covers the Gray labels of all cells as they are stored. A slip of one level is
//! then one wrong bit, and is corrected before it can spread through the body's mask.

#[cfg(test)]
mod format_tests;
mod labels;
mod parity;
mod request;
mod risk;
mod sizing;
mod tail;
#[cfg(test)]
mod tests;

pub(super) use self::parity::{Parity, ParitySpec, Repaired};
pub use self::request::Correction;
pub(crate) use self::request::{MOST_CORRECTED, check_block_error_rate};
pub(super) use self::risk::{Exposure, Population};
pub(super) use self::sizing::{BodySurvey, is_inline_cheaper, size_parity};
