//! The image's first and last page: the datasheet, and the way to the defect map.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::datasheet::{Datasheet, PAGE_BYTES};
use super::error::{Error, FORMAT_VERSION, Result};
use super::file::ImageFile;
use super::floorplan::FloorplanPointer;
use super::layers::LayerPointer;
use crate::base::checksum::xxh3;
use crate::base::signature::MAGIC;
use crate::base::stored;

type Page = [u8; PAGE_BYTES as usize];

const VERSION: Range<usize> = MAGIC.len()..MAGIC.len() + 4;
const BODY: Range<usize> = VERSION.end..PAGE_BYTES as usize - 8;

const NEWER_VERSION: u32 = FORMAT_VERSION + 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Header {
    /// Of two valid copies, the higher stands.
    pub(super) generation: u64,
    pub(super) datasheet: Datasheet,
    pub(super) newest_layer: LayerPointer,
    /// False while the cells may still hold levels that the newest layer forbids.
    pub(super) settled: bool,
    /// Before version 3 the zeros that fill the page stand here, and say that there is none.
    pub(super) floorplan: Option<FloorplanPointer>,
}

impl Header {
    fn last_page_offset(&self) -> u64 {
        self.newest_layer.end()
    }

    fn image_bytes(&self) -> u64 {
        self.last_page_offset() + PAGE_BYTES
    }

    /// The header, and whether both of its copies are valid and alike.
    pub(super) fn read(file: &ImageFile) -> Result<(Self, bool)> {
        let length = file.length()?;
        let copy_at = |offset: u64| {
            let mut page = [0; PAGE_BYTES as usize];
            file.read(offset, &mut page[..length.min(PAGE_BYTES) as usize])?;
            Self::parse(&page).map_err(|error| match error {
                Error::HeaderDamaged if length < PAGE_BYTES => {
                    Error::Truncated { found: length, expected: PAGE_BYTES }
                }
                error => error,
            })
        };
        let (header, is_whole) = match (copy_at(0), copy_at(length.saturating_sub(PAGE_BYTES))) {
            (Ok(Ok(first)), Ok(Ok(last))) if last.generation > first.generation => (last, false),
            (Ok(Ok(first)), Ok(Ok(last))) => (first.clone(), first == last),
            (Ok(Err(version)), _) | (_, Ok(Err(version))) => return Err(Error::Newer(version)),
            (Ok(Ok(only)), _) | (_, Ok(Ok(only))) => (only, false),
            (Err(Error::Foreign), Err(error)) | (Err(error), _) => return Err(error),
        };
        if length < header.image_bytes() {
            return Err(Error::Truncated { found: length, expected: header.image_bytes() });
        }
        file.expect_length(header.image_bytes());
        let is_whole = is_whole && length == header.image_bytes();
        Ok((header, is_whole))
    }

    /// Whether the host's disk has both copies as they were read.
    pub(super) fn is_on_disk(&self, file: &ImageFile) -> bool {
        [0, self.last_page_offset()].into_iter().all(|at| file.is_on_disk(at..at + PAGE_BYTES))
    }

    /// It is not, if the file was cut short and has grown again.
    pub(super) fn is_last_copy_there(&self, file: &ImageFile) -> Result<bool> {
        let mut start = [0; MAGIC.len()];
        file.read(self.last_page_offset(), &mut start).map(|()| start == *MAGIC)
    }

    /// A page with a right checksum gives a header, or the later version that it has.
    fn parse(page: &Page) -> Result<std::result::Result<Self, u32>> {
        if !page.starts_with(MAGIC) {
            return Err(Error::Foreign);
        }
        let version: u32 = bytemuck::pod_read_unaligned(&page[VERSION]);
        let is_intact = page[BODY.end..] == xxh3(&page[..BODY.end]).to_le_bytes();
        match (is_intact, version) {
            (true, 1..=FORMAT_VERSION) => {}
            (true, NEWER_VERSION..) => return Ok(Err(version)),
            // A later version may check its header in another way.
            (false, NEWER_VERSION..=255) => return Err(Error::Newer(version)),
            _ => return Err(Error::HeaderDamaged),
        }
        let mut header: Self = stored::take(&mut &page[BODY]).ok_or(Error::HeaderDamaged)?;
        header.datasheet.format_version = version;
        header.datasheet.assume_uniform();
        let layers_offset = || match header.floorplan {
            Some(pointer) => pointer.end().filter(|_| version >= 3),
            None => Some(header.datasheet.layers_offset()),
        };
        let is_possible = header.datasheet.check().is_ok()
            && header.generation < u64::MAX / 2
            && layers_offset().is_some_and(|it| header.newest_layer.lies_between(it, 1 << 62));
        if !is_possible {
            return Err(Error::HeaderDamaged);
        }
        Ok(Ok(header))
    }

    /// Writes one copy at a time, so that a crash leaves the other whole.
    pub(super) fn write(&mut self, file: &ImageFile) -> Result<()> {
        self.generation += 1;
        let mut page = [&MAGIC[..], &self.datasheet.format_version.to_le_bytes()].concat();
        stored::put(&mut page, &*self);
        assert!(page.len() <= BODY.end, "a label is far shorter than a page");
        page.resize(BODY.end, 0);
        page.extend(xxh3(&page).to_le_bytes());

        let mut first = [0; PAGE_BYTES as usize];
        file.read(0, &mut first)?;
        let mut offsets = [self.last_page_offset(), 0];
        if Self::parse(&first).is_err() {
            offsets.reverse();
        }
        for offset in offsets {
            file.write(offset, &page)?;
            file.set_length(self.image_bytes())?;
            file.flush()?;
        }
        Ok(())
    }
}
