//! What stands between an image file and its host in tests: it records, and refuses on demand.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::error::{Error, Result};
use super::host_cache::HostCache;
use crate::base::seeded::Generator;

const SECTOR_BYTES: usize = 512;

#[derive(Clone)]
pub(super) enum Event {
    Write { offset: usize, bytes: Vec<u8> },
    Flush,
}

pub(super) struct Overwrite {
    pub(super) offset: u64,
    pub(super) before: Vec<u8>,
    pub(super) after: Vec<u8>,
}

/// What is `None` is turned off.
#[derive(Default)]
pub(super) struct Tape {
    pub(super) events: Option<Vec<Event>>,
    pub(super) unflushed: Option<Vec<Overwrite>>,
    pub(super) writes_until_full: Option<usize>,
    pub(super) events_until_cut: Option<usize>,
    /// With what decides which of the unflushed writes are lost then.
    pub(super) flushes_until_failure: Option<(usize, Generator)>,
    cache: Option<Arc<HostCache>>,
}

impl Tape {
    fn draw_power(&mut self, action: &'static str) -> Result<()> {
        count_down(&mut self.events_until_cut, action, ErrorKind::BrokenPipe)
    }

    fn fail_flush(&mut self, random: &mut Generator) -> Error {
        let cache = self.cache.as_ref().expect("the image has a `HostCache`");
        for write in self.unflushed.iter_mut().flat_map(|it| it.drain(..)).rev() {
            for (offset, sector) in some_sectors(write.offset, &write.before, random) {
                cache.note_on_disk(offset, sector);
            }
        }
        Error::host("flush")(std::io::Error::from_raw_os_error(libc::EIO))
    }
}

/// None, about half or all of the sectors of a write.
pub(super) fn some_sectors<'a>(
    mut offset: u64,
    mut bytes: &'a [u8],
    random: &mut Generator,
) -> Vec<(u64, &'a [u8])> {
    let (in_four, mut sectors) = ([0, 2, 4, 4][random.below(4) as usize], Vec::new());
    while !bytes.is_empty() {
        let (sector, rest) =
            bytes.split_at(bytes.len().min(SECTOR_BYTES - offset as usize % SECTOR_BYTES));
        sectors.extend((random.below(4) < in_four).then_some((offset, sector)));
        (offset, bytes) = (offset + sector.len() as u64, rest);
    }
    sectors
}

fn count_down(left: &mut Option<usize>, action: &'static str, kind: ErrorKind) -> Result<()> {
    if let Some(left) = left {
        *left = left.checked_sub(1).ok_or_else(|| Error::host(action)(kind.into()))?;
    }
    Ok(())
}

#[derive(Clone, Default)]
pub(super) struct Recorder(pub(super) Arc<Mutex<Tape>>);

impl Recorder {
    pub(super) fn of(file: &File) -> Self {
        Self(Arc::new(Mutex::new(Tape { cache: HostCache::serving(file), ..Tape::default() })))
    }

    pub(super) fn cache(&self) -> Option<Arc<HostCache>> {
        self.0.lock().cache.clone()
    }

    pub(super) fn write(&self, file: &File, offset: u64, bytes: &[u8]) -> Result<()> {
        let mut tape = self.0.lock();
        count_down(&mut tape.writes_until_full, "write", ErrorKind::StorageFull)?;
        tape.draw_power("write")?;
        if let Some(events) = &mut tape.events {
            events.push(Event::Write { offset: offset as usize, bytes: bytes.to_vec() });
        }
        let Tape { unflushed, cache, .. } = &mut *tape;
        if let Some(unflushed) = unflushed {
            let mut before = vec![0; bytes.len()];
            // What lies past the end of the file stays zeros.
            let _ = file.read_exact_at(&mut before, offset);
            cache.iter().for_each(|cache| cache.read_past(offset, &mut before));
            unflushed.push(Overwrite { offset, before, after: bytes.to_vec() });
        }
        cache.iter().for_each(|cache| cache.note_write(offset, bytes.len()));
        Ok(())
    }

    pub(super) fn flush(&self) -> Result<()> {
        let mut tape = self.0.lock();
        tape.draw_power("flush")?;
        match tape.flushes_until_failure.take() {
            Some((0, mut random)) => return Err(tape.fail_flush(&mut random)),
            later => tape.flushes_until_failure = later.map(|(left, random)| (left - 1, random)),
        }
        tape.events.iter_mut().for_each(|events| events.push(Event::Flush));
        tape.unflushed.iter_mut().for_each(Vec::clear);
        Ok(())
    }
}
