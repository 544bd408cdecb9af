//! The format version and a few totals. All of them can be worked out again from the tree.

use serde::{Deserialize, Serialize};

use super::error::{Error, Result};
use super::mirror::{self, Address, Copies, Found};
use super::numbers::{InodeNumber, ROOT};
use super::record::{self};
use crate::code::block::{BLOCK_BYTES, Block};
use crate::device::{Device, LogicalBlock};

pub(super) const ADDRESS: Address = Address([LogicalBlock(0), LogicalBlock(1)]);
const MAGIC: [u8; 4] = *b"PSFS";
const VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Superblock {
    pub(super) next_inode: InodeNumber,
    pub(super) inodes: u64,
    /// Inodes that have no name or are being truncated. A count needs no space, as a list would,
    /// so deleting works on a full filesystem.
    pub(super) unfinished_inodes: u64,
    /// Some extent may claim blocks in which the device holds nothing.
    pub(super) has_unwritten_blocks: bool,
}

impl Superblock {
    pub(super) const EMPTY: Self = Self {
        next_inode: ROOT.next(),
        inodes: 0,
        unfinished_inodes: 0,
        has_unwritten_blocks: false,
    };
    /// What must be assumed when both copies are gone.
    pub(super) const LOST: Self = Self { has_unwritten_blocks: true, ..Self::EMPTY };

    /// Gives `None` if both copies are lost.
    pub(super) fn read(device: &Device) -> Result<Option<Found<Self>>> {
        let found = mirror::read(device, ADDRESS, Copies::Both, Self::parse)?;
        let Some(Found { value, is_degraded }) = found else { return Ok(None) };
        Ok(Some(Found { value: value.map_err(Error::NewerVersion)?, is_degraded }))
    }

    /// The inner error is the version of a superblock that is too new to be understood.
    fn parse(block: Block) -> Option<std::result::Result<Self, u32>> {
        match record::decode_prefix(&block).ok()? {
            ((MAGIC, VERSION), fields) => {
                let (superblock, _) = record::decode_prefix::<Self>(fields).ok()?;
                let is_valid = (ROOT.next()..=InodeNumber::MAX.next())
                    .contains(&superblock.next_inode)
                    && superblock.inodes.max(superblock.unfinished_inodes) <= InodeNumber::MAX.0;
                is_valid.then_some(Ok(superblock))
            }
            ((MAGIC, newer), _) if newer > VERSION => Some(Err(newer)),
            _ => None,
        }
    }

    pub(super) fn to_block(self) -> Block {
        let fields = record::encode(&(MAGIC, VERSION, self));
        let mut block = [0; BLOCK_BYTES];
        block[..fields.len()].copy_from_slice(&fields);
        block
    }
}
