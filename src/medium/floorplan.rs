//! The floorplan as stored: written once, before the cells and after them, and checked by the
//! checksum in the header. It stands apart from the defect map, without which an image still reads.

use serde::{Deserialize, Serialize};

use super::datasheet::{Datasheet, PAGE_BYTES};
use super::error::{Error, Result};
use super::file::ImageFile;
use crate::base::checksum::xxh3;
use crate::defects::floorplan::Floorplan;

/// Far above what the longest list of defects can need, and small enough to hold in memory.
const MOST_BYTES: u64 = 1 << 28;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct FloorplanPointer {
    /// Of the second copy. The first follows the header.
    offset: u64,
    length: u64,
    checksum: u64,
}

/// Where a bad copy lies, with what it should hold.
pub(super) type BadCopy = (u64, Vec<u8>);

impl FloorplanPointer {
    /// Writes both copies, if the blocks differ.
    pub(super) fn write(file: &ImageFile, datasheet: &Datasheet) -> Result<Option<Self>> {
        let (bytes, offset) = (datasheet.floorplan().to_bytes(), datasheet.floorplan_offset());
        if bytes.is_empty() {
            return Ok(None);
        } else if bytes.len() as u64 > MOST_BYTES {
            return Err(Error::OutOfRange("the floorplan is too long to store".into()));
        }
        file.write(PAGE_BYTES, &bytes)?;
        file.write(offset, &bytes)?;
        Ok(Some(Self { offset, length: bytes.len() as u64, checksum: xxh3(&bytes) }))
    }

    /// Where the second copy's pages end; `None` if it cannot lie there.
    pub(super) fn end(self) -> Option<u64> {
        let is_possible =
            (1..=MOST_BYTES).contains(&self.length) && (PAGE_BYTES..1 << 62).contains(&self.offset);
        is_possible.then(|| self.offset + self.length.next_multiple_of(PAGE_BYTES))
    }

    /// The datasheet with the floorplan in it.
    pub(super) fn load(
        self,
        file: &ImageFile,
        datasheet: &Datasheet,
    ) -> Result<(Datasheet, Option<BadCopy>)> {
        let read = |offset| {
            let mut bytes = vec![0; self.length as usize];
            file.read(offset, &mut bytes).map(|()| (xxh3(&bytes) == self.checksum).then_some(bytes))
        };
        let (bytes, bad_copy) = match (read(PAGE_BYTES)?, read(self.offset)?) {
            (Some(bytes), Some(_)) => (bytes, None),
            (Some(bytes), None) => (bytes, Some(self.offset)),
            (None, bytes) => (bytes.unwrap_or_default(), Some(PAGE_BYTES)),
        };
        let whole = Floorplan::from_bytes(&bytes)
            .and_then(|floorplan| datasheet.with_floorplan(floorplan, self.length))
            .filter(|datasheet| datasheet.floorplan_offset() == self.offset);
        Ok((whole.ok_or(Error::FloorplanDamaged)?, bad_copy.map(|offset| (offset, bytes))))
    }
}
