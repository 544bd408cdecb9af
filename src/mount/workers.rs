//! Busy polling: lets one worker serve a stream of short requests without ever sleeping.
//!
//! Waking a thread costs several times what a short request does, and the kernel wakes one for each
//! request if any is waiting. So after its reply a worker polls for the next request for a
//! moment, while the others stand aside until there is a backlog or a long request.
//!
//! The caller sleeps too, and in a virtual machine waking its core from a halt can take hundreds of
//! microseconds. With two cores it must be the other one, so a second worker then keeps that awake.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use parking_lot::{Condvar, Mutex, MutexGuard};

/// Bounds the delay if a request that seemed short is not, and at the end of the session.
const LONGEST_ASIDE: Duration = Duration::from_millis(5);
const LONGEST_POLL: Duration = Duration::from_micros(150);
/// After this many polls in vain, only one request in this many is followed by one.
const PATIENCE: u32 = 8;

pub(super) struct Workers {
    channel: OnceLock<OwnedFd>,
    state: Mutex<State>,
    needed: Condvar,
}

struct State {
    /// The workers that are neither serving a request nor standing aside.
    listening: usize,
    vain_polls: u32,
    last_request: Instant,
    standby: Standby,
}

/// Whether a worker that stands aside stays awake.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standby {
    Sleeps,
    Vacant,
    Spinning,
}

/// A request being served. Drop it after the reply.
pub(super) struct Serving<'a> {
    workers: &'a Workers,
}

impl Workers {
    pub(super) fn new(workers: usize) -> Self {
        let has_two_cores =
            std::thread::available_parallelism().is_ok_and(|cores| cores.get() == 2);
        let standby = if has_two_cores { Standby::Vacant } else { Standby::Sleeps };
        let state = Mutex::new(State {
            listening: workers,
            vain_polls: 0,
            last_request: Instant::now(),
            standby,
        });
        Self { channel: OnceLock::new(), state, needed: Condvar::new() }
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

    pub(super) fn begin(&self, is_long: bool) -> Serving<'_> {
        let mut state = self.state.lock();
        state.listening -= 1;
        state.last_request = Instant::now();
        if state.listening == 0 && (is_long || self.poll(PollFlags::POLLIN)) {
            if state.standby == Standby::Spinning {
                state.standby = Standby::Vacant;
            } else {
                self.needed.notify_one();
            }
        }
        drop(state);
        Serving { workers: self }
    }

    fn stand_aside(&self, mut state: MutexGuard<'_, State>) {
        if state.standby == Standby::Vacant && state.vain_polls <= 1 {
            state.standby = Standby::Spinning;
            while state.standby == Standby::Spinning
                && state.last_request.elapsed() < 2 * LONGEST_POLL
            {
                MutexGuard::unlocked(&mut state, std::thread::yield_now);
            }
            state.standby = Standby::Vacant;
        } else {
            self.needed.wait_for(&mut state, LONGEST_ASIDE);
        }
        state.listening += 1;
    }

    fn poll_for_next(&self, mut state: MutexGuard<'_, State>) {
        let is_hopeful = state.vain_polls < PATIENCE || state.vain_polls.is_multiple_of(PATIENCE);
        state.vain_polls = state.vain_polls.wrapping_add(1);
        state.listening += 1;
        drop(state);
        let deadline = Instant::now() + LONGEST_POLL;
        while is_hopeful && Instant::now() < deadline {
            if self.poll(PollFlags::POLLIN) {
                self.state.lock().vain_polls = 0;
                return;
            }
            // The caller may have been woken on this very core.
            std::thread::yield_now();
        }
    }
}

impl Drop for Serving<'_> {
    fn drop(&mut self) {
        let state = self.workers.state.lock();
        if state.listening > 0 {
            self.workers.stand_aside(state)
        } else {
            self.workers.poll_for_next(state)
        }
    }
}
