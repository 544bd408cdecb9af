//! The keys and values of the tree, as `docs/format-filesystem.md` fixes them.
//!
//! Keys sort by inode first, so all that belongs to one file lies together, and files made one
//! after another share a leaf.

use std::ops::{Range, RangeInclusive};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::error::{Error, Result};
use super::flags::Flags;
use super::numbers::{
    BlockNumber, FileBlock, FileBlocks, InodeNumber, MAX_FILE_BYTES, ROOT, length,
};
use super::runs::Run;
use super::time::Timestamp;
use crate::device::LogicalBlock;

pub(crate) const MAX_NAME_BYTES: usize = 255;
/// The longest value. Link targets and extended attributes are cut into pieces of this size.
pub(super) const MAX_VALUE_BYTES: usize = 1000;
/// The two copies of the superblock and of the tree's root come first.
pub(super) const FIXED_BLOCKS: Run = LogicalBlock(0)..LogicalBlock(4);
/// The offsets of directory entries. They serve as cookies, which leaves the lower ones for `.`
/// and `..`.
pub(super) const POSITIONS: Range<u64> = 1 << 62..1 << 63;
pub(super) const PERMISSION_BITS: u16 = 0o7777;

/// The part of a file that an item holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Inode = 0,
    Xattr = 1,
    Target = 2,
    Entry = 3,
    Extent = 4,
}

/// From the top: 56 bits of inode number, 8 of [`Part`] and 64 of offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key(pub(super) u128);

pub(super) type Keys = RangeInclusive<Key>;

impl Key {
    pub(super) const ALL: Keys = Self(0)..=Self(u128::MAX);

    pub(super) const fn new(inode: InodeNumber, part: Part, offset: u64) -> Self {
        Self((inode.0 as u128) << 72 | (part as u128) << 64 | offset as u128)
    }

    pub(super) const fn of_inode(inode: InodeNumber) -> Self {
        Self::new(inode, Part::Inode, 0)
    }

    pub(super) const fn of_extent(inode: InodeNumber, last: FileBlock) -> Self {
        Self::new(inode, Part::Extent, last.0)
    }

    /// The keys of one part of a file, from `offset` on.
    pub(super) const fn onwards(inode: InodeNumber, part: Part, offset: u64) -> Keys {
        Self::new(inode, part, offset)..=Self::new(inode, part, u64::MAX)
    }

    pub(super) const fn inode(self) -> InodeNumber {
        InodeNumber((self.0 >> 72) as u64)
    }

    pub(super) fn part(self) -> Option<Part> {
        let parts = [Part::Inode, Part::Xattr, Part::Target, Part::Entry, Part::Extent];
        parts.get(usize::from((self.0 >> 64) as u8)).copied()
    }

    pub(super) const fn offset(self) -> u64 {
        self.0 as u64
    }
}

/// The type of a file. Its value is that of `d_type`, and of the top four bits of `st_mode`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "u8", try_from = "u8")]
pub(crate) enum Kind {
    Fifo = 1,
    CharacterDevice = 2,
    Directory = 4,
    BlockDevice = 6,
    File = 8,
    Symlink = 10,
    Socket = 12,
}

impl Kind {
    pub(crate) fn of_mode(mode: u32) -> Result<Self> {
        Self::try_from(((mode & libc::S_IFMT) >> 12) as u8)
    }
}

impl From<Kind> for u8 {
    fn from(kind: Kind) -> Self {
        kind as Self
    }
}

impl TryFrom<u8> for Kind {
    type Error = Error;

    fn try_from(code: u8) -> Result<Self> {
        use Kind::{BlockDevice, CharacterDevice, Directory, Fifo, File, Socket, Symlink};
        [File, Directory, Symlink, Fifo, CharacterDevice, BlockDevice, Socket]
            .into_iter()
            .find(|&kind| kind as u8 == code)
            .ok_or(Error::Invalid("no such file type"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Owner {
    pub(crate) uid: u32,
    pub(crate) gid: u32,
}

impl Owner {
    pub(crate) fn of_this_process() -> Self {
        Self { uid: nix::unistd::geteuid().into(), gid: nix::unistd::getegid().into() }
    }
}

/// Its stored size is fixed, so changing an inode never needs space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Inode {
    pub(super) kind: Kind,
    pub(super) flags: Flags,
    pub(super) permissions: u16,
    pub(super) owner: Owner,
    pub(super) links: u32,
    pub(super) rdev: u32,
    /// The directory above a directory; 0 for other kinds.
    pub(super) parent: InodeNumber,
    pub(super) size_bytes: u64,
    pub(super) data_blocks: u64,
    pub(super) accessed: Timestamp,
    pub(super) modified: Timestamp,
    pub(super) changed: Timestamp,
    pub(super) created: Timestamp,
}

impl Inode {
    /// An empty file with one name.
    pub(super) fn new(kind: Kind, permissions: u16, owner: Owner, parent: InodeNumber) -> Self {
        let now = Timestamp::now();
        let is_directory = kind == Kind::Directory;
        Self {
            kind,
            flags: Flags::empty(),
            permissions: permissions & PERMISSION_BITS,
            owner,
            links: 1 + u32::from(is_directory),
            rdev: 0,
            parent: if is_directory { parent } else { InodeNumber::NONE },
            size_bytes: 0,
            data_blocks: 0,
            accessed: now,
            modified: now,
            changed: now,
            created: now,
        }
    }

    pub(super) fn is_directory(&self) -> bool {
        self.kind == Kind::Directory
    }

    /// Whether a crash now would leave work for the next mount.
    pub(super) fn is_unfinished(&self) -> bool {
        self.links == 0 || self.flags.contains(Flags::TRUNCATING)
    }

    pub(super) fn end(&self) -> FileBlock {
        FileBlock::after(self.size_bytes)
    }

    pub(super) fn mark_modified(&mut self, now: Timestamp) {
        (self.modified, self.changed) = (now, now);
    }

    fn is_valid(&self) -> bool {
        let times = [self.accessed, self.modified, self.changed, self.created];
        times.into_iter().all(Timestamp::is_valid)
            && Flags::all().contains(self.flags)
            && self.permissions <= PERMISSION_BITS
            && self.parent <= InodeNumber::MAX
            && self.size_bytes <= MAX_FILE_BYTES
            && self.data_blocks <= FileBlock::END.0
    }
}

/// A name in a directory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry<'a> {
    pub(super) inode: InodeNumber,
    pub(super) kind: Kind,
    pub(super) name: &'a [u8],
}

impl<'a> Entry<'a> {
    pub(super) fn encode(&self) -> Vec<u8> {
        [&self.inode.0.to_le_bytes()[..], &[self.kind.into()], self.name].concat()
    }

    pub(super) fn decode(value: &'a [u8]) -> Result<Self> {
        let ((inode, kind), name) = decode_prefix(value)?;
        Ok(Self { inode, kind, name })
    }
}

pub(super) fn check_name(name: &[u8]) -> Result<()> {
    if name.len() > MAX_NAME_BYTES {
        Err(Error::NameTooLong)
    } else if matches!(name, b"" | b"." | b"..") || name.contains(&b'/') || name.contains(&0) {
        Err(Error::Invalid("not a possible file name"))
    } else {
        Ok(())
    }
}

/// Where some blocks of a file are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// In the logical blocks from this one on.
    Stored(LogicalBlock),
    /// Nowhere: they were destroyed, and reading them is an error.
    Lost,
    /// Nowhere: they are zeros. A hole is stored as the absence of an extent.
    Hole,
}

/// Keyed by its last block, so that a forward search finds the extent that covers a block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Extent {
    pub(super) blocks: FileBlocks,
    pub(super) place: Place,
}

impl Extent {
    pub(super) fn key(&self, inode: InodeNumber) -> Key {
        Key::new(inode, Part::Extent, self.blocks.end.0 - 1)
    }

    pub(super) fn run(&self) -> Option<Run> {
        match self.place {
            Place::Stored(first) => Some(first.span(length(&self.blocks))),
            Place::Lost | Place::Hole => None,
        }
    }

    /// The part that lies in `blocks`, which must overlap it.
    pub(super) fn clipped(&self, blocks: FileBlocks) -> Self {
        let blocks = blocks.start.max(self.blocks.start)..blocks.end.min(self.blocks.end);
        let place = match self.place {
            Place::Stored(first) => {
                Place::Stored(first.plus(length(&(self.blocks.start..blocks.start))))
            }
            nowhere => nowhere,
        };
        Self { blocks, place }
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        encode(&(length(&self.blocks), self.run().map_or(0, |run| run.start.0)))
    }

    pub(super) fn decode(key: Key, value: &[u8]) -> Result<Self> {
        let (count, first): (u64, u64) = decode(value)?;
        let end = key.offset().saturating_add(1);
        if end > FileBlock::END.0 || !(1..=end).contains(&count) {
            return Err(MALFORMED);
        }
        let place = if first == 0 { Place::Lost } else { Place::Stored(LogicalBlock(first)) };
        Ok(Self { blocks: FileBlock::range(end - count..end), place })
    }
}

/// A key and its value, decoded.
pub(super) enum Item<'a> {
    Inode(Inode),
    Xattr(&'a [u8]),
    Target(&'a [u8]),
    Entry(Entry<'a>),
    Extent(Extent),
}

impl<'a> Item<'a> {
    pub(super) fn decode(key: Key, value: &'a [u8]) -> Result<Self> {
        Ok(match key.part().ok_or(MALFORMED)? {
            Part::Inode => Self::Inode(decode(value)?),
            Part::Xattr => Self::Xattr(value),
            Part::Target => Self::Target(value),
            Part::Entry => Self::Entry(Entry::decode(value)?),
            Part::Extent => Self::Extent(Extent::decode(key, value)?),
        })
    }

    /// Whether the item could be right, judged by itself, on a device of `device_blocks` blocks.
    pub(super) fn is_valid(key: Key, value: &'a [u8], device_blocks: u64) -> bool {
        let is_inode = |number| (ROOT..=InodeNumber::MAX).contains(&number);
        let is_sound = |item| match item {
            Self::Inode(inode) => key.offset() == 0 && inode.is_valid(),
            Self::Xattr(piece) | Self::Target(piece) => !piece.is_empty(),
            Self::Entry(entry) => {
                POSITIONS.contains(&key.offset())
                    && is_inode(entry.inode)
                    && check_name(entry.name).is_ok()
            }
            Self::Extent(extent) => extent
                .run()
                .is_none_or(|run| run.start >= FIXED_BLOCKS.end && run.end.0 <= device_blocks),
        };
        is_inode(key.inode())
            && value.len() <= MAX_VALUE_BYTES
            && Self::decode(key, value).is_ok_and(is_sound)
    }
}

const MALFORMED: Error = Error::Inconsistent("a record is malformed");
const MAX_RECORD_BYTES: usize = 128;

fn layout() -> impl bincode::config::Config {
    bincode::config::standard().with_fixed_int_encoding().with_limit::<MAX_RECORD_BYTES>()
}

/// The fields in order, little-endian, without padding.
pub(super) fn encode(record: &impl Serialize) -> Vec<u8> {
    let mut bytes = [0; MAX_RECORD_BYTES];
    let length = bincode::serde::encode_into_slice(record, &mut bytes, layout());
    bytes[..length.expect("records are small and of fixed size")].to_vec()
}

/// A record and the bytes that follow it.
pub(super) fn decode_prefix<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, &[u8])> {
    let (record, length) =
        bincode::serde::decode_from_slice(bytes, layout()).map_err(|_| MALFORMED)?;
    Ok((record, &bytes[length..]))
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    match decode_prefix(bytes)? {
        (record, []) => Ok(record),
        _ => Err(MALFORMED),
    }
}
