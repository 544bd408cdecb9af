//! Why a call fails, and with which errno.

use crate::fs;

pub(crate) type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("a fault fired, with errno {errno}")]
    Injected { errno: i32, drops_data: bool },
    /// For the layer above.
    #[error("errno {0}")]
    Errno(i32),
    #[error("readahead is declined")]
    Declined,
    #[error("the power is cut; unmount, and mount again to see what survived")]
    PowerCut,
    #[error("the power was cut, but some data that was not synced could not be taken back: {0}")]
    IncompleteCut(String),
    #[error("{0} needs a mount with -o volatile")]
    NotVolatile(&'static str),
    #[error(
        "-o volatile keeps at most {} MiB of what unsynced writes replace; sync the file first",
        .0 >> 20
    )]
    TooMuchUnsynced(u64),
    /// The log has it, if it belongs there.
    #[error(transparent)]
    Logged(fs::Error),
    #[error(transparent)]
    Volume(#[from] fs::Error),
}

impl Error {
    pub(crate) fn errno(&self) -> i32 {
        match self {
            Self::Injected { errno, .. } | Self::Errno(errno) => *errno,
            Self::Declined | Self::PowerCut | Self::IncompleteCut(_) => libc::EIO,
            Self::NotVolatile(_) => libc::EINVAL,
            Self::TooMuchUnsynced(_) => libc::ENOSPC,
            Self::Logged(error) | Self::Volume(error) => error.errno(),
        }
    }

    /// Whether the user has asked for it, by a fault, a power cut or a file's flags.
    pub(crate) fn is_intended(&self) -> bool {
        matches!(self, Self::Injected { .. } | Self::PowerCut | Self::Logged(fs::Error::Protected))
    }
}
