//! Which bytes of one file the kernel's cache may hold wrongly.
//!
//! Invariant: from the moment that a write is stored or refused, such bytes are listed here until
//! their page is known to have gone, and no write-back stores them meanwhile.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::RwLock;

use super::pages::{WHOLE_FILE, last_page, overlap};
use crate::faults::Process;

/// Beyond this many reads between two writes, the whole file counts as read.
const MOST_READS: usize = 1024;
const UNKNOWN: Process = Process(0);

#[derive(Default)]
pub(super) struct StaleBytes {
    /// Pages have been dropped since the last write.
    is_invalidated: AtomicBool,
    /// Lets a read pass a write that is being stored, as long as nothing is stale.
    has_stale: AtomicBool,
    state: RwLock<State>,
}

#[derive(Default)]
struct State {
    /// Since the last write.
    reads: Vec<(Process, Range<u64>)>,
    /// Each with the number of the write that left it.
    stale: Vec<(u64, Range<u64>)>,
    writes: u64,
}

/// What a write has left in the cache.
#[derive(Debug, PartialEq)]
pub(super) struct Leftover {
    pub(super) write: u64,
    pub(super) stale: Vec<Range<u64>>,
}

impl StaleBytes {
    pub(super) fn note_invalidated(&self) {
        self.is_invalidated.store(true, SeqCst);
    }

    /// To be called before pages are read. The kernel asks only for those that it does not have.
    pub(super) fn on_read(&self, reader: Process, pages: Range<u64>, may_be_invalidating: bool) {
        let may_race = may_be_invalidating || self.is_invalidated.load(SeqCst);
        if !may_race && !self.has_stale.load(SeqCst) {
            return;
        }
        let mut state = self.state.write();
        state.heal(&pages);
        if may_race {
            state.reads.push((reader, pages));
            if state.reads.len() > MOST_READS {
                state.reads = vec![(UNKNOWN, WHOLE_FILE)];
            }
        }
    }

    /// Runs `store` for bytes that the kernel has copied into its pages. It tells how many it took.
    pub(super) fn on_write<E>(
        &self,
        writer: Process,
        bytes: Range<u64>,
        store: impl FnOnce() -> Result<usize, E>,
    ) -> (Result<usize, E>, Leftover) {
        let mut state = self.state.write();
        let outcome = store();
        self.is_invalidated.store(false, SeqCst);
        let stored = bytes.start..bytes.start + *outcome.as_ref().unwrap_or(&0) as u64;
        let raced = state.take_raced(writer, &bytes).and_then(|it| overlap(&it, &stored));
        let refused = overlap(&bytes, &(stored.end..u64::MAX));
        state.heal(&stored);
        state.writes += 1;
        let (write, stale): (_, Vec<_>) =
            (state.writes, raced.into_iter().chain(refused).collect());
        state.stale.extend(stale.iter().map(|bytes| (write, bytes.clone())));
        self.has_stale.store(!state.stale.is_empty(), SeqCst);
        (outcome, Leftover { write, stale })
    }

    /// Runs `store` on pages that are written back, with their stale bytes as `stored` gives them.
    pub(super) fn on_write_back<T, E>(
        &self,
        (offset, pages): (u64, &[u8]),
        stored: impl Fn(Range<u64>) -> Result<Vec<u8>, E>,
        store: impl FnOnce(Result<&[u8], E>) -> T,
    ) -> T {
        let (state, bytes) = (self.state.read(), offset..offset + pages.len() as u64);
        let mut pages = Cow::from(pages);
        for stale in state.stale.iter().filter_map(|(_, stale)| overlap(stale, &bytes)) {
            let place = (stale.start - offset) as usize..(stale.end - offset) as usize;
            match stored(stale) {
                Ok(mut data) => {
                    data.resize(place.len(), 0);
                    pages.to_mut()[place].copy_from_slice(&data);
                }
                Err(error) => return store(Err(error)),
            }
        }
        store(Ok(&pages))
    }

    /// To be called when the pages that this write has left have been dropped.
    pub(super) fn note_dropped(&self, write: u64) {
        let mut state = self.state.write();
        state.stale.retain(|it| it.0 != write);
        self.has_stale.store(!state.stale.is_empty(), SeqCst);
    }
}

impl State {
    /// The cache has these bytes right.
    fn heal(&mut self, bytes: &Range<u64>) {
        let sides = [0..bytes.start, bytes.end..u64::MAX];
        let rest = |(write, stale): (u64, Range<u64>)| {
            sides.iter().filter_map(move |side| Some((write, overlap(&stale, side)?)))
        };
        self.stale = std::mem::take(&mut self.stale).into_iter().flat_map(rest).collect();
    }

    /// The bytes of a write whose pages may have been read again with the old data.
    fn take_raced(&mut self, writer: Process, written: &Range<u64>) -> Option<Range<u64>> {
        // The writer itself reads only to fetch its data from a mapping, ahead of the last page.
        let ahead = written.start..last_page(written).start;
        let raced = self.reads.drain(..).filter_map(|(reader, read)| {
            overlap(&read, if reader == writer && reader != UNKNOWN { &ahead } else { written })
        });
        raced.reduce(|one, other| one.start.min(other.start)..one.end.max(other.end))
    }
}

#[cfg(test)]
#[allow(clippy::single_range_in_vec_init)]
mod tests {
    use super::*;
    use crate::mount::cache::pages::page_bytes;

    const WRITER: Process = Process(7);
    const READER: Process = Process(8);

    fn write_taking(file: &StaleBytes, bytes: Range<u64>, taken: Result<usize, ()>) -> Leftover {
        file.on_write(WRITER, bytes, || taken).1
    }

    fn write(file: &StaleBytes, bytes: Range<u64>) -> Vec<Range<u64>> {
        write_taking(file, bytes.clone(), Ok(bytes.count())).stale
    }

    /// Four zeros come back, where the volume has ones.
    fn written_back(file: &StaleBytes, offset: u64) -> Vec<u8> {
        let stored = |bytes: Range<u64>| Ok::<_, ()>(vec![1; bytes.count()]);
        file.on_write_back((offset, &[0; 4]), stored, |pages| pages.unwrap().to_vec())
    }

    #[test]
    fn only_a_read_between_a_drop_and_the_next_write_makes_pages_stale() {
        let (file, page) = (StaleBytes::default(), page_bytes());
        file.on_read(READER, 0..page, false);
        assert_eq!(write(&file, 10..20), []);
        file.note_invalidated();
        file.on_read(READER, 0..page, false);
        assert_eq!(write(&file, 10..3 * page), [10..page]);
        file.on_read(READER, 0..page, false);
        assert_eq!(write(&file, 10..20), []);
        file.on_read(READER, page..2 * page, true);
        assert_eq!(write(&file, 10..20), []);
        (0..=MOST_READS).for_each(|_| file.on_read(READER, page..2 * page, true));
        assert_eq!(write(&file, 10..20), [10..20]);
    }

    #[test]
    fn a_writer_cannot_race_its_own_last_page() {
        let (file, page) = (StaleBytes::default(), page_bytes());
        file.on_read(WRITER, 0..4 * page, true);
        assert_eq!(write(&file, 10..20), []);
        file.on_read(WRITER, 0..4 * page, true);
        assert_eq!(write(&file, 10..page + 20), [10..page]);
    }

    #[test]
    fn a_raced_write_patches_what_is_written_back_until_its_own_drop_has_ended() {
        let file = StaleBytes::default();
        file.on_read(READER, WHOLE_FILE, true);
        let raced = write_taking(&file, 2..5, Ok(3));
        file.note_dropped(write_taking(&file, 100..101, Err(())).write);
        let pages = [0, 3, 5].map(|offset| written_back(&file, offset));
        assert_eq!(pages, [[0, 0, 1, 1], [1, 1, 0, 0], [0; 4]]);
        file.note_dropped(raced.write);
        assert_eq!(written_back(&file, 0), [0; 4]);
    }

    #[test]
    fn refused_bytes_are_stale_until_they_are_written_or_read_again() {
        let file = StaleBytes::default();
        assert_eq!(write_taking(&file, 0..4, Ok(1)).stale, [1..4]);
        write(&file, 2..3);
        assert_eq!(written_back(&file, 0), [0, 1, 0, 1]);
        assert!(file.on_write_back((0, &[0; 4]), |_| Err(()), |pages| pages.is_err()));
        file.on_read(READER, 0..page_bytes(), false);
        assert_eq!(written_back(&file, 0), [0; 4]);
    }
}
