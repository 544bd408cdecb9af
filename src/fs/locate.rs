//! From a path to the block that holds it.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::Filesystem;
use super::error::{Error, Result};
use super::numbers::{BlockNumber, FileBlock, ROOT};
use super::record::{Key, Kind};
use crate::device::LogicalBlock;

impl Filesystem {
    /// The block that holds a byte of a regular file. For any other file it is the first copy of
    /// the node that holds its inode, which has cells once it is committed. `path` starts at the
    /// root; symbolic links are not followed.
    pub(crate) fn locate(&self, path: &Path, offset: u64) -> Result<LogicalBlock> {
        self.view(|view| {
            let names = path.as_os_str().as_bytes().split(|&byte| byte == b'/');
            let (number, inode) = names
                .filter(|name| !name.is_empty())
                .try_fold((ROOT, view.inode(ROOT)?), |(at, _), name| view.follow(at, name))?;
            if inode.kind != Kind::File {
                return Ok(view.tree.leaf_for(Key::of_inode(number))?.address().first());
            }
            if offset >= inode.size_bytes {
                return Err(Error::PastEnd);
            }
            view.resolve(number, FileBlock::holding(offset).span(1))?[0].ok_or(Error::Hole)
        })
    }
}
