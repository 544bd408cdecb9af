//! Decodes the blocks that a sequential reader will ask for next, in time that would else be idle.
//!
//! Invariant: what it holds was read without error or need of a rewrite, and is served only while nothing
//! has been written, discarded or damaged since. So a read gives the same with it as without.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::Device;
use super::entry::LogicalBlock;
use crate::code::block::{BLOCK_BYTES, Block, Verify};

/// One step decodes this many, and a shorter read is no part of a stream.
const PIECE_BLOCKS: u64 = 16;
const MOST_BLOCKS_AHEAD: u64 = 1024;
/// It pays with a slow code or a slow host. A block that is read in less time is not worth a copy.
const LEAST_BLOCK_TIME: Duration = Duration::from_micros(if cfg!(test) { 0 } else { 4 });

#[derive(Default)]
pub(super) struct Readahead {
    /// What has been read of the stream.
    streamed: Range<u64>,
    /// Each with its first block.
    pieces: VecDeque<(u64, Vec<Block>)>,
    /// Where the next piece starts.
    next: u64,
    /// The block map's count when the stream began.
    changes: u64,
    /// Counts the streams, so that a piece that is late joins no other.
    stream: u64,
}

impl Readahead {
    pub(super) fn end_stream(&mut self) {
        *self = Self { stream: self.stream + 1, ..Self::default() };
    }

    /// Notes a read, and hands over the pieces that start before its end.
    fn follow(&mut self, read: &Range<u64>, changes: u64) -> Vec<(u64, Vec<Block>)> {
        // The kernel has two reads under way, which may come in either order.
        let is_near = read.start.abs_diff(self.streamed.end) <= 2 * (read.end - read.start);
        if self.streamed.is_empty() || !is_near || changes != self.changes {
            self.end_stream();
            (self.streamed, self.changes) = (read.clone(), changes);
        }
        self.streamed.end = self.streamed.end.max(read.end);
        self.next = self.next.max(read.end);
        let due = self.pieces.partition_point(|&(first, _)| first < read.end);
        self.pieces.drain(..due).collect()
    }

    /// The next piece, if the stream is long enough to make that a good guess.
    fn claim(&mut self, end: u64) -> Option<Range<u64>> {
        const LEAST_STREAM_BLOCKS: u64 = 8 * PIECE_BLOCKS;
        let ahead = (self.streamed.end - self.streamed.start).saturating_sub(LEAST_STREAM_BLOCKS);
        let piece = self.next..self.next + PIECE_BLOCKS;
        (piece.end <= end.min(self.streamed.end + ahead.min(MOST_BLOCKS_AHEAD))).then(|| {
            self.next = piece.end;
            piece
        })
    }
}

impl Device {
    /// Takes one short step, and tells whether there may be another.
    pub(crate) fn decode_ahead(&self) -> bool {
        if self.store.get_cost.per_block() < LEAST_BLOCK_TIME {
            return false;
        }
        let mut readahead = self.readahead.lock();
        let Some(piece) = readahead.claim(self.blocks()) else { return false };
        let (stream, changes) = (readahead.stream, readahead.changes);
        drop(readahead);
        let lookup = self.lookup(piece.clone().map(|block| Some(LogicalBlock(block))));
        let mut blocks = vec![[0; BLOCK_BYTES]; lookup.entries.len()];
        let is_clean = lookup.changes == changes
            && (self.store.get(&lookup.entries, Verify::Data, &mut blocks))
                .is_ok_and(|readings| readings.iter().all(|it| it.is_sound()));
        drop(lookup);
        let mut readahead = self.readahead.lock();
        if is_clean && readahead.stream == stream {
            let place = readahead.pieces.partition_point(|&(first, _)| first < piece.start);
            readahead.pieces.insert(place, (piece.start, blocks));
        }
        is_clean
    }

    /// For a read from `first` on, as of so many `changes`: fills in the first of `blocks` from what
    /// was decoded ahead, and tells how many.
    pub(super) fn take_decoded(&self, first: u64, changes: u64, blocks: &mut [Block]) -> usize {
        if (blocks.len() as u64) < PIECE_BLOCKS {
            return 0;
        }
        let pieces = self.readahead.lock().follow(&(first..first + blocks.len() as u64), changes);
        pieces.into_iter().fold(0, |done, (start, decoded)| {
            let skipped = (first + done as u64).checked_sub(start);
            let decoded = skipped.and_then(|it| decoded.get(it as usize..)).unwrap_or_default();
            let count = decoded.len().min(blocks.len() - done);
            blocks[done..][..count].copy_from_slice(&decoded[..count]);
            done + count
        })
    }
}
