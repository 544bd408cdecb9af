//! POSIX access control lists. The kernel enforces them; the filesystem keeps them in step with
//! the mode, and hands them down.
//!
//! Three entries of a list mirror the mode's permission bits. The mode is what counts, and they are
//! filled in from it when the list is read, so `chmod` need not touch the list.

use super::error::{Error, Result};

pub(crate) const ACCESS: &[u8] = b"system.posix_acl_access";
pub(super) const DEFAULT: &[u8] = b"system.posix_acl_default";

const VERSION: [u8; 4] = 2_u32.to_le_bytes();
/// A tag (2 bytes), permissions (2) and a user or group (4).
const ENTRY_BYTES: usize = 8;
const PERMISSIONS_AT: usize = 2;

const OWNER: u8 = 0x01;
const OWNING_GROUP: u8 = 0x04;
const MASK: u8 = 0x10;
const OTHERS: u8 = 0x20;

/// A list in the form of its extended attribute.
#[derive(Clone)]
pub(super) struct Acl {
    bytes: Vec<u8>,
    /// Where the permissions lie that mirror the mode: the others', the group's and the owner's.
    mirrored: [usize; 3],
}

impl Acl {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let parse = || {
            let (entries, []) = bytes.strip_prefix(&VERSION)?.as_chunks::<ENTRY_BYTES>() else {
                return None;
            };
            let find = |tag| {
                let index = entries.iter().position(|entry| entry[..PERMISSIONS_AT] == [tag, 0])?;
                Some(VERSION.len() + index * ENTRY_BYTES + PERMISSIONS_AT)
            };
            let mirrored = [find(OTHERS)?, find(MASK).or(find(OWNING_GROUP))?, find(OWNER)?];
            Some(Self { bytes: bytes.to_vec(), mirrored })
        };
        parse().ok_or(Error::Invalid("that is no access control list"))
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether it says more than a mode can.
    pub(super) fn is_extended(&self) -> bool {
        self.bytes.len() > VERSION.len() + self.mirrored.len() * ENTRY_BYTES
    }

    /// The nine permission bits that it stands for.
    pub(super) fn mode(&self) -> u16 {
        self.mirrored.iter().rfold(0, |mode, &at| mode << 3 | u16::from(self.bytes[at] & 7))
    }

    pub(super) fn with_mode(mut self, mode: u16) -> Self {
        for (class, at) in self.mirrored.into_iter().enumerate() {
            self.bytes[at] = (mode >> (3 * class)) as u8 & 7;
        }
        self
    }
}
