//! How often each block has been programmed: a sparse table of 32-bit counts, cached by the page.
//!
//! Counts reach the image at each flush. They are physics, not data: a wrong one changes which
//! cells are worn, and never what a read returns.

use std::collections::hash_map::Entry;
use std::ops::Range;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::datasheet::{Datasheet, PAGE_BYTES};
use super::error::Result;
use super::file::ImageFile;

const PAGE_COUNTS: u64 = PAGE_BYTES / 4;
const MOST_CACHED_PAGES: usize = 4096;

struct Page {
    counts: Vec<u32>,
    is_dirty: bool,
}

pub(super) struct Wear {
    bytes: Range<u64>,
    blocks: u64,
    /// Counts stop here, long after the last cell has worn out. A higher one is damage, read as 0.
    most_writes: u32,
    pages: Mutex<FxHashMap<u64, Page>>,
}

impl Wear {
    pub(super) fn new(datasheet: &Datasheet) -> Self {
        let most_writes =
            datasheet.endurance.map_or(u32::MAX, |it| it.mean_writes.saturating_mul(2));
        Self {
            bytes: datasheet.wear_bytes(),
            blocks: datasheet.blocks,
            most_writes,
            pages: Mutex::default(),
        }
    }

    fn with_page<T>(
        &self,
        file: &ImageFile,
        index: u64,
        visit: impl FnOnce(&mut Page) -> T,
    ) -> Result<T> {
        let mut pages = self.pages.lock();
        if pages.len().is_multiple_of(MOST_CACHED_PAGES) && !pages.contains_key(&index) {
            pages.retain(|_, page| page.is_dirty);
        }
        Ok(visit(match pages.entry(index) {
            Entry::Occupied(page) => page.into_mut(),
            Entry::Vacant(place) => {
                let mut counts = vec![0; PAGE_COUNTS as usize];
                file.read(
                    self.bytes.start + index * PAGE_BYTES,
                    bytemuck::cast_slice_mut(&mut counts),
                )?;
                counts
                    .iter_mut()
                    .filter(|count| **count > self.most_writes)
                    .for_each(|count| *count = 0);
                place.insert(Page { counts, is_dirty: false })
            }
        }))
    }

    pub(super) fn count(&self, file: &ImageFile, block: u64) -> Result<u32> {
        self.with_page(file, block / PAGE_COUNTS, |page| {
            page.counts[(block % PAGE_COUNTS) as usize]
        })
    }

    pub(super) fn add_writes(
        &self,
        file: &ImageFile,
        mut blocks: Range<u64>,
        writes: i32,
    ) -> Result<()> {
        while !blocks.is_empty() {
            let (index, skipped) =
                (blocks.start / PAGE_COUNTS, (blocks.start % PAGE_COUNTS) as usize);
            self.with_page(file, index, |page| {
                let counts = page.counts[skipped..].iter_mut().zip(&mut blocks);
                counts.for_each(|(count, _)| {
                    *count = count.saturating_add_signed(writes).min(self.most_writes)
                });
                page.is_dirty = true;
            })?;
        }
        Ok(())
    }

    pub(super) fn write_back(&self, file: &ImageFile) -> Result<()> {
        for (index, page) in self.pages.lock().iter_mut().filter(|(_, page)| page.is_dirty) {
            file.write(self.bytes.start + index * PAGE_BYTES, bytemuck::cast_slice(&page.counts))?;
            page.is_dirty = false;
        }
        Ok(())
    }

    /// Visits each block that has been written, with its count, in order.
    pub(super) fn for_each_worn(
        &self,
        file: &ImageFile,
        mut visit: impl FnMut(u64, u32),
    ) -> Result<()> {
        let mut indices: Vec<u64> = self.pages.lock().keys().copied().collect();
        for part in file.written_parts(self.bytes.clone()) {
            let (start, end) = (part.start - self.bytes.start, part.end - self.bytes.start);
            indices.extend(start / PAGE_BYTES..end.div_ceil(PAGE_BYTES));
        }
        indices.sort_unstable();
        indices.dedup();
        for index in indices {
            let counts = self.with_page(file, index, |page| page.counts.clone())?;
            let worn =
                (index * PAGE_COUNTS..self.blocks).zip(counts).filter(|&(_, count)| count > 0);
            worn.for_each(|(block, count)| visit(block, count));
        }
        Ok(())
    }
}
