//! Keeps the kernel's cache of a mount true. Nothing else tells the kernel to drop anything.
//!
//! The kernel copies a write into its pages, unlocks them, and only then sends it. That leaves
//! *stale* bytes there in two ways. The write may be refused, wholly or in part. Or it is *raced*:
//! its page is dropped meanwhile, and read again with the old data.
//!
//! ```text
//! writer   copy ------------------------------ WRITE --- drop again --- reply
//! others          drop --- READ (old) --- store ...... write back (patched)
//! ```
//!
//! So [`stale`] lists those bytes and patches every write-back of them, and an [`eviction`] drops
//! their pages before the reply. What is stored depends on the first alone, which knows no clock.
//!
//! Dropping pages waits, past any signal, for the requests that hold them. So no worker may do it,
//! and the process cannot end while a thread does.

mod eviction;
mod pages;
mod stale;

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use fuser::{INodeNo, Notifier};
use parking_lot::{Mutex, RwLock};
use rustc_hash::FxHashMap;

pub(super) use self::pages::{WHOLE_FILE, page_bytes};

use self::eviction::Eviction;
use self::pages::whole_pages;
use self::stale::StaleBytes;
use super::background::{Background, Job};
use super::channel::Channel;
use crate::faults::Process;
use crate::fs::InodeNumber;

pub(super) struct KernelCache {
    channel: Arc<Channel>,
    background: Background,
    notifier: OnceLock<Notifier>,
    /// Held shared while pages are dropped.
    gate: RwLock<()>,
    /// Those that are open for writing or have an eviction, with the count of both.
    files: Mutex<FxHashMap<InodeNumber, (usize, Arc<CachedFile>)>>,
    /// The drops that a write can meet. They are of any file, since one may be opened meanwhile.
    invalidations: AtomicUsize,
}

#[derive(Default)]
struct CachedFile {
    bytes: StaleBytes,
    /// The pages that the daemon is reading or writing back.
    transfers: Mutex<Vec<Range<u64>>>,
    late: Mutex<LateDrops>,
}

/// The evictions that go on after their reply, and what waits for them.
#[derive(Default)]
struct LateDrops {
    count: usize,
    waiting: Vec<Job>,
}

/// A request that fills pages or writes them back. Drop it after the reply.
pub(super) struct Transfer {
    file: Option<Arc<CachedFile>>,
    pages: Range<u64>,
}

/// A write that the kernel has copied into its pages.
pub(super) struct CachedWrite {
    pub(super) inode: InodeNumber,
    pub(super) writer: Process,
    pub(super) bytes: Range<u64>,
    /// The pages that it fills are to go as well, since they would hide a fault from readers.
    pub(super) hides_fault: bool,
}

impl KernelCache {
    pub(super) fn new(channel: Arc<Channel>, background: Background) -> Self {
        let (notifier, gate, files, invalidations) = Default::default();
        Self { channel, background, notifier, gate, files, invalidations }
    }

    /// Must be called before the first request is served.
    pub(super) fn connect(&self, notifier: Notifier) {
        self.notifier.get_or_init(|| notifier);
    }

    /// To be called when a file is opened for writing, and [`Self::unwatch`] when that is closed.
    pub(super) fn watch(&self, inode: InodeNumber) {
        self.files.lock().entry(inode).or_default().0 += 1;
    }

    pub(super) fn unwatch(&self, inode: InodeNumber) {
        let mut files = self.files.lock();
        match files.get_mut(&inode) {
            Some((users @ 2.., _)) => *users -= 1,
            _ => drop(files.remove(&inode)),
        }
    }

    fn file(&self, inode: InodeNumber) -> Option<Arc<CachedFile>> {
        self.files.lock().get(&inode).map(|it| Arc::clone(&it.1))
    }

    /// Drops the attributes, and the pages that hold any of `bytes`. The kernel writes back those
    /// that are dirty first. It is not for workers.
    pub(super) fn invalidate(&self, inode: InodeNumber, bytes: Range<u64>) {
        self.invalidations.fetch_add(1, SeqCst);
        self.drop_pages(inode, bytes);
        self.file(inode).inspect(|file| file.bytes.note_invalidated());
        self.invalidations.fetch_sub(1, SeqCst);
    }

    /// For a worker: another thread invalidates, and then runs `next`, which must hold no page.
    pub(super) fn invalidate_then(
        self: &Arc<Self>,
        inode: InodeNumber,
        bytes: Range<u64>,
        next: impl FnOnce() + Send + 'static,
    ) {
        let cache = Arc::clone(self);
        self.background.run(move || {
            cache.invalidate(inode, bytes);
            next();
        });
    }

    /// This never waits, so a worker may call it.
    pub(super) fn invalidate_attributes(&self, inode: InodeNumber) {
        self.notify(inode, -1, 0);
    }

    /// This never waits either. Before Linux 6.16 it does nothing.
    pub(super) fn invalidate_names(&self) {
        let _ = self.notifier.get().map(Notifier::inc_epoch);
    }

    /// To be called when the request arrives.
    pub(super) fn begin_transfer(&self, inode: InodeNumber, pages: Range<u64>) -> Transfer {
        let file = self.file(inode).inspect(|file| file.transfers.lock().push(pages.clone()));
        Transfer { file, pages }
    }

    /// To be called before the pages are read. `is_kernel_invalidating` tells whether the kernel
    /// drops this file's pages unasked.
    pub(super) fn on_read(
        &self,
        Transfer { file, pages }: &Transfer,
        reader: Process,
        is_kernel_invalidating: impl FnOnce() -> bool,
    ) {
        if let Some(file) = file {
            let may_be_invalidating =
                self.invalidations.load(SeqCst) > 0 || is_kernel_invalidating();
            file.bytes.on_read(reader, pages.clone(), may_be_invalidating);
        }
    }

    /// Runs `store`, and calls `reply` with its count or errno once the cache agrees with that.
    pub(super) fn on_write(
        self: &Arc<Self>,
        CachedWrite { inode, writer, bytes, hides_fault }: CachedWrite,
        store: impl FnOnce() -> Result<usize, i32>,
        reply: impl FnOnce(Result<usize, i32>) + Send + 'static,
    ) {
        let file = self.file(inode).unwrap_or_default();
        let (outcome, leftover) = file.bytes.on_write(writer, bytes.clone(), store);
        let hiding = Some(whole_pages(&bytes)).filter(|pages| hides_fault && !pages.is_empty());
        let unwanted = leftover.stale.into_iter().chain(hiding);
        match unwanted.reduce(|one, other| one.start.min(other.start)..one.end.max(other.end)) {
            Some(unwanted) => {
                let reply = Box::new(move || reply(outcome));
                Eviction::new(self, (inode, file), unwanted, Some(leftover.write), reply)
                    .start(&bytes);
            }
            None => reply(outcome),
        }
    }

    /// Runs `store` on the pages as they should be, and replies. `stored` reads from the volume.
    pub(super) fn on_write_back<E>(
        self: &Arc<Self>,
        (inode, transfer): (InodeNumber, Transfer),
        data: &[u8],
        stored: impl Fn(Range<u64>) -> Result<Vec<u8>, E>,
        store: impl FnOnce(Result<&[u8], E>) -> Result<usize, i32>,
        reply: impl FnOnce(Result<usize, i32>) + Send + 'static,
    ) {
        let (file, pages) = (transfer.file.clone().unwrap_or_default(), transfer.pages.clone());
        match file.bytes.on_write_back((pages.start, data), stored, store) {
            Ok(count) => reply(Ok(count)),
            // These pages cannot go until their write has been answered.
            failure => {
                let reply = Box::new(move || reply(failure));
                Eviction::new(self, (inode, file), pages, None, reply).start_after_reply();
            }
        }
    }

    /// Whether the file has stale pages although their write has been answered.
    pub(super) fn is_late(&self, inode: InodeNumber) -> bool {
        self.invalidations.load(SeqCst) > 0
            && self.file(inode).is_some_and(|file| file.late.lock().count > 0)
    }

    /// Runs `next`, which must hold no page, once the file has none such.
    pub(super) fn after_late_drops(&self, inode: InodeNumber, next: Job) {
        if let Some(file) = self.file(inode)
            && let mut late = file.late.lock()
            && late.count > 0
        {
            return late.waiting.push(next);
        }
        next();
    }

    /// Waits for the drops under way, which need the workers, and lets no other begin for as long
    /// as the process lives.
    pub(super) fn stop(&self) {
        std::mem::forget(self.gate.write());
    }

    /// False once it is stopping.
    fn drop_pages(&self, inode: InodeNumber, bytes: Range<u64>) -> bool {
        let Some(_passage) = self.gate.try_read() else { return false };
        if let (Ok(offset), false) = (i64::try_from(bytes.start), bytes.is_empty()) {
            // A length of 0 stands for all the rest.
            self.notify(inode, offset, i64::try_from(bytes.end).map_or(0, |end| end - offset));
        }
        true
    }

    fn notify(&self, inode: InodeNumber, offset: i64, length: i64) {
        // It fails for an inode that the kernel has forgotten meanwhile, and so has nothing of.
        let _ = self.notifier.get().map(|it| it.inval_inode(INodeNo(inode.0), offset, length));
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        if let Some(file) = &self.file
            && let mut transfers = file.transfers.lock()
            && let Some(index) = transfers.iter().position(|pages| *pages == self.pages)
        {
            transfers.swap_remove(index);
        }
    }
}
