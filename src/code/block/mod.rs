//! Codes for whole 4 KiB blocks.

mod constructions;
mod masking;
mod radix;
mod survey;

/// The bytes of user data in a block.
pub const BLOCK_BYTES: usize = 4096;

/// A block of user data.
pub type Block = [u8; BLOCK_BYTES];
