//! Lets one worker take turns with a lone caller on the caller's own core.
//!
//! A request and its reply then wake no other core, which halves the trip and needs no polling. The
//! scheduler would move a woken caller to an idle core, unless its own runs only threads of the
//! idle class. So the follower joins that class, in which other work can starve it. A watchdog
//! takes it out as soon as requests stop coming through. Only speed depends on any of this: no
//! reply waits for `/proc`, and a worker starts no thread that could inherit its class.

use std::sync::Arc;
use std::sync::atomic::{AtomicI32, AtomicU64, Ordering::Relaxed, Ordering::SeqCst};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Sender};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::{Pid, gettid};
use parking_lot::Mutex;

use crate::faults::Process;

/// How often the watchdog looks.
const TICK: Duration = Duration::from_millis(2);
/// After a pinning that is shorter than this, the watchdog rests twice as long as before.
const WORTHWHILE_PINNING: Duration = Duration::from_millis(20);
const LONGEST_REST: Duration = Duration::from_millis(256);

const NOBODY: i32 = 0;
/// The pinning is over, and the watchdog is not ready for the next.
const RESTING: i32 = -1;

thread_local! {
    static THIS_THREAD: Pid = gettid();
}

pub(super) struct Following {
    pinning: Arc<Pinning>,
    watchdog: Sender<Pid>,
    /// Held while `/proc` is asked for a caller's core, so that at most one worker waits for that.
    locating: Mutex<()>,
}

/// A starved follower may hold any lock, so the watchdog takes none.
struct Pinning {
    follower: AtomicI32,
    requests: AtomicU64,
    /// Those that the daemon may use.
    cores: CpuSet,
}

impl Following {
    /// `None` if a thread could not leave the idle class again, as most users' cannot, or if the
    /// daemon was started in a class of its own. `on_end` is called after each pinning.
    pub(super) fn new(on_end: impl Fn() + Send + 'static) -> Option<Self> {
        let thread = || std::thread::Builder::new().name("watchdog".into());
        let trial = || {
            is_in_normal_class()
                && set_class(gettid(), libc::SCHED_IDLE)
                && set_class(gettid(), libc::SCHED_OTHER)
        };
        if !thread().spawn(trial).ok()?.join().ok()? {
            return None;
        }
        let (follower, requests, cores) =
            (NOBODY.into(), 0.into(), sched_getaffinity(gettid()).ok()?);
        let pinning = Arc::new(Pinning { follower, requests, cores });
        let ((watchdog, followers), watched) = (channel::unbounded(), Arc::clone(&pinning));
        thread().spawn(move || watched.watch(&followers, on_end)).ok()?;
        Some(Self { pinning, watchdog, locating: Mutex::new(()) })
    }

    pub(super) fn is_on(&self) -> bool {
        self.pinning.follower.load(Relaxed) > NOBODY
    }

    pub(super) fn is_this_thread(&self) -> bool {
        self.pinning.follower.load(SeqCst) == THIS_THREAD.with(|it| it.as_raw())
    }

    pub(super) fn note_request(&self) {
        self.pinning.requests.fetch_add(1, Relaxed);
    }

    /// For a worker that has replied: goes to the caller's core, unless there is another follower or
    /// the watchdog rests. Tells whether it is following now.
    pub(super) fn follow(&self, caller: Process) -> bool {
        let (thread, mut only) = (THIS_THREAD.with(Pid::clone), CpuSet::new());
        if !self.is_this_thread() && self.pinning.follower.load(SeqCst) != NOBODY {
            return false;
        }
        let core = self.locating.try_lock().and_then(|_alone| caller.last_core());
        let is_allowed = |&core: &usize| self.pinning.cores.is_set(core) == Ok(true);
        if core.filter(is_allowed).is_none_or(|core| only.set(core).is_err()) {
            self.end();
            return false;
        }
        if self.pinning.follower.compare_exchange(NOBODY, thread.as_raw(), SeqCst, Relaxed).is_ok()
        {
            // The watchdog lives as long as this sender.
            let _ = self.watchdog.send(thread);
        }
        if self.is_this_thread() && sched_setaffinity(thread, &only).is_err() {
            self.end();
        }
        if !self.is_this_thread() {
            // The watchdog may have let it go meanwhile, and will not do so again.
            self.pinning.release(thread);
        }
        self.is_this_thread()
    }

    pub(super) fn end(&self) {
        let resting = |follower| (follower > NOBODY).then_some(RESTING);
        if let Ok(follower) = self.pinning.follower.fetch_update(SeqCst, SeqCst, resting) {
            self.pinning.release(Pid::from_raw(follower));
        }
    }
}

impl Pinning {
    fn watch(&self, followers: &Receiver<Pid>, on_end: impl Fn()) {
        let mut rest = Duration::ZERO;
        for follower in followers {
            let (start, mut seen) = (Instant::now(), None);
            let is_following = || self.follower.load(SeqCst) == follower.as_raw();
            let mut has_served = || seen.replace(self.requests.load(Relaxed)) != seen;
            if is_following() && set_class(follower, libc::SCHED_IDLE) {
                while is_following() && has_served() {
                    std::thread::sleep(TICK);
                }
            }
            self.follower.store(RESTING, SeqCst);
            self.release(follower);
            on_end();
            let has_paid = start.elapsed() >= WORTHWHILE_PINNING;
            rest = if has_paid { Duration::ZERO } else { (2 * rest).clamp(TICK, LONGEST_REST) };
            std::thread::sleep(rest);
            self.follower.store(NOBODY, SeqCst);
        }
    }

    fn release(&self, thread: Pid) {
        // These fail only for a thread that has ended.
        set_class(thread, libc::SCHED_OTHER);
        let _ = sched_setaffinity(thread, &self.cores);
    }
}

#[allow(unsafe_code)]
fn is_in_normal_class() -> bool {
    // SAFETY: the call takes no pointers.
    unsafe { libc::sched_getscheduler(0) == libc::SCHED_OTHER }
}

#[allow(unsafe_code)]
fn set_class(thread: Pid, class: i32) -> bool {
    // SAFETY: the parameters are integers, for which zero is right, and outlive the call.
    unsafe { libc::sched_setscheduler(thread.as_raw(), class, &std::mem::zeroed()) == 0 }
}
