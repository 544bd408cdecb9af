//! Keeps a write whose pages leave the kernel's cache while it is on its way.
//!
//! The kernel copies a write into its pages, unlocks them, and only then sends it. If a page is
//! dropped in between, a reader *refills* it with the old data, which a mapping may write back too.
//!
//! ```text
//! writer   copy ------------------------------ WRITE --- drop again --- reply
//! others          drop --- READ (old) --- store ...... write back (patched)
//! ```
//!
//! So while a file is *exposed* to such drops, its reads are noted. A write that meets one has those
//! pages dropped before its reply, and until then its bytes replace those that are written back.
//! The kernel sends a file one such write at a time.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::RwLock;

use super::page_cache::{WHOLE_FILE, last_page};
use crate::faults::{Process, Result};

/// Beyond this many reads between two writes, the whole file counts as read.
const MOST_READS: usize = 1024;
const UNKNOWN: Process = Process(0);

/// Those of one file that is open for writing.
#[derive(Default)]
pub(super) struct Refills {
    /// Pages have been dropped since the last write.
    is_exposed: AtomicBool,
    state: RwLock<State>,
}

#[derive(Default)]
struct State {
    /// Since the last write.
    reads: Vec<(Process, Range<u64>)>,
    /// The write whose pages are being dropped again, and its offset.
    overtaken: Option<(u64, Vec<u8>)>,
}

impl Refills {
    pub(super) fn expose(&self) {
        self.is_exposed.store(true, SeqCst);
    }

    /// To be called before the data of whole pages is read.
    pub(super) fn note_read(&self, reader: Process, bytes: Range<u64>, may_be_dropping: bool) {
        if may_be_dropping || self.is_exposed.load(SeqCst) {
            let reads = &mut self.state.write().reads;
            reads.push((reader, bytes));
            if reads.len() > MOST_READS {
                *reads = vec![(UNKNOWN, WHOLE_FILE)];
            }
        }
    }

    /// Runs `store`. If it gives bytes too, their pages must be dropped, and then [`Self::settle`]
    /// called, before the reply.
    pub(super) fn write_through(
        &self,
        writer: Process,
        (offset, data): (u64, &[u8]),
        store: impl FnOnce() -> Result<usize>,
    ) -> (Result<usize>, Option<Range<u64>>) {
        let mut state = self.state.write();
        let outcome = store();
        self.is_exposed.store(false, SeqCst);
        let stored = &data[..*outcome.as_ref().unwrap_or(&0)];
        let stale = state.take_stale(writer, offset..offset + stored.len() as u64);
        state.overtaken = stale.is_some().then(|| (offset, stored.to_vec()));
        (outcome, stale)
    }

    /// Runs `store` on the pages that the kernel should have written back.
    pub(super) fn write_back<T>(
        &self,
        offset: u64,
        pages: &[u8],
        store: impl FnOnce(&[u8]) -> T,
    ) -> T {
        let (state, mut pages) = (self.state.read(), Cow::from(pages));
        if let Some((start, data)) = &state.overtaken {
            let (from, to) = (start.saturating_sub(offset), offset.saturating_sub(*start));
            let patch = data.iter().skip(to as usize);
            pages
                .to_mut()
                .iter_mut()
                .skip(from as usize)
                .zip(patch)
                .for_each(|(old, new)| *old = *new);
        }
        store(&pages)
    }

    pub(super) fn settle(&self) {
        self.state.write().overtaken = None;
    }
}

impl State {
    fn take_stale(&mut self, writer: Process, written: Range<u64>) -> Option<Range<u64>> {
        let reads = std::mem::take(&mut self.reads);
        if reads.is_empty() {
            return None;
        }
        // The writer itself reads only to fetch its data from a mapping, ahead of the last page.
        let ahead = written.start..last_page(&written).start;
        let exposed_to =
            |reader| if reader == writer && reader != UNKNOWN { &ahead } else { &written };
        let ends = reads.iter().filter_map(|(reader, read)| {
            let exposed = exposed_to(*reader);
            let end = read.end.min(exposed.end);
            (read.start.max(exposed.start) < end).then_some(end)
        });
        ends.max().map(|end| written.start..end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mount::page_cache::page_bytes;

    const WRITER: Process = Process(7);
    const READER: Process = Process(8);

    fn write(refills: &Refills, bytes: Range<u64>) -> Option<Range<u64>> {
        let data = vec![1; (bytes.end - bytes.start) as usize];
        refills.write_through(WRITER, (bytes.start, &data), || Ok(data.len())).1
    }

    #[test]
    fn only_a_read_between_a_drop_and_the_next_write_makes_pages_stale() {
        let (refills, page) = (Refills::default(), page_bytes());
        refills.note_read(READER, 0..page, false);
        assert_eq!(write(&refills, 10..20), None);
        refills.expose();
        refills.note_read(READER, 0..page, false);
        assert_eq!(write(&refills, 10..3 * page), Some(10..page));
        refills.note_read(READER, 0..page, false);
        assert_eq!(write(&refills, 10..20), None);
        refills.note_read(READER, page..2 * page, true);
        assert_eq!(write(&refills, 10..20), None);
        (0..=MOST_READS).for_each(|_| refills.note_read(READER, page..2 * page, true));
        assert_eq!(write(&refills, 10..20), Some(10..20));
    }

    #[test]
    fn a_writer_cannot_refill_its_own_last_page() {
        let (refills, page) = (Refills::default(), page_bytes());
        refills.note_read(WRITER, 0..4 * page, true);
        assert_eq!(write(&refills, 10..20), None);
        refills.note_read(WRITER, 0..4 * page, true);
        assert_eq!(write(&refills, 10..page + 20), Some(10..page));
    }

    #[test]
    fn an_overtaken_write_patches_what_is_written_back_until_it_is_settled() {
        let refills = Refills::default();
        refills.note_read(READER, WHOLE_FILE, true);
        write(&refills, 2..5);
        let written_back = |offset| refills.write_back(offset, &[0; 4], <[u8]>::to_vec);
        assert_eq!([0, 3, 5].map(written_back), [[0, 0, 1, 1], [1, 1, 0, 0], [0; 4]]);
        refills.settle();
        assert_eq!(written_back(0), [0; 4]);
    }
}
