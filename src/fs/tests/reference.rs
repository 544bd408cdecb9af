//! A filesystem as plain as can be, against which the real one is held. It has no notion of space,
//! times or owners. Its errors are errnos.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::{Seen, Snapshot, snapshot_by};
use crate::fs::numbers::InodeNumber;
use crate::fs::{Kind, ROOT, Rename};

pub(super) type Outcome = Result<(), i32>;

#[derive(Clone)]
pub(super) struct File {
    pub(super) kind: Kind,
    pub(super) permissions: u16,
    pub(super) bytes: Vec<u8>,
    pub(super) xattrs: BTreeMap<Vec<u8>, Vec<u8>>,
}

#[derive(Clone)]
pub(super) struct Reference {
    /// Shared, so that a copy for every operation is cheap.
    pub(super) files: BTreeMap<InodeNumber, Rc<File>>,
    pub(super) names: BTreeMap<(InodeNumber, String), InodeNumber>,
    /// The files to which a reference is held.
    pub(super) held: Vec<InodeNumber>,
    next_inode: InodeNumber,
}

impl Reference {
    pub(super) fn new() -> Self {
        let (files, names, held) = Default::default();
        let mut reference = Self { files, names, held, next_inode: ROOT };
        reference.add_file(Kind::Directory, 0o755, &[]);
        reference
    }

    fn add_file(&mut self, kind: Kind, permissions: u16, bytes: &[u8]) -> InodeNumber {
        let file = File { kind, permissions, bytes: bytes.to_vec(), xattrs: BTreeMap::new() };
        let number = self.next_inode;
        self.files.insert(number, Rc::new(file));
        self.next_inode = number.next();
        number
    }

    pub(super) fn file(&mut self, number: InodeNumber) -> &mut File {
        Rc::make_mut(self.files.get_mut(&number).unwrap())
    }

    fn is_directory(&self, number: InodeNumber) -> bool {
        self.files[&number].kind == Kind::Directory
    }

    fn is_named(&self, number: InodeNumber) -> bool {
        number == ROOT || self.names.values().any(|&named| named == number)
    }

    fn children(&self, directory: InodeNumber) -> Vec<(String, InodeNumber)> {
        let inside = self.names.iter().filter(|((parent, _), _)| *parent == directory);
        inside.map(|((_, name), &number)| (name.clone(), number)).collect()
    }

    fn contains(&self, directory: InodeNumber, number: InodeNumber) -> bool {
        directory == number || self.children(directory).iter().any(|it| self.contains(it.1, number))
    }

    fn find(&self, at: &(InodeNumber, String)) -> Result<Option<InodeNumber>, i32> {
        match (self.is_directory(at.0), self.is_named(at.0)) {
            (false, _) => Err(libc::ENOTDIR),
            (true, false) => Err(libc::ENOENT),
            (true, true) => Ok(self.names.get(at).copied()),
        }
    }

    fn check_vacant(&self, at: &(InodeNumber, String)) -> Outcome {
        self.find(at)?.map_or(Ok(()), |_| Err(libc::EEXIST))
    }

    pub(super) fn create(
        &mut self,
        at: &(InodeNumber, String),
        kind: Kind,
        bytes: &[u8],
    ) -> Outcome {
        self.check_vacant(at)?;
        let number = self.add_file(kind, if kind == Kind::Symlink { 0o777 } else { 0o644 }, bytes);
        self.names.insert(at.clone(), number);
        Ok(())
    }

    pub(super) fn link(&mut self, number: InodeNumber, at: &(InodeNumber, String)) -> Outcome {
        self.check_vacant(at)?;
        if self.is_directory(number) {
            return Err(libc::EPERM);
        }
        self.names.insert(at.clone(), number);
        Ok(())
    }

    pub(super) fn remove(&mut self, at: &(InodeNumber, String), is_directory: bool) -> Outcome {
        let number = self.find(at)?.ok_or(libc::ENOENT)?;
        match (self.is_directory(number), is_directory) {
            (true, false) => Err(libc::EISDIR),
            (false, true) => Err(libc::ENOTDIR),
            _ if !self.children(number).is_empty() => Err(libc::ENOTEMPTY),
            _ => self.names.remove(at).map(drop).ok_or(libc::ENOENT),
        }
    }

    pub(super) fn rename(
        &mut self,
        from: &(InodeNumber, String),
        to: &(InodeNumber, String),
        how: Rename,
    ) -> Outcome {
        let moved = self.find(from)?.ok_or(libc::ENOENT)?;
        match (self.find(to)?, how) {
            (Some(_), Rename::NoReplace) => return Err(libc::EEXIST),
            (None, Rename::Exchange) => return Err(libc::ENOENT),
            (Some(other), _) if other == moved => return Ok(()),
            _ if self.contains(moved, to.0) => return Err(libc::EINVAL),
            (Some(other), Rename::Exchange) if self.contains(other, from.0) => {
                return Err(libc::EINVAL);
            }
            (Some(other), Rename::Exchange) => self.names.insert(from.clone(), other),
            (Some(_), Rename::Replace) => {
                self.remove(to, self.is_directory(moved))?;
                self.names.remove(from)
            }
            (None, _) => self.names.remove(from),
            (_, Rename::Whiteout { .. }) => unreachable!("the model makes no whiteouts"),
        };
        self.names.insert(to.clone(), moved);
        Ok(())
    }

    /// Drops the files that have neither a name nor a reference.
    pub(super) fn collect_garbage(&mut self) {
        let files = std::mem::take(&mut self.files).into_iter();
        self.files = files.filter(|(it, _)| self.is_named(*it) || self.held.contains(it)).collect();
    }

    pub(super) fn see(&self, inode: InodeNumber) -> Seen {
        let File { kind, permissions, bytes, xattrs } = File::clone(&self.files[&inode]);
        let links = match kind {
            Kind::Directory if self.is_named(inode) => {
                2 + self.children(inode).iter().filter(|it| self.is_directory(it.1)).count()
            }
            _ => self.names.values().filter(|&&named| named == inode).count(),
        };
        Seen { inode, kind, permissions, links: links as u32, bytes, xattrs }
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        snapshot_by(|number| self.see(number), |number| self.children(number))
    }
}
