//! Lets one worker serve a stream of short requests without ever sleeping.
//!
//! Waking a thread costs several times what a short request does, and the kernel wakes one for each
//! request if any is waiting. So after its reply a worker watches for the next request for a
//! moment, while the others stand aside until there is a backlog or a long request.
//!
//! The caller sleeps too, and in a virtual machine waking its core from a halt can take hundreds of
//! microseconds. With two cores it must be the other one, so a second worker then keeps that awake.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use parking_lot::{Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard};

/// Bounds the delay if a request that seemed short is not, and at the end of the session.
const LONGEST_ASIDE: Duration = Duration::from_millis(5);
const LONGEST_WATCH: Duration = Duration::from_micros(150);
/// After this many watches in vain, only one request in this many is followed by one.
const PATIENCE: u32 = 8;

pub(super) struct Turns {
    channel: OnceLock<OwnedFd>,
    state: Mutex<State>,
    needed: Condvar,
    /// Each turn holds it shared.
    gate: RwLock<()>,
}

struct State {
    /// The workers that are neither serving a request nor standing aside.
    listening: usize,
    vain_watches: u32,
    last_request: Instant,
    vigil: Vigil,
}

/// Whether a worker that stands aside stays awake.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Vigil {
    Useless,
    Vacant,
    Kept,
}

/// A request being served. Drop it after the reply.
pub(super) struct Turn<'a> {
    turns: &'a Turns,
    passage: Option<RwLockReadGuard<'a, ()>>,
}

impl Turns {
    pub(super) fn new(workers: usize) -> Self {
        let has_two_cores =
            std::thread::available_parallelism().is_ok_and(|cores| cores.get() == 2);
        let vigil = if has_two_cores { Vigil::Vacant } else { Vigil::Useless };
        let state = Mutex::new(State {
            listening: workers,
            vain_watches: 0,
            last_request: Instant::now(),
            vigil,
        });
        Self { channel: OnceLock::new(), state, needed: Condvar::new(), gate: RwLock::new(()) }
    }

    /// Must be called before the first request is served.
    pub(super) fn connect(&self, channel: OwnedFd) {
        self.channel.get_or_init(|| channel);
    }

    fn poll(&self, wanted: PollFlags) -> bool {
        let ready =
            |it: &OwnedFd| poll(&mut [PollFd::new(it.as_fd(), wanted)], PollTimeout::ZERO) == Ok(1);
        self.channel.get().is_some_and(ready)
    }

    /// Whether the kernel has let go of the mount everywhere.
    pub(super) fn has_ended(&self) -> bool {
        self.poll(PollFlags::empty())
    }

    pub(super) fn short(&self) -> Turn<'_> {
        self.take(false)
    }

    pub(super) fn long(&self) -> Turn<'_> {
        self.take(true)
    }

    pub(super) fn for_bytes(&self, bytes: usize) -> Turn<'_> {
        self.take(bytes > 64 << 10)
    }

    fn take(&self, is_long: bool) -> Turn<'_> {
        let mut state = self.state.lock();
        state.listening -= 1;
        state.last_request = Instant::now();
        if state.listening == 0 && (is_long || self.poll(PollFlags::POLLIN)) {
            if state.vigil == Vigil::Kept {
                state.vigil = Vigil::Vacant;
            } else {
                self.needed.notify_one();
            }
        }
        drop(state);
        Turn { turns: self, passage: Some(self.gate.read()) }
    }

    /// Waits for the requests under way, and lets no other begin for as long as the process lives.
    pub(super) fn stop(&self) {
        std::mem::forget(self.gate.write());
    }

    fn stand_aside(&self, mut state: MutexGuard<'_, State>) {
        if state.vigil == Vigil::Vacant && state.vain_watches <= 1 {
            state.vigil = Vigil::Kept;
            while state.vigil == Vigil::Kept && state.last_request.elapsed() < 2 * LONGEST_WATCH {
                MutexGuard::unlocked(&mut state, std::thread::yield_now);
            }
            state.vigil = Vigil::Vacant;
        } else {
            self.needed.wait_for(&mut state, LONGEST_ASIDE);
        }
        state.listening += 1;
    }

    fn watch(&self, mut state: MutexGuard<'_, State>) {
        let is_hopeful =
            state.vain_watches < PATIENCE || state.vain_watches.is_multiple_of(PATIENCE);
        state.vain_watches = state.vain_watches.wrapping_add(1);
        state.listening += 1;
        drop(state);
        let deadline = Instant::now() + LONGEST_WATCH;
        while is_hopeful && Instant::now() < deadline {
            if self.poll(PollFlags::POLLIN) {
                self.state.lock().vain_watches = 0;
                return;
            }
            // The caller may have been woken on this very core.
            std::thread::yield_now();
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.passage = None;
        let state = self.turns.state.lock();
        if state.listening > 0 { self.turns.stand_aside(state) } else { self.turns.watch(state) }
    }
}
