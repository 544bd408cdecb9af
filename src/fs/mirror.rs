//! Metadata is stored twice, so that one lost block never costs more than a file's own data.

use super::error::Result;
use super::numbers::BlockNumber;
use super::runs::Run;
use crate::code::block::{BLOCK_BYTES, Block};
use crate::device::{self, Device, LogicalBlock, Mirror};

/// The logical blocks of the two copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Address(pub(super) [LogicalBlock; 2]);

impl Address {
    pub(super) fn first(self) -> LogicalBlock {
        self.0[0]
    }

    pub(super) fn runs(self) -> [Run; 2] {
        self.0.map(|block| block.span(1))
    }
}

/// What the block holds, or `None` if it is unreadable.
pub(super) fn read_copy(device: &Device, block: LogicalBlock) -> Result<Option<Block>> {
    let mut bytes = [0; BLOCK_BYTES];
    match device.read(block, &mut bytes) {
        Ok(()) => Ok(Some(bytes)),
        Err(device::Error::Unreadable { .. }) => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// How much of the medium a read looks at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Copies {
    FirstGood,
    Both,
}

pub(super) struct Found<T> {
    pub(super) value: T,
    /// The other copy is bad or differs.
    pub(super) is_degraded: bool,
}

/// The first copy that `parse` accepts.
pub(super) fn read<T: PartialEq>(
    device: &Device,
    address: Address,
    copies: Copies,
    parse: impl Fn(Block) -> Option<T>,
) -> Result<Option<Found<T>>> {
    let copy = |index: usize| read_copy(device, address.0[index]).map(|read| read.and_then(&parse));
    let Some(value) = copy(0)? else {
        return Ok(copy(1)?.map(|value| Found { value, is_degraded: true }));
    };
    let is_degraded = copies == Copies::Both && copy(1)?.as_ref() != Some(&value);
    Ok(Some(Found { value, is_degraded }))
}

/// Writes both copies of each block.
///
/// A retry leaves out the copies that a failed attempt has written. Each write takes a spare block
/// until the next commit, so retrying on a full host would otherwise use them all up.
pub(super) fn write(device: &Device, blocks: &[(Address, &Block)], is_retry: bool) -> Result<()> {
    for (index, mirror) in Mirror::BOTH.into_iter().enumerate() {
        let mut copies = Vec::with_capacity(blocks.len());
        for &(Address(address), bytes) in blocks {
            if !is_retry || read_copy(device, address[index])?.as_ref() != Some(bytes) {
                copies.push((address[index], bytes));
            }
        }
        device.write_metadata(&copies, mirror)?;
    }
    Ok(())
}
