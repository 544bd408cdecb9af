//! Has the host allocate the image ahead of a stream of small commits.
//!
//! A flush into a hole of the image waits for the host's own metadata too, and takes twice as long.

use super::allocator::Allocator;
use crate::medium::Medium;

/// A commit is small if it moves the allocator on by fewer blocks than this.
const SMALL_COMMIT_BLOCKS: u64 = 16;
/// So many small commits in a row make a stream.
const STREAM_COMMITS: u64 = 16;
const BLOCKS_AHEAD: u64 = 256;

#[derive(Default)]
pub(super) struct Preallocation {
    cursor: u64,
    small_commits: u64,
    /// How far it has got ahead of each of the allocator's cursors.
    ends: [u64; 2],
}

impl Preallocation {
    pub(super) fn after_commit(&mut self, medium: &Medium, allocator: &Allocator) {
        let cursors = allocator.cursors();
        let moved = cursors[0].abs_diff(std::mem::replace(&mut self.cursor, cursors[0]));
        self.small_commits = if moved < SMALL_COMMIT_BLOCKS { self.small_commits + 1 } else { 0 };
        if self.small_commits < STREAM_COMMITS {
            return;
        }
        for (cursor, end) in cursors.into_iter().zip(&mut self.ends) {
            let ahead = cursor..cursor + BLOCKS_AHEAD;
            let start = if ahead.contains(end) { *end } else { cursor };
            if start >= cursor + SMALL_COMMIT_BLOCKS {
                continue;
            }
            // One large write would make the host cache, and later flush, them in large pieces.
            allocator.for_each_free(start..ahead.end, |block| medium.preallocate(block));
            *end = ahead.end - 1;
        }
    }
}
