//! From a path to a file, from a file to its path, and to the block that holds it.

use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustc_hash::FxHashSet;

use super::error::{Error, Result};
use super::numbers::{BlockNumber, FileBlock, InodeNumber, ROOT};
use super::paths;
use super::record::{Entry, Key, Kind, Part};
use super::transaction::Transaction;
use super::{Filesystem, Shared};
use crate::device::LogicalBlock;

impl Filesystem {
    /// `path` starts at the root; symbolic links are not followed.
    pub(crate) fn inode_at(&self, path: &Path) -> Result<InodeNumber> {
        let names = path.as_os_str().as_bytes().split(|&byte| byte == b'/');
        let mut names = names.filter(|name| !name.is_empty());
        self.view(|view| names.try_fold(ROOT, |at, name| Ok(view.follow(at, name)?.0)))
    }

    /// Unlike a lookup, it adds no reference.
    pub(crate) fn inode_named(&self, directory: InodeNumber, name: &[u8]) -> Result<InodeNumber> {
        self.view(|view| Ok(view.follow(directory, name)?.0))
    }

    /// The block that holds a byte of a regular file. For any other file it is the first copy of
    /// the node that holds its inode, which has cells once it is committed.
    pub(crate) fn locate(&self, path: &Path, offset: u64) -> Result<LogicalBlock> {
        let number = self.inode_at(path)?;
        self.view(|view| {
            let inode = view.inode(number)?;
            if inode.kind != Kind::File {
                return Ok(view.tree.leaf_for(Key::of_inode(number))?.address().first());
            }
            if offset >= inode.size_bytes {
                return Err(Error::PastEnd);
            }
            view.resolve(number, FileBlock::holding(offset).span(1))?[0].ok_or(Error::Hole)
        })
    }

    /// The path by which a referenced file was last reached, fit for printing.
    pub(crate) fn last_path(&self, number: InodeNumber) -> String {
        let references = &self.shared.lock().references;
        paths::path(number, |number| references.name(number))
    }

    /// Whether a referenced file is `directory` or has a name below it. A deleted file stays where
    /// it was.
    pub(crate) fn is_within(&self, number: InodeNumber, directory: InodeNumber) -> Result<bool> {
        if number == directory || directory == ROOT {
            return Ok(true);
        }
        let Shared { state, references } = &mut *self.shared.lock();
        let mut view = state.view(&self.device);
        let inode = view.inode(number)?;
        let parent = match references.name(number) {
            _ if inode.is_directory() => Some(inode.parent),
            Some((parent, _)) if inode.links == 0 => Some(parent),
            Some((parent, name)) if inode.links == 1 => {
                view.find(parent, name)?.filter(|named| named.inode == number).map(|_| parent)
            }
            _ => None,
        };
        match (parent, references.search(number, directory)) {
            (Some(parent), _) => view.descends_from(parent, directory),
            (None, Some(is_found)) => Ok(is_found),
            (None, None) => view
                .has_name_below(number, directory)
                .inspect(|&is_found| references.note_search(number, directory, is_found)),
        }
    }
}

impl Transaction<'_> {
    /// Whether `directory` is `top`, or lies below it.
    pub(super) fn descends_from(
        &mut self,
        mut directory: InodeNumber,
        top: InodeNumber,
    ) -> Result<bool> {
        let mut seen = FxHashSet::default();
        while directory != top && directory != ROOT {
            if !seen.insert(directory) {
                return Err(Error::Inconsistent("a directory is its own ancestor"));
            }
            directory = self.named_inode(directory)?.parent;
        }
        Ok(directory == top)
    }

    fn has_name_below(&mut self, number: InodeNumber, top: InodeNumber) -> Result<bool> {
        let (mut pending, mut seen) = (vec![top], FxHashSet::default());
        while let Some(directory) = pending.pop() {
            let found =
                self.tree.scan(Key::onwards(directory, Part::Entry, 0), |_, _, value| {
                    let Entry { inode, kind, .. } = Entry::decode(value)?;
                    pending
                        .extend((kind == Kind::Directory && seen.insert(inode)).then_some(inode));
                    Ok(if inode == number {
                        ControlFlow::Break(())
                    } else {
                        ControlFlow::Continue(())
                    })
                })?;
            if found.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
