//! Writes that are acknowledged first and encoded afterwards, while the program prepares the next.
//!
//! Only a write that cannot run out of room is treated so; ENOSPC stays exact. Such writes take
//! effect in the order of their tickets, and every other request waits for those before it, so no
//! program can tell. If one fails all the same, the file's next write or fsync reports it.

use fuser::{Errno, INodeNo};
use parking_lot::{Condvar, Mutex};
use rustc_hash::FxHashMap;

#[derive(Default)]
pub(super) struct Behind {
    state: Mutex<State>,
    advanced: Condvar,
}

#[derive(Default)]
struct State {
    issued: u64,
    finished: u64,
    /// Requests under way that may take any amount of room.
    bars: usize,
    failures: FxHashMap<INodeNo, Errno>,
}

/// A write's place in the order. Dropping it lets the next take effect.
pub(super) struct Ticket<'a> {
    behind: &'a Behind,
    number: u64,
}

/// While it lives, no write is acknowledged early.
pub(super) struct Bar<'a>(&'a Behind);

impl Behind {
    /// Gives a ticket if `is_safe` holds while nothing bars it.
    pub(super) fn admit(&self, is_safe: impl FnOnce() -> bool) -> Option<Ticket<'_>> {
        let mut state = self.state.lock();
        (state.bars == 0 && state.failures.is_empty() && is_safe()).then(|| {
            state.issued += 1;
            Ticket { behind: self, number: state.issued - 1 }
        })
    }

    /// Returns once all that has been acknowledged so far has taken effect.
    pub(super) fn catch_up(&self) {
        let issued = self.state.lock().issued;
        self.wait_for(issued);
    }

    fn wait_for(&self, finished: u64) {
        self.advanced.wait_while(&mut self.state.lock(), |state| state.finished < finished);
    }

    pub(super) fn bar(&self) -> Bar<'_> {
        self.state.lock().bars += 1;
        self.catch_up();
        Bar(self)
    }

    /// Each failure is reported once.
    pub(super) fn take_failure(&self, inode: INodeNo) -> Option<Errno> {
        self.state.lock().failures.remove(&inode)
    }
}

impl Ticket<'_> {
    pub(super) fn await_turn(&self) {
        self.behind.wait_for(self.number);
    }

    pub(super) fn fail(self, inode: INodeNo, errno: Errno) {
        self.behind.state.lock().failures.insert(inode, errno);
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.await_turn();
        self.behind.state.lock().finished += 1;
        self.behind.advanced.notify_all();
    }
}

impl Drop for Bar<'_> {
    fn drop(&mut self) {
        self.0.state.lock().bars -= 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_take_effect_in_order_and_before_later_requests() {
        let (behind, effects) = (Behind::default(), Mutex::new(Vec::new()));
        std::thread::scope(|scope| {
            let tickets: Vec<_> = (0..8).map(|_| behind.admit(|| true).unwrap()).collect();
            for ticket in tickets.into_iter().rev() {
                let effects = &effects;
                scope.spawn(move || {
                    ticket.await_turn();
                    effects.lock().push(ticket.number);
                });
            }
            behind.catch_up();
            assert_eq!(*effects.lock(), [0, 1, 2, 3, 4, 5, 6, 7]);
        });
    }

    #[test]
    fn a_bar_or_an_unreported_failure_admits_nothing() {
        let behind = Behind::default();
        let bar = behind.bar();
        assert!(behind.admit(|| true).is_none());
        drop(bar);
        behind.admit(|| true).unwrap().fail(INodeNo(5), Errno::EIO);
        assert!(behind.admit(|| true).is_none() && behind.take_failure(INodeNo(6)).is_none());
        assert_eq!(behind.take_failure(INodeNo(5)).map(i32::from), Some(libc::EIO));
        assert!(behind.admit(|| true).is_some() && behind.admit(|| false).is_none());
    }
}
