//! Decides which workers wait for requests, and how.
//!
//! Waking a core costs several times what a short request does, and the kernel wakes a worker for
//! each request if any is waiting. So one worker serves a stream of short requests, while the
//! others stand aside until there is a backlog or a long request. It is [`following`] a lone caller
//! where it can, and else polls for the next request for a moment after each reply.

mod following;

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use self::following::Following;
use super::channel::Channel;
use crate::faults::Process;

/// Bounds the delay if a request that seemed short is not, and at the end of the session.
const LONGEST_ASIDE: Duration = Duration::from_millis(5);
const LONGEST_POLL: Duration = Duration::from_micros(150);
/// After this many polls in vain, only one request in this many is followed by one.
const PATIENCE: u32 = 8;
/// A caller counts as alone after this many short requests in a row.
const LONE_STREAK: u32 = 12;

/// How long a request keeps its worker.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Length {
    Short,
    /// A narrow window of readahead. It is short, but its caller works meanwhile and needs its core.
    Window,
    /// It mostly waits for the host, which matters only to other callers.
    Flush,
    Long,
}

pub(super) struct Workers {
    channel: Arc<Channel>,
    state: Mutex<State>,
    needed: Arc<Condvar>,
    may_poll: bool,
    following: Option<Following>,
}

#[derive(Default)]
struct State {
    /// The workers that are neither serving a request nor standing aside.
    listening: usize,
    vain_polls: u32,
    /// The last caller, and how many short requests it has made in a row.
    streak: Option<(Process, u32)>,
    /// The follower found no request after its last reply, so the caller may be on another core.
    has_lost_caller: bool,
}

/// A request being served. Drop it after the reply.
pub(super) struct Serving<'a> {
    workers: &'a Workers,
    /// The caller to whose core the worker goes after the reply.
    leader: Option<Process>,
}

impl Workers {
    /// Without `may_poll`, a worker that has nothing to do sleeps where the kernel put it.
    pub(super) fn new(channel: Arc<Channel>, workers: usize, may_poll: bool) -> Self {
        let (needed, state) =
            (Arc::new(Condvar::new()), State { listening: workers, ..State::default() });
        let aside = Arc::clone(&needed);
        let following = may_poll.then(|| Following::new(move || _ = aside.notify_one())).flatten();
        Self { channel, state: Mutex::new(state), needed, may_poll, following }
    }

    /// Whether a request is waiting for a worker.
    fn has_backlog(&self) -> bool {
        self.channel.has_backlog()
    }

    /// `caller` is the thread that waits for the reply, if there is one and it is known.
    pub(super) fn begin(&self, caller: Option<Process>, length: Length) -> Serving<'_> {
        let mut state = self.state.lock();
        state.listening -= 1;
        let (is_alone, is_only_listener) = (state.count(caller, length), state.listening == 0);
        let has_lost_caller = caller.is_some() && std::mem::take(&mut state.has_lost_caller);
        drop(state);
        let mut leader = None;
        if let Some(following) = &self.following {
            following.note_request();
            match caller {
                _ if !is_alone => following.end(),
                _ if following.is_this_thread() => leader = caller.filter(|_| has_lost_caller),
                _ if is_only_listener => leader = caller,
                _ => {}
            }
        }
        let is_long = length == Length::Long || length == Length::Flush && !is_alone;
        if is_only_listener && !self.is_follower() && (is_long || self.has_backlog()) {
            self.needed.notify_one();
        }
        Serving { workers: self, leader }
    }

    fn is_follower(&self) -> bool {
        self.following.as_ref().is_some_and(Following::is_this_thread)
    }

    fn stand_aside(&self, mut state: MutexGuard<'_, State>) {
        // While there is a follower, its watchdog bounds the delay.
        let is_watched = || self.following.as_ref().is_some_and(Following::is_on);
        while self.needed.wait_for(&mut state, LONGEST_ASIDE).timed_out() && is_watched() {}
        state.listening += 1;
    }

    fn poll_for_next(&self, mut state: MutexGuard<'_, State>) {
        let is_hopeful = state.vain_polls < PATIENCE || state.vain_polls.is_multiple_of(PATIENCE);
        state.vain_polls = state.vain_polls.wrapping_add(1);
        state.listening += 1;
        drop(state);
        let deadline = Instant::now() + LONGEST_POLL;
        while is_hopeful && Instant::now() < deadline {
            if self.has_backlog() {
                self.state.lock().vain_polls = 0;
                return;
            }
            // The caller may have been woken on this very core.
            std::thread::yield_now();
        }
    }
}

impl State {
    /// Tells whether a lone caller is making short requests.
    fn count(&mut self, caller: Option<Process>, length: Length) -> bool {
        self.streak = match (self.streak, caller) {
            _ if matches!(length, Length::Long | Length::Window) => None,
            (streak, None) => streak,
            (Some((last, requests)), Some(caller)) if last == caller => {
                Some((caller, requests.saturating_add(1)))
            }
            (_, Some(caller)) => Some((caller, 1)),
        };
        self.streak.is_some_and(|(_, requests)| requests >= LONE_STREAK)
    }
}

impl Drop for Serving<'_> {
    fn drop(&mut self) {
        let workers = self.workers;
        // On its own core, the caller has run since the reply, up to its next request.
        let has_lost_caller = workers.is_follower().then(|| !workers.has_backlog());
        let has_lost_caller = match self.leader.zip(workers.following.as_ref()) {
            Some((caller, following)) => following.follow(caller).then_some(false),
            None => has_lost_caller,
        };
        let mut state = workers.state.lock();
        // Callers that take turns keep a second worker busy, which then needs no waking.
        let is_shared = state.streak.is_some_and(|(_, requests)| requests < LONE_STREAK / 3);
        match has_lost_caller {
            Some(has_lost_caller) => {
                state.has_lost_caller |= has_lost_caller;
                state.listening += 1;
            }
            None if state.listening > usize::from(is_shared) => workers.stand_aside(state),
            None if workers.may_poll => workers.poll_for_next(state),
            None => state.listening += 1,
        }
    }
}
