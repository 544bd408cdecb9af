//! The three kinds of numbers that the filesystem juggles, as types that cannot be mixed up: of
//! inodes, of blocks in a file, and of the device's [`LogicalBlock`]s.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::device::LogicalBlock;
use crate::device::bytes::{self, BLOCK};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct InodeNumber(pub(crate) u64);

/// The root directory.
pub(crate) const ROOT: InodeNumber = InodeNumber(1);

impl InodeNumber {
    pub(super) const MAX: Self = Self((1 << 56) - 2);
    /// The parent of what is no directory.
    pub(super) const NONE: Self = Self(0);

    pub(super) const fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl std::fmt::Display for InodeNumber {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(formatter)
    }
}

/// A block of a file, counted from the file's start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FileBlock(pub(super) u64);

pub(super) type FileBlocks = Range<FileBlock>;

pub(super) const MAX_FILE_BYTES: u64 = i64::MAX as u64;

impl FileBlock {
    pub(super) const FIRST: Self = Self(0);
    /// Just past the last block of the largest file.
    pub(super) const END: Self = Self::after(MAX_FILE_BYTES);

    pub(super) const fn holding(offset: u64) -> Self {
        Self(offset / BLOCK)
    }

    /// The first block that a file of this size leaves unused.
    pub(super) const fn after(size_bytes: u64) -> Self {
        Self(size_bytes.div_ceil(BLOCK))
    }

    pub(super) fn touching(bytes: Range<u64>) -> FileBlocks {
        Self::range(bytes::blocks_touching(bytes))
    }

    pub(super) fn within(bytes: Range<u64>) -> FileBlocks {
        Self::range(bytes::blocks_within(bytes))
    }

    pub(super) const fn offset(self) -> u64 {
        self.0 * BLOCK
    }
}

/// Arithmetic on either kind of block number. Counts of blocks are plain integers.
pub(super) trait BlockNumber: Copy + Ord {
    fn new(number: u64) -> Self;

    fn get(self) -> u64;

    fn plus(self, blocks: u64) -> Self {
        Self::new(self.get().saturating_add(blocks))
    }

    /// This many blocks, from this one on.
    fn span(self, blocks: u64) -> Range<Self> {
        self..self.plus(blocks)
    }

    fn range(numbers: Range<u64>) -> Range<Self> {
        Self::new(numbers.start)..Self::new(numbers.end)
    }
}

impl BlockNumber for FileBlock {
    fn new(number: u64) -> Self {
        Self(number)
    }

    fn get(self) -> u64 {
        self.0
    }
}

impl BlockNumber for LogicalBlock {
    fn new(number: u64) -> Self {
        Self(number)
    }

    fn get(self) -> u64 {
        self.0
    }
}

pub(super) fn length<B: BlockNumber>(blocks: &Range<B>) -> u64 {
    blocks.end.get() - blocks.start.get()
}

pub(super) fn each<B: BlockNumber>(blocks: Range<B>) -> impl Iterator<Item = B> {
    (blocks.start.get()..blocks.end.get()).map(B::new)
}
