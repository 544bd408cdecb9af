//! Extended attributes.
//!
//! An attribute is one record, cut into pieces: two lengths, the name and the value. Its keys are
//! 56 bits of the name's hash and the number of the piece.

use std::ops::ControlFlow;

use super::acl::{self, Acl};
use super::directory::hash;
use super::error::{Error, Result};
use super::numbers::InodeNumber;
use super::record::{self, Key, Keys, MAX_NAME_BYTES, MAX_VALUE_BYTES, Part};
use super::room::{is_assured, most_nodes};
use super::time::Timestamp;
use super::transaction::{Privilege, Transaction};
use super::{Filesystem, need_version_2};
use crate::device::Device;

const MAX_XATTR_BYTES: usize = 64 << 10;
/// What the largest attribute fills. A leaf that splits keeps two of its pieces.
pub(super) const XATTR_LEAVES: u64 =
    (MAX_XATTR_BYTES + MAX_NAME_BYTES).div_ceil(2 * MAX_VALUE_BYTES) as u64 + 1;
// Replacing one: the inode, and each end of the new pieces. The old ones leave a single seam.
const _: () = assert!(is_assured(most_nodes(3, XATTR_LEAVES), most_nodes(1, XATTR_LEAVES), 0));
const PIECE_MASK: u128 = 0xFF;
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
    if !NAMESPACES.iter().any(|namespace| name.starts_with(namespace)) && !is_acl(name) {
        return Err(Error::Unsupported("attributes other than user, trusted, security and ACLs"));
    }
    Ok(pieces_around(Key::new(number, Part::Xattr, hash(device, &[name]))))
}

fn is_acl(name: &[u8]) -> bool {
    [acl::ACCESS, acl::DEFAULT].contains(&name)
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

fn stored_acl(value: &[u8]) -> Result<Acl> {
    Acl::parse(value).or(Err(Error::Inconsistent("an access control list is malformed")))
}

impl Transaction<'_> {
    fn xattr(&mut self, number: InodeNumber, name: &[u8]) -> Result<Option<Vec<u8>>> {
        let bytes = self.tree.pieces(keys_of(self.tree.device, number, name)?)?;
        if bytes.is_empty() {
            return Ok(None);
        }
        let (stored_name, value) = parse(&bytes)?;
        Ok((stored_name == name).then(|| value.to_vec()))
    }

    pub(super) fn default_acl(&mut self, directory: InodeNumber) -> Result<Option<Acl>> {
        self.xattr(directory, acl::DEFAULT)?.map(|value| stored_acl(&value)).transpose()
    }

    /// Stores an attribute that the file does not have.
    pub(super) fn put_xattr(
        &mut self,
        number: InodeNumber,
        name: &[u8],
        value: &[u8],
    ) -> Result<()> {
        let keys = keys_of(self.tree.device, number, name)?;
        // Another name of this file may have the same 56 bits of hash.
        if self.tree.first_key(keys.clone())?.is_some() {
            return Err(Error::Full);
        }
        let lengths = record::encode(&(name.len() as u8, value.len() as u32));
        self.tree.put_pieces(*keys.start(), &[&lengths, name, value].concat())
    }

    /// Removes an attribute on the way to changing it. Tells whether it was there.
    fn take_xattr(&mut self, number: InodeNumber, name: &[u8]) -> Result<bool> {
        self.inode(number)?.flags.allow_altering()?;
        let is_there = self.xattr(number, name)?.is_some();
        if is_there {
            self.tree.remove_all(keys_of(self.tree.device, number, name)?)?;
        }
        self.mark_changed(number).map(|()| is_there)
    }

    fn mark_changed(&mut self, number: InodeNumber) -> Result<()> {
        self.update_inode(number, |inode| inode.changed = Timestamp::now()).map(drop)
    }
}

impl Filesystem {
    pub(crate) fn xattr(&self, number: InodeNumber, name: &[u8]) -> Result<Vec<u8>> {
        self.view(|view| {
            let mode = view.inode(number)?.permissions;
            let value = view.xattr(number, name)?.ok_or(Error::NoXattr)?;
            Ok(if name == acl::ACCESS {
                stored_acl(&value)?.with_mode(mode).bytes().into()
            } else {
                value
            })
        })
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
        if value.len() > MAX_XATTR_BYTES {
            return Err(Error::XattrTooLarge);
        }
        if is_acl(name) {
            return self.set_acl(number, name, &Acl::parse(value)?, true);
        }
        self.transact(Privilege::Add, |transaction| {
            match (transaction.take_xattr(number, name)?, how) {
                (true, SetXattr::Create) => Err(Error::Exists),
                (false, SetXattr::Replace) => Err(Error::NoXattr),
                _ => transaction.put_xattr(number, name, value),
            }
        })
    }

    /// Sets the list that decides access, for a caller who may not keep the set-gid bit.
    pub(crate) fn set_acl_without_set_gid(&self, number: InodeNumber, value: &[u8]) -> Result<()> {
        self.set_acl(number, acl::ACCESS, &Acl::parse(value)?, false)
    }

    fn set_acl(
        &self,
        number: InodeNumber,
        name: &[u8],
        acl: &Acl,
        keeps_set_gid: bool,
    ) -> Result<()> {
        let is_stored = name == acl::DEFAULT || acl.is_extended();
        if is_stored {
            need_version_2(&self.device, "access control lists")?;
        }
        let kept = if keeps_set_gid { 0o7000 } else { 0o5000 };
        self.transact(Privilege::Add, |transaction| {
            transaction.take_xattr(number, name)?;
            if name == acl::ACCESS {
                transaction.update_inode(number, |it| {
                    it.permissions = it.permissions & kept | acl.mode()
                })?;
            }
            if is_stored { transaction.put_xattr(number, name, acl.bytes()) } else { Ok(()) }
        })
    }

    /// Removing an ACL that is not there is no error.
    pub(crate) fn remove_xattr(&self, number: InodeNumber, name: &[u8]) -> Result<()> {
        self.transact(Privilege::Free, |transaction| {
            let was_there = transaction.take_xattr(number, name)?;
            if was_there || is_acl(name) { Ok(()) } else { Err(Error::NoXattr) }
        })
    }
}
