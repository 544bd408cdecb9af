//! What can go wrong, and the one place that chooses an errno for it.

use crate::device::{self, LogicalBlock};

pub(crate) type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("no such file or directory")]
    NotFound,
    #[error("the name is taken")]
    Exists,
    #[error("not a directory")]
    NotDirectory,
    #[error("is a directory")]
    IsDirectory,
    #[error("the directory is not empty")]
    NotEmpty,
    #[error("the name is too long")]
    NameTooLong,
    #[error("{0}")]
    Invalid(&'static str),
    #[error("the file would be too large")]
    FileTooLarge,
    #[error("too many links")]
    TooManyLinks,
    #[error("a directory cannot have a second name")]
    DirectoryLink,
    #[error("the file or its directory is immutable or append-only")]
    Protected,
    #[error("{0}")]
    NotPermitted(&'static str),
    #[error("no such extended attribute")]
    NoXattr,
    #[error("an extended attribute's name must have 1 to 255 bytes")]
    XattrName,
    #[error("an extended attribute, or the list of their names, may have at most 64 KiB")]
    XattrTooLarge,
    #[error("{0} are not supported")]
    Unsupported(&'static str),
    #[error("the offset is past the end of the file's data")]
    PastEnd,
    #[error("the offset is in a hole, which no cells hold; choose one that has been written")]
    Hole,
    #[error("the filesystem is read-only")]
    ReadOnly,
    #[error("the filesystem is full; delete something")]
    Full,
    #[error("the medium is worn out and has no spare blocks left; copy the files to a new image")]
    WornOut,
    #[error("this part of the file was lost; overwrite it or delete the file")]
    LostData,
    #[error("both copies of the metadata in block {} are lost; run `psmcfs check --repair`", block.0)]
    LostNode { block: LogicalBlock },
    #[error("the filesystem is damaged ({0}); run `psmcfs check --repair`")]
    Inconsistent(&'static str),
    #[error("the filesystem has format version {0}; use a newer psmcfs")]
    NewerVersion(u32),
    #[error("an image of format version 1 cannot hold {0}; copy the files to a new image")]
    OlderVersion(&'static str),
    #[error(transparent)]
    Device(device::Error),
}

impl From<device::Error> for Error {
    fn from(error: device::Error) -> Self {
        match error {
            device::Error::NoSpare => Self::WornOut,
            device::Error::ReadOnly => Self::ReadOnly,
            other => Self::Device(other),
        }
    }
}

/// `None` if the work failed for want of spare blocks.
pub(crate) fn unless_worn_out<T>(
    outcome: std::result::Result<T, impl Into<Error>>,
) -> Result<Option<T>> {
    match outcome.map_err(Into::into) {
        Err(Error::WornOut) => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl Error {
    pub(crate) fn errno(&self) -> i32 {
        match self {
            Self::NotFound => libc::ENOENT,
            Self::Exists => libc::EEXIST,
            Self::NotDirectory => libc::ENOTDIR,
            Self::IsDirectory => libc::EISDIR,
            Self::NotEmpty => libc::ENOTEMPTY,
            Self::NameTooLong => libc::ENAMETOOLONG,
            Self::Invalid(_) => libc::EINVAL,
            Self::FileTooLarge => libc::EFBIG,
            Self::TooManyLinks => libc::EMLINK,
            Self::DirectoryLink | Self::Protected | Self::NotPermitted(_) => libc::EPERM,
            Self::NoXattr => libc::ENODATA,
            Self::XattrName => libc::ERANGE,
            Self::XattrTooLarge => libc::E2BIG,
            Self::Unsupported(_) | Self::OlderVersion(_) => libc::EOPNOTSUPP,
            Self::PastEnd | Self::Hole => libc::ENXIO,
            Self::ReadOnly => libc::EROFS,
            Self::Full | Self::WornOut => libc::ENOSPC,
            Self::Device(error) if error.is_host_full() => libc::ENOSPC,
            Self::LostData
            | Self::LostNode { .. }
            | Self::Inconsistent(_)
            | Self::NewerVersion(_)
            | Self::Device(_) => libc::EIO,
        }
    }

    /// Whether cells are damaged beyond correction.
    pub(crate) fn is_unreadable(&self) -> bool {
        matches!(
            self,
            Self::LostData | Self::LostNode { .. } | Self::Device(device::Error::Unreadable { .. })
        )
    }

    /// Whether the image or the host is at fault rather than the caller. The errno cannot tell
    /// such a cause, so it belongs in the log.
    pub(crate) fn is_fault(&self) -> bool {
        matches!(self, Self::WornOut | Self::Device(_) | Self::OlderVersion(_))
            || self.errno() == libc::EIO
    }
}
