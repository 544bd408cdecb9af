//! Power cuts, for tests: after each write of a recording in turn, or once in a running medium.
//!
//! The fault model: what was flushed stays. Of the writes since, any may be missing, they may land
//! in any order, and each may be torn into 512-byte sectors, of which any may be missing.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::Medium;
use super::file::Access;
pub(crate) use super::host_cache::HostCache;
use super::host_faults::{Event, Recorder, some_sectors};
use crate::base::seeded::Generator;

impl Medium {
    /// The host's disk is full after this many more writes; `None` makes room again.
    pub(crate) fn fill_host_after(&self, writes: Option<usize>) {
        self.file.recorder.0.lock().writes_until_full = writes;
    }

    /// A flush fails after this many more, and leaves some of its writes only in the [`HostCache`].
    pub(crate) fn fail_flush_after(&self, flushes: usize, seed: u64) {
        let mut tape = self.file.recorder.0.lock();
        tape.unflushed.get_or_insert_default();
        tape.flushes_until_failure = Some((flushes, Generator::new(seed)));
    }
}

pub(crate) struct Recording {
    start: Vec<u8>,
    recorder: Recorder,
}

impl Recording {
    /// Records all that `medium`, whose image is at `path`, writes and flushes from now on.
    pub(crate) fn start(medium: &impl AsRef<Medium>, path: &Path) -> Self {
        let medium = medium.as_ref();
        medium.flush().unwrap();
        medium.file.recorder.0.lock().events = Some(Vec::new());
        Self { start: std::fs::read(path).unwrap(), recorder: medium.file.recorder.clone() }
    }

    /// The writes and flushes so far.
    pub(crate) fn position(&self) -> usize {
        self.recorder.0.lock().events.as_ref().map_or(0, Vec::len)
    }

    pub(crate) fn flushes(&self) -> usize {
        let tape = self.recorder.0.lock();
        tape.events.iter().flatten().filter(|event| matches!(event, Event::Flush)).count()
    }

    /// Calls `examine` with an image whose power was cut after each number of events in turn.
    pub(crate) fn for_each_cut(
        &self,
        random: &mut Generator,
        mut examine: impl FnMut(&Path, usize),
    ) {
        let events = self.recorder.0.lock().events.clone().unwrap_or_default();
        let folder = crate::testing::folder();
        let path = folder.path().join("cut.img");
        let (mut durable, mut unflushed) = (self.start.clone(), Vec::<(usize, &[u8])>::new());
        for position in 0..=events.len() {
            match position.checked_sub(1).map(|last| &events[last]) {
                Some(Event::Write { offset, bytes }) => unflushed.push((*offset, bytes)),
                Some(Event::Flush) => {
                    for (offset, bytes) in unflushed.drain(..) {
                        durable.resize(durable.len().max(offset + bytes.len()), 0);
                        durable[offset..][..bytes.len()].copy_from_slice(bytes);
                    }
                }
                None => {}
            }
            std::fs::write(&path, &durable).unwrap();
            land_some(&File::options().write(true).open(&path).unwrap(), unflushed.clone(), random);
            examine(&path, position);
        }
    }
}

/// A medium's power, which can fail once.
pub(crate) struct PowerSupply(Recorder);

impl PowerSupply {
    /// All that `medium` has written so far counts as durable.
    pub(crate) fn of(medium: &Medium) -> Self {
        medium.file.recorder.0.lock().unflushed = Some(Vec::new());
        Self(medium.file.recorder.clone())
    }

    /// Every write and flush fails once this many more have been made.
    pub(crate) fn fail_after(&self, events: usize) {
        self.0.0.lock().events_until_cut = Some(events);
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.0.0.lock().events_until_cut == Some(0)
    }

    /// Leaves the image, which nobody has open, as the cut may have left it.
    pub(crate) fn cut(self, path: &Path, random: &mut Generator) {
        let unflushed = self.0.0.lock().unflushed.take().unwrap_or_default();
        let file = File::options().write(true).open(path).unwrap();
        for write in unflushed.iter().rev() {
            file.write_all_at(&write.before, write.offset).unwrap();
        }
        let writes = unflushed.iter().map(|write| (write.offset as usize, &write.after[..]));
        land_some(&file, writes.collect(), random);
    }
}

/// An image that is put back as it was, at a cost that follows what has been written to it.
pub(crate) struct Rewind {
    path: PathBuf,
    bytes: Vec<u8>,
    recorder: Recorder,
}

impl Rewind {
    pub(crate) fn to_now(path: &Path) -> Self {
        Self {
            path: path.into(),
            bytes: std::fs::read(path).unwrap(),
            recorder: Recorder::default(),
        }
    }

    /// Undoes all that was written through an earlier opening.
    pub(crate) fn open(&self) -> Medium {
        let file = File::options().write(true).open(&self.path).unwrap();
        for event in self.recorder.0.lock().events.replace(Vec::new()).into_iter().flatten() {
            if let Event::Write { offset, bytes } = event {
                file.write_all_at(&self.bytes[offset..][..bytes.len()], offset as u64).unwrap();
            }
        }
        self.open_as_left()
    }

    pub(crate) fn open_as_left(&self) -> Medium {
        let mut medium = Medium::open(&self.path, Access::ReadWrite).unwrap();
        medium.file.recorder = self.recorder.clone();
        medium
    }
}

impl AsRef<Medium> for Medium {
    fn as_ref(&self) -> &Medium {
        self
    }
}

fn land_some(file: &File, mut writes: Vec<(usize, &[u8])>, random: &mut Generator) {
    while !writes.is_empty() {
        let (offset, bytes) = writes.swap_remove(random.below(writes.len() as u64) as usize);
        for (offset, sector) in some_sectors(offset as u64, bytes, random) {
            file.write_all_at(sector, offset).unwrap();
        }
    }
}
