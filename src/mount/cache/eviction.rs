//! Drops the pages of a write, before its reply wherever the kernel allows that.
//!
//! It does not for a last page that it has only in part: that stays locked until the reply, and is
//! then read anew. FUSE does not tell such a page from a stale one. So if the drop of a last page
//! is blocked while the daemon has nothing to do, the reply goes first and the drop ends *late*.
//! The bytes stay patched until then, so a wrong guess changes nothing that is stored.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::pages::{last_page, overlap};
use super::{CachedFile, KernelCache};
use crate::faults::Process;
use crate::fs::InodeNumber;
use crate::mount::background::Job;

/// How often the timer looks at a drop.
const TICK: Duration = Duration::from_micros(200);
/// It looks at one thread after another, so a single look can miss work that changes hands.
const IDLE_LOOKS: u32 = 2;
/// After this, work on other pages no longer counts, or a busy mount would never reply.
const PATIENCE: Duration = Duration::from_millis(100);
/// A kernel that locks several pages as one may hold the earlier ones too.
const PATIENCE_FOR_EARLIER_PAGES: Duration = Duration::from_secs(2);

thread_local! {
    static THIS_THREAD: Process = Process::this_thread();
}

pub(super) struct Eviction {
    cache: Arc<KernelCache>,
    inode: InodeNumber,
    file: Arc<CachedFile>,
    bytes: Range<u64>,
    /// The number of the write whose stale bytes go with these pages.
    write: Option<u64>,
    /// Whoever takes it sends it.
    reply: Mutex<Option<Job>>,
    is_at_last_page: AtomicBool,
}

#[derive(Clone, Copy)]
struct Watch {
    dropper: Process,
    start: Instant,
    idle_looks: u32,
}

impl Eviction {
    pub(super) fn new(
        cache: &Arc<KernelCache>,
        (inode, file): (InodeNumber, Arc<CachedFile>),
        bytes: Range<u64>,
        write: Option<u64>,
        reply: Job,
    ) -> Arc<Self> {
        cache.watch(inode);
        let (cache, reply) = (Arc::clone(cache), Mutex::new(Some(reply)));
        Arc::new(Self { cache, inode, file, bytes, write, reply, is_at_last_page: false.into() })
    }

    /// `written` is all that the request had.
    pub(super) fn start(self: Arc<Self>, written: &Range<u64>) {
        let (last_start, unblocked) = (last_page(written).start, Arc::clone(&self));
        self.cache
            .background
            .clone()
            .run_or(move || self.run(last_start), move || unblocked.reply_first());
    }

    pub(super) fn start_after_reply(self: Arc<Self>) {
        self.reply_first();
        self.cache.background.clone().run(move || self.run(0));
    }

    fn run(self: Arc<Self>, last_start: u64) {
        let dropper = THIS_THREAD.with(Process::clone);
        Arc::clone(&self).look_later(Watch { dropper, start: Instant::now(), idle_looks: 0 });
        let Range { start, end } = self.bytes;
        let middle = last_start.clamp(start, end);
        self.cache.drop_pages(self.inode, start..middle);
        self.is_at_last_page.store(middle < end, SeqCst);
        if self.cache.drop_pages(self.inode, middle..end) {
            self.write.inspect(|&write| self.file.bytes.note_dropped(write));
        }
        let reply = self.reply.lock().take();
        match reply {
            // No other write can be on its way before the reply, so none is raced by this drop.
            Some(reply) => reply(),
            None => self.end_late(),
        }
        self.cache.unwatch(self.inode);
    }

    fn reply_first(&self) {
        let mut reply = self.reply.lock();
        if let Some(reply) = reply.take() {
            self.cache.invalidations.fetch_add(1, SeqCst);
            self.file.late.lock().count += 1;
            // A read or write that asks for them is then held until the drop has ended.
            self.cache.invalidate_attributes(self.inode);
            reply();
        }
    }

    fn end_late(&self) {
        self.file.bytes.note_invalidated();
        let mut late = self.file.late.lock();
        late.count -= 1;
        let waiting = if late.count == 0 { std::mem::take(&mut late.waiting) } else { Vec::new() };
        drop(late);
        self.cache.invalidations.fetch_sub(1, SeqCst);
        waiting.into_iter().for_each(|next| next());
    }

    fn look_later(self: Arc<Self>, watch: Watch) {
        // A long wait needs no quick answer.
        let pause = (watch.start.elapsed() / 16).clamp(TICK, PATIENCE);
        self.cache.background.clone().after(pause, move || {
            if self.reply.lock().is_none() {
                return;
            }
            match if self.awaits_reply(watch) { watch.idle_looks + 1 } else { 0 } {
                IDLE_LOOKS => self.reply_first(),
                idle_looks => self.look_later(Watch { idle_looks, ..watch }),
            }
        });
    }

    /// Whether the drop is blocked, and by nothing that the daemon is doing or has yet to do.
    fn awaits_reply(&self, Watch { dropper, start, .. }: Watch) -> bool {
        let is_in_transfer = |pages: &Range<u64>| overlap(pages, &self.bytes).is_some();
        if self.file.transfers.lock().iter().any(is_in_transfer)
            || dropper.state().is_some_and(|state| state != 'D')
        {
            return false;
        }
        match self.is_at_last_page.load(SeqCst) {
            true => start.elapsed() > PATIENCE || self.is_daemon_idle(),
            false => start.elapsed() > PATIENCE_FOR_EARLIER_PAGES,
        }
    }

    /// Whether no request is waiting, and no other thread can run. False without `/proc`.
    fn is_daemon_idle(&self) -> bool {
        let (own, channel) = (THIS_THREAD.with(Process::clone), &self.cache.channel);
        let is_idle = |thread: Process| thread == own || thread.state() != Some('R');
        !channel.has_backlog()
            && own.siblings().is_some_and(|mut threads| threads.all(is_idle))
            && !channel.has_backlog()
    }
}
