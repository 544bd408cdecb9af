//! Why a device cannot do what it is asked.

use super::entry::LogicalBlock;
use crate::code::block::Refusal;
use crate::code::block::room::WrongSize;
use crate::medium;

/// A failure of a device.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The block's cells no longer decode to what was written.
    #[error("block {} is unreadable: its cells are damaged beyond correction", block.0)]
    Unreadable {
        /// The block; writing or discarding it ends the error.
        block: LogicalBlock,
    },
    /// No free physical block takes the write.
    #[error("the medium is worn out: no spare block is left that the code can mask")]
    NoSpare,
    /// The device was opened read-only.
    #[error("the image is open read-only")]
    ReadOnly,
    /// The request is no whole number of blocks, or goes past the end.
    #[error("the request is not for whole blocks inside the device")]
    OutOfRange,
    /// The size is not one that a device can have.
    #[error("{}", WrongSize(*.0))]
    Size(u64),
    /// The share of spare blocks is not from 0 to 1.
    #[error("the share of spare blocks must be from 0 to 100%, not {0}")]
    Spare(f64),
    /// The code cannot serve the map.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The image's header describes no device that this release knows.
    #[error("the image holds a bare medium, or settings that describe no device")]
    NoDevice,
    /// No commit record can be read.
    #[error("every commit record is damaged, so the contents cannot be found")]
    NoCommit,
    /// The latest commit record is gone, and only earlier ones remain.
    #[error(
        "every copy of the latest commit record is damaged; `psmcfs check --repair` goes back to \
         an earlier one"
    )]
    LatestCommitLost,
    /// The image failed.
    #[error(transparent)]
    Medium(#[from] medium::Error),
}

impl Error {
    pub(crate) fn is_host_full(&self) -> bool {
        matches!(self, Self::Medium(error) if error.is_host_full())
    }
}

impl From<WrongSize> for Error {
    fn from(WrongSize(bytes): WrongSize) -> Self {
        Self::Size(bytes)
    }
}

impl From<crate::defects::MapError> for Error {
    fn from(error: crate::defects::MapError) -> Self {
        Self::Medium(error.into())
    }
}

pub(crate) type Result<T> = std::result::Result<T, Error>;
