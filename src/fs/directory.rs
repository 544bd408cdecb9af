//! Finding and listing the entries of a directory.
//!
//! An entry's position follows from its name and never changes, so it serves as the cookie of a
//! listing whatever else is added or deleted.

use std::hash::Hasher;
use std::ops::{ControlFlow, RangeInclusive};

use siphasher::sip::SipHasher13;

use super::attributes::Attributes;
use super::error::{Error, Result};
use super::numbers::InodeNumber;
use super::record::{Entry, Inode, Key, Kind, POSITIONS, Part, check_name};
use super::transaction::Transaction;
use super::tree::Tree;
use super::{Filesystem, Shared};
use crate::device::Device;

/// Names whose hashes collide share 2^4 positions.
const SLOT_BITS: u32 = 4;
const COUNTER_BITS: u32 = 7;
const HASH_BITS: u32 = POSITIONS.start.ilog2() - COUNTER_BITS - SLOT_BITS;

/// Keyed by the volume, so that nobody can prepare names that collide.
pub(super) fn hash(device: &Device, parts: &[&[u8]]) -> u64 {
    let mut hasher = SipHasher13::new_with_keys(device.volume_id(), 0);
    parts.iter().for_each(|part| hasher.write(part));
    hasher.finish()
}

/// The positions that `name` may have.
///
/// Large directories mostly hold numbered names. The last two digits in a name are therefore left
/// out of the hash and placed below it: a hundred files in a row then change one or two leaves
/// rather than a hundred.
pub(super) fn positions(device: &Device, name: &[u8]) -> RangeInclusive<u64> {
    let end = name.iter().rposition(u8::is_ascii_digit).map_or(0, |last| last + 1);
    let digits = name[..end].iter().rev().take(2).take_while(|byte| byte.is_ascii_digit()).count();
    let (before, counter) = name[..end].split_at(end - digits);
    let counter = counter.iter().fold(0, |value, digit| value * 10 + u64::from(digit - b'0'));
    let stem = hash(device, &[before, &b"//"[..digits], &name[end..]]) >> (64 - HASH_BITS);
    let first = POSITIONS.start | (stem << COUNTER_BITS | counter) << SLOT_BITS;
    first..=first | ((1 << SLOT_BITS) - 1)
}

/// An entry that exists.
#[derive(Clone, Copy)]
pub(super) struct Named {
    pub(super) key: Key,
    pub(super) inode: InodeNumber,
}

impl Transaction<'_> {
    pub(super) fn directory(&mut self, number: InodeNumber) -> Result<Inode> {
        Some(self.inode(number)?).filter(Inode::is_directory).ok_or(Error::NotDirectory)
    }

    pub(super) fn find(&mut self, directory: InodeNumber, name: &[u8]) -> Result<Option<Named>> {
        check_name(name)?;
        let (first, last) = positions(self.tree.device, name).into_inner();
        let keys = Key::new(directory, Part::Entry, first)..=Key::new(directory, Part::Entry, last);
        self.tree.scan(keys, |_, key, value| {
            let entry = Entry::decode(value)?;
            Ok(match entry.name == name {
                true => ControlFlow::Break(Named { key, inode: entry.inode }),
                false => ControlFlow::Continue(()),
            })
        })
    }

    /// Stores an entry whose name is not in the directory.
    pub(super) fn insert_entry(&mut self, directory: InodeNumber, entry: Entry<'_>) -> Result<()> {
        for position in positions(self.tree.device, entry.name) {
            let key = Key::new(directory, Part::Entry, position);
            if self.tree.get(key, |_| Ok(()))?.is_none() {
                return self.tree.put(key, &entry.encode());
            }
        }
        Err(Error::Full)
    }

    /// The inode that `name` leads to from `directory`; `.` and `..` included.
    pub(super) fn follow(
        &mut self,
        directory: InodeNumber,
        name: &[u8],
    ) -> Result<(InodeNumber, Inode)> {
        let parent = self.directory(directory)?.parent;
        let number = match name {
            b"." => directory,
            b".." => parent,
            _ => self.find(directory, name)?.ok_or(Error::NotFound)?.inode,
        };
        Ok((number, self.named_inode(number)?))
    }

    /// Offers entries until `accept` declines one. An error after the first entry is held back:
    /// the caller keeps what it has, and meets the error when it asks for more.
    fn list(
        &mut self,
        directory: InodeNumber,
        after_cookie: u64,
        mut accept: impl FnMut(&mut Tree<'_>, Listed<'_>) -> bool,
    ) -> Result<()> {
        let parent = self.directory(directory)?.parent;
        let mut has_offered = false;
        let mut offer = |tree: &mut Tree<'_>, Entry { inode, kind, name }: Entry<'_>, cookie| {
            has_offered = true;
            accept(tree, Listed { inode, kind, name, cookie })
        };
        for (cookie, name, inode) in [(1, &b"."[..], directory), (2, b"..", parent)] {
            let entry = Entry { inode, kind: Kind::Directory, name };
            if cookie > after_cookie && !offer(&mut self.tree, entry, cookie) {
                return Ok(());
            }
        }
        let keys = Key::onwards(directory, Part::Entry, after_cookie.saturating_add(1));
        let outcome = self.tree.scan(keys, |tree, key, value| {
            let is_accepted = offer(tree, Entry::decode(value)?, key.offset());
            Ok(if is_accepted { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        });
        if has_offered { Ok(()) } else { outcome.map(drop) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Listed<'a> {
    pub(crate) inode: InodeNumber,
    pub(crate) kind: Kind,
    pub(crate) name: &'a [u8],
    /// Continues the listing after this entry. It is below 2^63.
    pub(crate) cookie: u64,
}

impl Filesystem {
    /// Adds a reference to the file found. `.` finds a file of any kind by its number alone.
    pub(crate) fn lookup(&self, directory: InodeNumber, name: &[u8]) -> Result<Attributes> {
        let mut shared = self.shared.lock();
        let mut view = shared.state.view(&self.device);
        let (number, inode) = match name {
            b"." => (directory, view.inode(directory)?),
            _ => view.follow(directory, name)?,
        };
        if inode.links == 0 {
            return Err(Error::NotFound);
        }
        let is_name = !matches!(name, b"." | b"..");
        shared.references.add(number, is_name.then_some((directory, name)));
        Ok(Attributes::new(number, &inode))
    }

    /// Offers the entries after `cookie` (0 at first) until `accept` returns false. The listing is
    /// complete when a call offers nothing. `accept` runs under the filesystem's lock.
    pub(crate) fn list(
        &self,
        directory: InodeNumber,
        cookie: u64,
        mut accept: impl FnMut(Listed<'_>) -> bool,
    ) -> Result<()> {
        self.view(|view| view.list(directory, cookie, |_, listed| accept(listed)))
    }

    /// Like [`Self::list`], and adds a reference for each accepted entry but `.` and `..`. A file
    /// whose inode is lost has no attributes.
    pub(crate) fn list_with_attributes(
        &self,
        directory: InodeNumber,
        cookie: u64,
        mut accept: impl FnMut(Listed<'_>, Option<Attributes>) -> bool,
    ) -> Result<()> {
        let Shared { state, references } = &mut *self.shared.lock();
        state.view(&self.device).list(directory, cookie, |tree, listed| {
            let inode = tree.inode(listed.inode).ok().flatten();
            let is_accepted = accept(listed, inode.map(|it| Attributes::new(listed.inode, &it)));
            if is_accepted && POSITIONS.contains(&listed.cookie) {
                references.add(listed.inode, Some((directory, listed.name)));
            }
            is_accepted
        })
    }
}
