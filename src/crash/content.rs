//! The bytes of a file. Copies share their pages, and holes take no room.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use crate::base::checksum::xxh3;
use crate::base::seeded::mix;

pub(super) const PAGE: u64 = 4096;
/// Writes tear at this size.
pub(super) const SECTOR: u64 = 512;
pub(super) static ZEROS: [u8; PAGE as usize] = [0; PAGE as usize];

#[derive(Clone)]
struct Page {
    bytes: [u8; PAGE as usize],
    /// `None` within if the page is all zeros, and so like a hole.
    hash: OnceLock<Option<u64>>,
}

impl Page {
    fn bytes_to_change(self: &mut Arc<Self>) -> &mut [u8] {
        let page = Arc::make_mut(self);
        page.hash.take();
        &mut page.bytes
    }
}

/// Data may lie beyond the size, as it does on a disk until the size is saved.
#[derive(Clone, Default)]
pub(super) struct Content {
    pub(super) size: u64,
    pages: BTreeMap<u64, Arc<Page>>,
}

/// Cuts `bytes`, which lie at `offset`, at each multiple of `unit`.
pub(super) fn pieces(offset: u64, bytes: &[u8], unit: u64) -> impl Iterator<Item = (u64, &[u8])> {
    let (head, rest) = bytes.split_at(bytes.len().min((unit - offset % unit) as usize));
    let rest =
        (offset + head.len() as u64..).step_by(unit as usize).zip(rest.chunks(unit as usize));
    (!head.is_empty()).then_some((offset, head)).into_iter().chain(rest)
}

impl Content {
    /// Leaves the size as it is.
    pub(super) fn write(&mut self, offset: u64, bytes: &[u8]) {
        for (offset, piece) in pieces(offset, bytes, PAGE) {
            let empty = || Arc::new(Page { bytes: ZEROS, hash: OnceLock::new() });
            let page = self.pages.entry(offset / PAGE).or_insert_with(empty);
            page.bytes_to_change()[(offset % PAGE) as usize..][..piece.len()]
                .copy_from_slice(piece);
        }
    }

    pub(super) fn truncate(&mut self, size: u64) {
        self.size = size;
        self.pages.split_off(&size.div_ceil(PAGE));
        let tail = (size % PAGE) as usize;
        if let Some(page) = self.pages.get_mut(&(size / PAGE))
            && page.bytes[tail..] != ZEROS[tail..]
        {
            page.bytes_to_change()[tail..].fill(0);
        }
    }

    /// Whether these bytes, which lie within one page, are there already.
    pub(super) fn holds(&self, offset: u64, bytes: &[u8]) -> bool {
        let page = self.pages.get(&(offset / PAGE)).map_or(&ZEROS, |page| &page.bytes);
        page[(offset % PAGE) as usize..][..bytes.len()] == *bytes
    }

    /// The offsets and bytes of all that is no hole, up to the size.
    pub(super) fn pages(&self) -> impl Iterator<Item = (u64, &[u8])> {
        self.pages.range(..self.size.div_ceil(PAGE)).map(|(index, page)| {
            (index * PAGE, &page.bytes[..PAGE.min(self.size - index * PAGE) as usize])
        })
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        self.pages.len() as u64 * PAGE
    }

    pub(super) fn fingerprint(&self) -> u64 {
        self.pages.iter().fold(mix(!self.size), |sum, (&index, page)| {
            let hash = page.hash.get_or_init(|| (page.bytes != ZEROS).then(|| xxh3(&page.bytes)));
            hash.map_or(sum, |hash| mix(mix(sum ^ index) ^ hash))
        })
    }
}
