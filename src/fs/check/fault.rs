//! What is wrong with a filesystem, and what would put it right.

use crate::fs::numbers::{FileBlocks, InodeNumber};
use crate::fs::record::{Inode, Key, Kind};
use crate::fs::runs::Run;
use crate::fs::tree::Link;

/// The order of repair. A remedy may take for granted that no earlier stage has a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    Tree,
    Leaks,
    Items,
    Blocks,
    Entries,
    Names,
    Salvage,
    Counts,
    Copies,
}

pub(super) enum Remedy {
    RebuildTree,
    Discard(Run),
    RemoveItem(Key),
    PutItem(Key, Vec<u8>),
    ReplaceInode(InodeNumber, Option<Inode>),
    /// Makes an inode for a file of which only other items are left.
    Revive {
        inode: InodeNumber,
        kind: Kind,
        size_bytes: u64,
    },
    /// Marks blocks of one extent as lost, and frees them if they are this file's alone.
    Lose {
        inode: InodeNumber,
        blocks: FileBlocks,
        free: bool,
    },
    /// Names a file in lost+found.
    Adopt(InodeNumber, Kind),
    /// Keeps readable data that belongs to no file in lost+found.
    Salvage(Run),
    RewriteNode(Link),
    RewriteSuperblock,
}

pub(super) struct Fault {
    pub(super) stage: Stage,
    pub(super) remedy: Remedy,
    pub(super) inode: Option<InodeNumber>,
    /// The file has lost something that no remedy brings back.
    pub(super) is_loss: bool,
    pub(super) description: String,
}

impl Fault {
    pub(super) fn new(stage: Stage, description: impl Into<String>, remedy: Remedy) -> Self {
        Self { stage, remedy, inode: None, is_loss: false, description: description.into() }
    }

    pub(super) fn about(self, number: InodeNumber) -> Self {
        Self { inode: Some(number), ..self }
    }

    pub(super) fn damaging(self, number: InodeNumber) -> Self {
        Self { is_loss: true, ..self.about(number) }
    }
}
