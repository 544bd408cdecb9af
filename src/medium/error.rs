//! Why an image cannot be used.

use std::io;

use crate::defects::MapError;

/// The version of the format that new images get, and the latest that this release reads.
pub(super) const FORMAT_VERSION: u32 = 3;

/// A failure of the image file, or of what it says about the chip.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The host refused an operation on the image file.
    #[error("cannot {action} the image: {cause}")]
    Host {
        /// What was being done.
        action: &'static str,
        /// The host's answer.
        cause: io::Error,
    },
    /// The path names a folder, a device or the like.
    #[error("it is not a regular file; an image is")]
    NotAFile,
    /// The file does not start or end like an image.
    #[error("it is not a psmcfs image; make one with `psmcfs format`")]
    Foreign,
    /// A later release wrote the image.
    #[error(
        "the image has format version {0}, newer than this psmcfs reads ({FORMAT_VERSION}); \
         upgrade psmcfs"
    )]
    Newer(u32),
    /// The file is shorter than its header says.
    #[error("the image is truncated: it has {found} bytes of {expected}; restore it from a copy")]
    Truncated {
        /// The file's length.
        found: u64,
        /// The length that the header gives.
        expected: u64,
    },
    /// Neither copy of the header is valid.
    #[error("both copies of the image's header are damaged; restore it from a copy")]
    HeaderDamaged,
    /// Neither copy of some part of the defect map is valid.
    #[error(
        "both copies of a part of the defect map are damaged; the data can still be read with \
         `-o ro`, and `psmcfs check --repair` forgets the lost defects"
    )]
    MapDamaged,
    /// Neither copy of the table that tells where blocks lie is valid.
    #[error(
        "both copies of the floorplan, which tells where the blocks lie, are damaged; restore the \
         image from a copy"
    )]
    FloorplanDamaged,
    /// Another process holds the image.
    #[error("the image is in use, perhaps mounted already; unmount it or wait")]
    InUse,
    /// There is a file where the image was to be made.
    #[error("the file exists already; give --force to overwrite it")]
    Exists,
    /// The image was opened read-only.
    #[error("the image is open read-only")]
    ReadOnly,
    /// After a failed flush, the host may have dropped writes that it had accepted.
    #[error("the host has failed to flush the image, so nothing more is written; mount it anew")]
    FlushFailed,
    /// Another program has written over the image while it was open.
    #[error("another program has written over the image, so nothing more is written to it")]
    Overwritten,
    /// A number does not fit this medium, or any.
    #[error("{0}")]
    OutOfRange(String),
    /// A defect map does not fit this medium.
    #[error(transparent)]
    Map(#[from] MapError),
}

impl Error {
    pub(super) fn host(action: &'static str) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Host { action, cause }
    }

    pub(crate) fn is_host_full(&self) -> bool {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        let Self::Host { cause, .. } = self else { return false };
        matches!(cause.kind(), StorageFull | QuotaExceeded | FileTooLarge)
    }
}

pub(super) type Result<T> = std::result::Result<T, Error>;
