//! Ranges of bytes against the grid of blocks.

use std::ops::Range;

/// The bytes of a block, in the type of offsets.
pub(crate) const BLOCK: u64 = crate::code::block::BLOCK_BYTES as u64;

pub(crate) fn blocks_touching(bytes: Range<u64>) -> Range<u64> {
    bytes.start / BLOCK..bytes.end.div_ceil(BLOCK)
}

/// The part before the first whole block, the whole blocks, and the rest.
pub(crate) fn split(bytes: Range<u64>) -> [Range<u64>; 3] {
    let start = bytes.start.next_multiple_of(BLOCK).min(bytes.end);
    let end = (bytes.end / BLOCK * BLOCK).max(start);
    [bytes.start..start, start..end, end..bytes.end]
}

/// The blocks that lie wholly in the range.
pub(crate) fn blocks_within(bytes: Range<u64>) -> Range<u64> {
    let [_, whole, _] = split(bytes);
    whole.start / BLOCK..whole.end / BLOCK
}
