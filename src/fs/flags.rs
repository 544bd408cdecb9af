//! The flags of `chattr`. FUSE keeps none in the kernel, so the filesystem enforces them.

use serde::{Deserialize, Serialize};

use super::error::{Error, Result};

/// As stored in an inode. All but the first have the values of `FS_IOC_GETFLAGS`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Flags(u8);

bitflags::bitflags! {
    impl Flags: u8 {
        /// The extents past the end are left over from a truncation, and are yet to be removed.
        const TRUNCATING = 0x01;
        const IMMUTABLE = 0x10;
        const APPEND_ONLY = 0x20;
        const NO_DUMP = 0x40;
        const NO_ACCESS_TIME = 0x80;
    }
}

impl Flags {
    pub(super) const SETTABLE: Self = Self::all().difference(Self::TRUNCATING);
    /// What a new file takes over from its directory.
    pub(super) const INHERITED: Self = Self::NO_DUMP.union(Self::NO_ACCESS_TIME);
    const PROTECTING: Self = Self::IMMUTABLE.union(Self::APPEND_ONLY);

    /// From the argument of `FS_IOC_SETFLAGS`.
    pub(crate) fn of_ioctl(bits: u32) -> Result<Self> {
        let flags = u8::try_from(bits).ok().and_then(Self::from_bits);
        flags
            .filter(|&flags| Self::SETTABLE.contains(flags))
            .ok_or(Error::Unsupported("flags other than i, a, d and A"))
    }

    /// Whether something may be added: data at the end of a file, or a name to a directory.
    pub(super) fn allow_adding(self) -> Result<()> {
        if self.contains(Self::IMMUTABLE) { Err(Error::Protected) } else { Ok(()) }
    }

    /// Whether what is there may be changed or removed.
    pub(super) fn allow_altering(self) -> Result<()> {
        if self.intersects(Self::PROTECTING) { Err(Error::Protected) } else { Ok(()) }
    }

    /// `how` are the flags of `open(2)`.
    pub(crate) fn allow_opening(self, how: i32) -> Result<()> {
        match how & (libc::O_ACCMODE | libc::O_APPEND) {
            libc::O_RDONLY | libc::O_APPEND => Ok(()),
            how if how & libc::O_APPEND != 0 => self.allow_adding(),
            _ => self.allow_altering(),
        }
    }
}
