//! The ioctls behind `chattr` and `lsattr`. The kernel has checked the caller's rights.

use nix::{request_code_read, request_code_write};

use super::context::Context;
use crate::faults::{Error, Result};
use crate::fs::{self, Flags};
use crate::mount::kernel;

/// `struct fsxattr`: the flags (4 bytes), and hints and a project that psmcfs does not have.
const EXTENDED_BYTES: usize = 28;

const GET_FLAGS: u32 = libc::FS_IOC_GETFLAGS as u32;
const SET_FLAGS: u32 = libc::FS_IOC_SETFLAGS as u32;
const GET_EXTENDED: u32 = request_code_read!(b'X', 31, EXTENDED_BYTES) as u32;
const SET_EXTENDED: u32 = request_code_write!(b'X', 32, EXTENDED_BYTES) as u32;

/// Each flag with its bit in `struct fsxattr`.
const EXTENDED_BITS: [(Flags, u32); 4] = [
    (Flags::IMMUTABLE, 0x08),
    (Flags::APPEND_ONLY, 0x10),
    (Flags::NO_ACCESS_TIME, 0x40),
    (Flags::NO_DUMP, 0x80),
];

pub(super) fn sets_flags(command: u32) -> bool {
    matches!(command, SET_FLAGS | SET_EXTENDED)
}

impl Context<'_> {
    pub(super) fn ioctl(&self, command: u32, input: &[u8]) -> Result<Vec<u8>> {
        let files = self.files().or(Err(Error::Errno(libc::ENOTTY)))?;
        let bits = input.first_chunk().copied().map(u32::from_ne_bytes);
        let new = match (command, bits) {
            (GET_FLAGS, _) => {
                return Ok(u32::from(self.attributes()?.flags.bits()).to_ne_bytes().into());
            }
            (GET_EXTENDED, _) => return Ok(extended(self.attributes()?.flags)),
            (SET_FLAGS, Some(bits)) => Flags::of_ioctl(bits)?,
            (SET_EXTENDED, Some(bits)) => {
                let flags =
                    EXTENDED_BITS.iter().filter(|it| bits & it.1 != 0).map(|it| it.0).collect();
                Some(flags)
                    .filter(|&flags| extended(flags) == input)
                    .ok_or(fs::Error::Unsupported("such flags and hints"))?
            }
            _ => return Err(Error::Errno(libc::ENOTTY)),
        };
        if kernel::is_too_old() {
            return Err(
                fs::Error::Unsupported("flags on a kernel that lets anyone set them").into()
            );
        }
        files.set_flags(self.inode, new)?;
        self.mount.cache.invalidate_attributes(self.inode);
        self.committed(self.options.syncs_files, Vec::new())
    }
}

fn extended(flags: Flags) -> Vec<u8> {
    let bits: u32 = EXTENDED_BITS.iter().filter(|it| flags.contains(it.0)).map(|it| it.1).sum();
    [&bits.to_ne_bytes()[..], &[0; EXTENDED_BYTES - 4]].concat()
}
