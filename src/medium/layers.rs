//! The defect map as stored: the map given at format, and one more layer for each addition.
//!
//! Layers are only ever appended. Each is stored twice, starts with a pointer to the one before,
//! and is checked by the checksum in the pointer that leads to it.

use serde::{Deserialize, Serialize};

use super::datasheet::{Datasheet, PAGE_BYTES};
use super::error::{Error, Result};
use super::file::ImageFile;
use crate::base::checksum::xxh3;
use crate::base::stored;
use crate::defects::DefectMap;

/// Far above the longest list that can be read, and small enough to hold in memory.
const MOST_LAYER_BYTES: u64 = 1 << 31;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct LayerPointer {
    offset: u64,
    length: u64,
    checksum: u64,
}

impl LayerPointer {
    fn copy_offsets(self) -> [u64; 2] {
        [self.offset, self.offset + self.length.next_multiple_of(PAGE_BYTES)]
    }

    pub(super) fn end(self) -> u64 {
        self.offset + 2 * self.length.next_multiple_of(PAGE_BYTES)
    }

    pub(super) fn lies_between(self, start: u64, end: u64) -> bool {
        (start..end).contains(&self.offset)
            && (1..=MOST_LAYER_BYTES).contains(&self.length)
            && self.end() <= end
    }

    fn read(self, file: &ImageFile, offset: u64) -> Result<Option<Vec<u8>>> {
        let mut bytes = vec![0; self.length as usize];
        file.read(offset, &mut bytes)?;
        Ok((xxh3(&bytes) == self.checksum).then_some(bytes))
    }
}

/// Writes a layer at `offset`, durably, but does not tell the header.
pub(super) fn append(
    file: &ImageFile,
    offset: u64,
    previous: Option<LayerPointer>,
    map: &DefectMap,
) -> Result<LayerPointer> {
    let mut bytes = Vec::new();
    stored::put(&mut bytes, previous);
    bytes.extend(map.to_bytes());
    if bytes.len() as u64 > MOST_LAYER_BYTES {
        return Err(Error::OutOfRange("the list of defects is too long to store".into()));
    }
    let pointer = LayerPointer { offset, length: bytes.len() as u64, checksum: xxh3(&bytes) };
    for offset in pointer.copy_offsets() {
        file.write(offset, &bytes)?;
    }
    file.flush()?;
    Ok(pointer)
}

#[derive(Default)]
pub(super) struct Loaded {
    /// Oldest first.
    pub(super) maps: Vec<DefectMap>,
    /// Whether a layer, and with it all before, is lost in both copies.
    pub(super) is_incomplete: bool,
    /// Where a bad copy lies, with what it should hold.
    pub(super) bad_copies: Vec<(u64, Vec<u8>)>,
}

pub(super) fn load(
    file: &ImageFile,
    datasheet: &Datasheet,
    newest: LayerPointer,
) -> Result<Loaded> {
    let (mut loaded, mut next) = (Loaded::default(), Some(newest));
    while let Some(pointer) = next.take() {
        let [first, second] = pointer.copy_offsets();
        let (bytes, bad_copy) = match (pointer.read(file, first)?, pointer.read(file, second)?) {
            (Some(bytes), Some(_)) => (bytes, None),
            (Some(bytes), None) => (bytes, Some(second)),
            (None, bytes) => (bytes.unwrap_or_default(), Some(first)),
        };
        let Some((previous, map)) = parse(&bytes, datasheet, pointer) else {
            loaded.is_incomplete = true;
            break;
        };
        loaded.maps.push(map);
        loaded.bad_copies.extend(bad_copy.map(|offset| (offset, bytes)));
        next = previous;
    }
    loaded.maps.reverse();
    Ok(loaded)
}

fn parse(
    mut bytes: &[u8],
    datasheet: &Datasheet,
    own: LayerPointer,
) -> Option<(Option<LayerPointer>, DefectMap)> {
    let previous: Option<LayerPointer> = stored::take(&mut bytes)?;
    let map = DefectMap::from_bytes(bytes)?;
    let is_valid = previous.is_none_or(|it| it.lies_between(datasheet.layers_offset(), own.offset))
        && map.levels() == datasheet.levels
        && map.check_fits(datasheet.cells()).is_ok();
    is_valid.then_some((previous, map))
}
