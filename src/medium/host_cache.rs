//! The host's page cache after a failed flush, for tests. As Linux does, it goes on showing what
//! never reached the disk, to later openings too, until those pages are dropped.

use std::fs::File;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

static CACHES: Mutex<Vec<Weak<HostCache>>> = Mutex::new(Vec::new());

/// The file itself stands for the cache.
pub(crate) struct HostCache {
    file: File,
    /// What the disk has instead, each piece at its offset. A later piece covers an earlier one.
    on_disk: Mutex<Vec<(u64, Vec<u8>)>>,
    drops: Mutex<usize>,
}

fn identity(file: &File) -> (u64, u64) {
    file.metadata().map(|it| (it.dev(), it.ino())).unwrap()
}

impl HostCache {
    /// It serves each opening of the image from now on, for as long as it lives.
    pub(crate) fn of(path: &Path) -> Arc<Self> {
        let file = File::options().write(true).open(path).unwrap();
        let cache = Arc::new(Self { file, on_disk: Mutex::default(), drops: Mutex::new(0) });
        let mut caches = CACHES.lock();
        caches.retain(|it| it.strong_count() > 0);
        caches.push(Arc::downgrade(&cache));
        cache
    }

    pub(super) fn serving(file: &File) -> Option<Arc<Self>> {
        let caches = CACHES.lock();
        caches.iter().filter_map(Weak::upgrade).find(|it| identity(&it.file) == identity(file))
    }

    /// The cache is lost, as in time it will be.
    pub(crate) fn evict(&self) {
        for (offset, bytes) in self.on_disk.lock().drain(..) {
            self.file.write_all_at(&bytes, offset).unwrap();
        }
    }

    pub(crate) fn differs_from_disk(&self) -> bool {
        !self.on_disk.lock().is_empty()
    }

    /// How often an opening has asked for the pages to be dropped.
    pub(crate) fn drops(&self) -> usize {
        *self.drops.lock()
    }

    pub(super) fn drop_pages(&self) {
        *self.drops.lock() += 1;
        self.evict();
    }

    pub(super) fn note_on_disk(&self, offset: u64, bytes: &[u8]) {
        self.on_disk.lock().push((offset, bytes.into()));
    }

    /// Turns bytes that were read from the cache into those on the disk.
    pub(super) fn read_past(&self, offset: u64, bytes: &mut [u8]) {
        for (start, piece) in self.on_disk.lock().iter() {
            let first = offset.max(*start);
            let end = (offset + bytes.len() as u64).min(start + piece.len() as u64);
            for at in first..end {
                bytes[(at - offset) as usize] = piece[(at - start) as usize];
            }
        }
    }

    /// These bytes are on their way to the disk again.
    pub(super) fn note_write(&self, offset: u64, length: usize) {
        let mut pieces = self.on_disk.lock();
        for (start, piece) in std::mem::take(&mut *pieces) {
            let index = |at: u64| (at.saturating_sub(start) as usize).min(piece.len());
            let (head, tail) = (index(offset), index(offset + length as u64));
            let parts = [(start, &piece[..head]), (start + tail as u64, &piece[tail..])];
            pieces.extend(parts.iter().filter(|it| !it.1.is_empty()).map(|it| (it.0, it.1.into())));
        }
    }
}
