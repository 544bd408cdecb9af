//! Making, linking, removing and renaming files.

use super::acl::{self, Acl};
use super::attributes::Attributes;
use super::directory::Named;
use super::error::{Error, Result};
use super::flags::Flags;
use super::numbers::InodeNumber;
use super::record::{Entry, Inode, Key, Keys, Kind, MAX_VALUE_BYTES, Owner, Part};
use super::references::Location;
use super::room::{is_assured, most_nodes};
use super::time::Timestamp;
use super::transaction::{Privilege, Transaction};
use super::xattr::XATTR_LEAVES;
use super::{Filesystem, Shared};

/// The most names of one file, as on ext4. Subdirectories have no such limit.
pub(super) const MAX_LINKS: u32 = 65_000;
const MAX_TARGET_BYTES: usize = libc::PATH_MAX as usize - 1;

// Making a directory: its entry, its parent, and its inode with two inherited lists.
const _: () = assert!(is_assured(most_nodes(3, 2 * XATTR_LEAVES), 0, 0));
// A rename: two entries, two directories, two files, and a whiteout with an inherited list.
const _: () = assert!(is_assured(most_nodes(7, XATTR_LEAVES), most_nodes(2, 0), 0));
const SET_GID: u16 = libc::S_ISGID as u16;

#[derive(Clone, Copy, Debug)]
pub(crate) struct NewFile {
    pub(crate) kind: Kind,
    /// Only its permission bits count.
    pub(crate) mode: u32,
    /// A default ACL of the directory takes its place.
    pub(crate) umask: u32,
    pub(crate) owner: Owner,
    /// The device that a device file stands for.
    pub(crate) rdev: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rename {
    Replace,
    NoReplace,
    Exchange,
    /// Leaves the device file 0:0 under the old name, as overlayfs does to hide a lower file.
    Whiteout {
        owner: Owner,
        replaces: bool,
    },
}

impl Rename {
    /// From the `flags` of `renameat2(2)`, and its caller.
    pub(crate) fn of_flags(flags: u32, owner: Owner) -> Result<Self> {
        const CAUTIOUS_WHITEOUT: u32 = libc::RENAME_WHITEOUT | libc::RENAME_NOREPLACE;
        match flags {
            0 => Ok(Self::Replace),
            libc::RENAME_NOREPLACE => Ok(Self::NoReplace),
            libc::RENAME_EXCHANGE => Ok(Self::Exchange),
            libc::RENAME_WHITEOUT => Ok(Self::Whiteout { owner, replaces: true }),
            CAUTIOUS_WHITEOUT => Ok(Self::Whiteout { owner, replaces: false }),
            _ => Err(Error::Invalid("these flags of rename are not supported")),
        }
    }
}

impl Filesystem {
    /// Makes anything but a symbolic link, and adds a reference to it.
    pub(crate) fn create(
        &self,
        directory: InodeNumber,
        name: &[u8],
        new: NewFile,
    ) -> Result<Attributes> {
        if new.kind == Kind::Symlink {
            return Err(Error::Invalid("a symbolic link needs a target"));
        }
        self.add_name((directory, name), |transaction| {
            transaction.create((directory, name), new, b"")
        })
    }

    /// Makes a file with no name, as `O_TMPFILE` does, and adds a reference to it.
    pub(crate) fn create_unnamed(
        &self,
        directory: InodeNumber,
        new: NewFile,
    ) -> Result<Attributes> {
        self.add_name((directory, b"(unnamed)"), |transaction| {
            let parent = transaction.live_directory(directory)?;
            parent.flags.allow_adding()?;
            let number = transaction.add_file((directory, &parent), new, b"")?.inode;
            let inode = transaction.update_inode(number, |inode| inode.links = 0)?;
            Ok(Attributes::new(number, &inode))
        })
    }

    /// Adds a reference to the new link.
    pub(crate) fn symlink(
        &self,
        directory: InodeNumber,
        name: &[u8],
        target: &[u8],
        owner: Owner,
    ) -> Result<Attributes> {
        match target.len() {
            0 => return Err(Error::NotFound),
            1..=MAX_TARGET_BYTES => {}
            _ => return Err(Error::NameTooLong),
        }
        let new = NewFile { kind: Kind::Symlink, mode: 0o777, umask: 0, owner, rdev: 0 };
        self.add_name((directory, name), |transaction| {
            transaction.create((directory, name), new, target)
        })
    }

    pub(crate) fn read_link(&self, number: InodeNumber) -> Result<Vec<u8>> {
        self.view(|view| {
            let inode = view.inode(number)?;
            if inode.kind != Kind::Symlink {
                return Err(Error::Invalid("not a symbolic link"));
            }
            let target = view.tree.pieces(target_keys(number))?;
            let is_whole = target.len() as u64 == inode.size_bytes;
            is_whole.then_some(target).ok_or(Error::Inconsistent("a link's target is incomplete"))
        })
    }

    /// Gives a file one more name, and adds a reference to it. Of the files that have no name, the
    /// kernel lets only those be linked that never had one.
    pub(crate) fn link(
        &self,
        number: InodeNumber,
        directory: InodeNumber,
        name: &[u8],
    ) -> Result<Attributes> {
        self.add_name((directory, name), |transaction| {
            let inode = transaction.inode(number)?;
            transaction.check_vacant((directory, name))?;
            match inode.links {
                _ if inode.is_directory() => return Err(Error::DirectoryLink),
                MAX_LINKS.. => return Err(Error::TooManyLinks),
                _ => inode.flags.allow_altering()?,
            }
            let now = Timestamp::now();
            transaction.attach((directory, name), number, inode.kind, now)?;
            let inode = Inode { links: inode.links + 1, changed: now, ..inode };
            transaction.put_inode(number, &inode).map(|()| Attributes::new(number, &inode))
        })
    }

    pub(crate) fn unlink(&self, directory: InodeNumber, name: &[u8]) -> Result<()> {
        self.drop_name(Privilege::Free, |transaction| transaction.remove((directory, name), false))
    }

    pub(crate) fn remove_directory(&self, directory: InodeNumber, name: &[u8]) -> Result<()> {
        self.drop_name(Privilege::Free, |transaction| transaction.remove((directory, name), true))
    }

    /// `from` and `to` are each a directory and a name in it.
    pub(crate) fn rename(&self, from: Location<'_>, to: Location<'_>, how: Rename) -> Result<()> {
        match how {
            Rename::Whiteout { owner, replaces } => self.drop_name(Privilege::Add, |transaction| {
                transaction.rename_with_whiteout(from, to, owner, replaces)
            }),
            _ => self.drop_name(Privilege::Alter, |transaction| transaction.rename(from, to, how)),
        }?;
        let Shared { state, references } = &mut *self.shared.lock();
        for at in [from, to] {
            if let Ok(Some(named)) = state.view(&self.device).find(at.0, at.1) {
                references.rename(named.inode, at);
                if state
                    .view(&self.device)
                    .inode(named.inode)
                    .ok()
                    .is_none_or(|it| it.is_directory())
                {
                    references.forget_searches();
                }
            }
        }
        Ok(())
    }

    fn add_name(
        &self,
        at: Location<'_>,
        add: impl Fn(&mut Transaction<'_>) -> Result<Attributes>,
    ) -> Result<Attributes> {
        self.locked(|shared| {
            let attributes = shared.state.transact(&self.device, Privilege::Add, &add)?;
            shared.references.add(attributes.inode, Some(at));
            Ok(attributes)
        })
    }

    /// `change` tells which inode has lost a name.
    fn drop_name(
        &self,
        privilege: Privilege,
        change: impl Fn(&mut Transaction<'_>) -> Result<Option<InodeNumber>>,
    ) -> Result<()> {
        self.locked(|shared| {
            if let Some(number) = shared.state.transact(&self.device, privilege, &change)? {
                shared.references.forget_searches_for(number);
                shared.reclaim_if_unused(&self.device, number);
            }
            Ok(())
        })
    }
}

pub(super) fn target_keys(number: InodeNumber) -> Keys {
    let pieces = MAX_TARGET_BYTES.div_ceil(MAX_VALUE_BYTES) as u64;
    Key::new(number, Part::Target, 0)..=Key::new(number, Part::Target, pieces - 1)
}

impl Transaction<'_> {
    /// A directory that has been removed takes no new names.
    fn live_directory(&mut self, number: InodeNumber) -> Result<Inode> {
        Some(self.directory(number)?).filter(|inode| inode.links > 0).ok_or(Error::NotFound)
    }

    /// Gives the directory.
    fn check_vacant(&mut self, (directory, name): Location<'_>) -> Result<Inode> {
        let inode = self.live_directory(directory)?;
        self.find(directory, name)?.map_or(inode.flags.allow_adding(), |_| Err(Error::Exists))?;
        Ok(inode)
    }

    fn existing(&mut self, (directory, name): Location<'_>) -> Result<Option<(Named, Inode)>> {
        self.live_directory(directory)?;
        let named = self.find(directory, name)?;
        named.map(|named| Ok((named, self.named_inode(named.inode)?))).transpose()
    }

    fn create(&mut self, at: Location<'_>, new: NewFile, target: &[u8]) -> Result<Attributes> {
        let parent = self.check_vacant(at)?;
        let made = self.add_file((at.0, &parent), new, target)?;
        self.attach(at, made.inode, new.kind, made.created.into()).map(|()| made)
    }

    /// Stores a new inode, with all that its directory hands down.
    fn add_file(
        &mut self,
        (directory, parent): (InodeNumber, &Inode),
        new: NewFile,
        target: &[u8],
    ) -> Result<Attributes> {
        let inherited = match new.kind {
            Kind::Symlink => None,
            _ => self.default_acl(directory)?,
        };
        let denied = inherited.as_ref().map_or(new.umask as u16, |acl| !acl.mode()) & 0o777;
        let mut inode = Inode::new(new.kind, new.mode as u16 & !denied, new.owner, directory);
        inode.flags = parent.flags & Flags::INHERITED;
        if parent.permissions & SET_GID != 0 {
            inode.owner.gid = parent.owner.gid;
            inode.permissions |= if inode.is_directory() { SET_GID } else { 0 };
        }
        if matches!(new.kind, Kind::CharacterDevice | Kind::BlockDevice) {
            inode.rdev = new.rdev;
        }
        inode.size_bytes = target.len() as u64;
        let number = self.add_inode(&inode)?;
        self.tree.put_pieces(*target_keys(number).start(), target)?;
        if let Some(acl) = inherited.as_ref().filter(|_| inode.is_directory()) {
            self.put_xattr(number, acl::DEFAULT, acl.bytes())?;
        }
        if let Some(acl) = inherited.filter(Acl::is_extended) {
            self.put_xattr(number, acl::ACCESS, acl.bytes())?;
        }
        Ok(Attributes::new(number, &inode))
    }

    pub(super) fn attach(
        &mut self,
        (directory, name): Location<'_>,
        inode: InodeNumber,
        kind: Kind,
        now: Timestamp,
    ) -> Result<()> {
        self.insert_entry(directory, Entry { inode, kind, name })?;
        self.touch_directory(directory, i32::from(kind == Kind::Directory), now)
    }

    fn touch_directory(
        &mut self,
        number: InodeNumber,
        new_children: i32,
        now: Timestamp,
    ) -> Result<()> {
        let mut inode = self.inode(number)?;
        // Below 2 only if the count was damaged, and then it must not pass for a deleted one.
        let links = inode.links.max(2).checked_add_signed(new_children);
        inode.links = links.ok_or(Error::TooManyLinks)?.max(2);
        inode.mark_modified(now);
        self.put_inode(number, &inode)
    }

    fn remove(&mut self, at: Location<'_>, is_directory: bool) -> Result<Option<InodeNumber>> {
        let (named, inode) = self.existing(at)?.ok_or(Error::NotFound)?;
        self.check_removable(at, &inode)?;
        let now = Timestamp::now();
        self.drop_link(named.inode, inode, is_directory, now)?;
        self.tree.remove(named.key)?;
        self.touch_directory(at.0, -i32::from(is_directory), now)?;
        Ok(Some(named.inode))
    }

    fn check_removable(&mut self, at: Location<'_>, inode: &Inode) -> Result<()> {
        (self.inode(at.0)?.flags | inode.flags).allow_altering()
    }

    /// Counts one name less for an inode, which must be of the expected kind and have no entries.
    fn drop_link(
        &mut self,
        number: InodeNumber,
        inode: Inode,
        expects_directory: bool,
        now: Timestamp,
    ) -> Result<()> {
        let links = match (inode.is_directory(), expects_directory) {
            (true, false) => return Err(Error::IsDirectory),
            (false, true) => return Err(Error::NotDirectory),
            (false, false) => inode.links.saturating_sub(1),
            (true, true) => match self.tree.first_key(Key::onwards(number, Part::Entry, 0))? {
                Some(_) => return Err(Error::NotEmpty),
                None => 0,
            },
        };
        self.put_inode(number, &Inode { links, changed: now, ..inode })
    }

    fn rename(
        &mut self,
        from: Location<'_>,
        to: Location<'_>,
        how: Rename,
    ) -> Result<Option<InodeNumber>> {
        let (source, moved) = self.existing(from)?.ok_or(Error::NotFound)?;
        let existing = self.existing(to)?;
        match (existing, how) {
            (Some(_), Rename::NoReplace) => return Err(Error::Exists),
            (None, Rename::Exchange) => return Err(Error::NotFound),
            (Some((target, _)), _) if target.inode == source.inode => return Ok(None),
            _ => {}
        }
        self.check_removable(from, &moved)?;
        match existing {
            Some((_, other)) => self.check_removable(to, &other)?,
            None => self.inode(to.0)?.flags.allow_adding()?,
        }
        let now = Timestamp::now();
        self.move_inode(source.inode, from.0, to.0, now)?;
        let entry = Entry { inode: source.inode, kind: moved.kind, name: to.1 };
        let Some((target, other)) = existing else {
            self.tree.remove(source.key)?;
            return self.insert_entry(to.0, entry).map(|()| None);
        };
        if how == Rename::Exchange {
            self.move_inode(target.inode, to.0, from.0, now)?;
            let back = Entry { inode: target.inode, kind: other.kind, name: from.1 };
            self.tree.put(source.key, &back.encode())?;
        } else {
            self.drop_link(target.inode, other, moved.is_directory(), now)?;
            self.touch_directory(to.0, -i32::from(other.is_directory()), now)?;
            self.tree.remove(source.key)?;
        }
        self.tree.put(target.key, &entry.encode())?;
        Ok((how == Rename::Replace).then_some(target.inode))
    }

    fn rename_with_whiteout(
        &mut self,
        from: Location<'_>,
        to: Location<'_>,
        owner: Owner,
        replaces: bool,
    ) -> Result<Option<InodeNumber>> {
        let replaced =
            self.rename(from, to, if replaces { Rename::Replace } else { Rename::NoReplace })?;
        // Between two names of one file, nothing moves.
        if self.find(from.0, from.1)?.is_none() {
            let whiteout =
                NewFile { kind: Kind::CharacterDevice, mode: 0, umask: 0, owner, rdev: 0 };
            self.create(from, whiteout, b"")?;
        }
        Ok(replaced)
    }

    /// Does to the three inodes what moving a name between two directories does.
    fn move_inode(
        &mut self,
        number: InodeNumber,
        from: InodeNumber,
        to: InodeNumber,
        now: Timestamp,
    ) -> Result<()> {
        let mut inode = Inode { changed: now, ..self.inode(number)? };
        if inode.is_directory() && from != to {
            if self.descends_from(to, number)? {
                return Err(Error::Invalid("a directory cannot move into itself"));
            }
            inode.parent = to;
        }
        self.put_inode(number, &inode)?;
        self.touch_directory(from, -i32::from(inode.is_directory()), now)?;
        self.touch_directory(to, i32::from(inode.is_directory()), now)
    }
}
