//! Extended attributes.
//!
//! An attribute is one record, cut into pieces: two lengths, the name and the value. Its keys are
//! 56 bits of the name's hash and the number of the piece.

use std::ops::ControlFlow;

use super::Filesystem;
use super::directory::hash;
use super::error::{Error, Result};
use super::numbers::InodeNumber;
use super::record::{self, Key, Keys, MAX_NAME_BYTES, Part};
use super::time::Timestamp;
use super::transaction::{Purpose, Transaction};
use crate::device::Device;

const MAX_XATTR_BYTES: usize = 64 << 10;
const PIECE_MASK: u128 = 0xFF;
/// Above all, this leaves out `system.posix_acl_*`, which nothing would enforce.
const NAMESPACES: [&[u8]; 3] = [b"user.", b"trusted.", b"security."];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SetXattr {
    Either,
    Create,
    Replace,
}

impl SetXattr {
    /// From the `flags` of `setxattr(2)`.
    pub(crate) fn of_flags(flags: i32) -> Result<Self> {
        match flags {
            0 => Ok(Self::Either),
            libc::XATTR_CREATE => Ok(Self::Create),
            libc::XATTR_REPLACE => Ok(Self::Replace),
            _ => Err(Error::Invalid("these flags of setxattr are not supported")),
        }
    }
}

/// The keys of all pieces of the attribute that has a piece at `key`.
pub(super) fn pieces_around(key: Key) -> Keys {
    Key(key.0 & !PIECE_MASK)..=Key(key.0 | PIECE_MASK)
}

pub(super) fn keys_of(device: &Device, number: InodeNumber, name: &[u8]) -> Result<Keys> {
    if name.is_empty() || name.len() > MAX_NAME_BYTES || name.contains(&0) {
        return Err(Error::XattrName);
    }
    if !NAMESPACES.iter().any(|namespace| name.starts_with(namespace)) {
        return Err(Error::Unsupported("attributes outside user, trusted and security"));
    }
    Ok(pieces_around(Key::new(number, Part::Xattr, hash(device, &[name]))))
}

const INCOMPLETE: Error = Error::Inconsistent("an extended attribute is incomplete");

/// The name, the length of the value, and as much of the value as `bytes` hold.
fn parse_start(bytes: &[u8]) -> Result<(&[u8], usize, &[u8])> {
    let ((name_bytes, value_bytes), rest) = record::decode_prefix::<(u8, u32)>(bytes)?;
    let (name, value) = rest.split_at_checked(name_bytes.into()).ok_or(INCOMPLETE)?;
    Ok((name, value_bytes as usize, value))
}

/// The name and the value in a whole record.
pub(super) fn parse(bytes: &[u8]) -> Result<(&[u8], &[u8])> {
    let (name, value_bytes, value) = parse_start(bytes)?;
    (value.len() == value_bytes).then_some((name, value)).ok_or(INCOMPLETE)
}

impl Transaction<'_> {
    fn xattr(&mut self, number: InodeNumber, name: &[u8]) -> Result<Option<Vec<u8>>> {
        self.inode(number)?;
        let bytes = self.tree.pieces(keys_of(self.tree.device, number, name)?)?;
        if bytes.is_empty() {
            return Ok(None);
        }
        let (stored_name, value) = parse(&bytes)?;
        Ok((stored_name == name).then(|| value.to_vec()))
    }

    fn mark_changed(&mut self, number: InodeNumber) -> Result<()> {
        self.update_inode(number, |inode| inode.changed = Timestamp::now()).map(drop)
    }
}

impl Filesystem {
    pub(crate) fn xattr(&self, number: InodeNumber, name: &[u8]) -> Result<Vec<u8>> {
        self.view(|view| view.xattr(number, name)?.ok_or(Error::NoXattr))
    }

    /// The names, each followed by a zero byte, as `listxattr(2)` gives them.
    pub(crate) fn xattr_names(&self, number: InodeNumber) -> Result<Vec<u8>> {
        self.view(|view| {
            view.inode(number)?;
            let mut names = Vec::new();
            let overflow =
                view.tree.scan(Key::onwards(number, Part::Xattr, 0), |_, key, piece| {
                    if key.0 & PIECE_MASK == 0 {
                        names.extend_from_slice(parse_start(piece)?.0);
                        names.push(0);
                    }
                    let is_too_long = names.len() > MAX_XATTR_BYTES;
                    Ok(if is_too_long { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
                })?;
            overflow.map_or(Ok(names), |()| Err(Error::XattrTooLarge))
        })
    }

    pub(crate) fn set_xattr(
        &self,
        number: InodeNumber,
        name: &[u8],
        value: &[u8],
        how: SetXattr,
    ) -> Result<()> {
        let keys = keys_of(&self.device, number, name)?;
        if value.len() > MAX_XATTR_BYTES {
            return Err(Error::XattrTooLarge);
        }
        let lengths = record::encode(&(name.len() as u8, value.len() as u32));
        let bytes = [&lengths, name, value].concat();
        self.transact(Purpose::Add, |transaction| {
            match (transaction.xattr(number, name)?, how) {
                (Some(_), SetXattr::Create) => return Err(Error::Exists),
                (None, SetXattr::Replace) => return Err(Error::NoXattr),
                (Some(_), _) => transaction.tree.remove_all(keys.clone())?,
                // Another name of this file has the same 56 bits of hash.
                (None, _) if transaction.tree.first_key(keys.clone())?.is_some() => {
                    return Err(Error::Full);
                }
                (None, _) => {}
            }
            transaction.tree.put_pieces(*keys.start(), &bytes)?;
            transaction.mark_changed(number)
        })
    }

    pub(crate) fn remove_xattr(&self, number: InodeNumber, name: &[u8]) -> Result<()> {
        let keys = keys_of(&self.device, number, name)?;
        self.transact(Purpose::Free, |transaction| {
            transaction.xattr(number, name)?.ok_or(Error::NoXattr)?;
            transaction.tree.remove_all(keys.clone())?;
            transaction.mark_changed(number)
        })
    }
}
