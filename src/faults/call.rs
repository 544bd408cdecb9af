//! A request, and how it belongs to a program's call.
//!
//! Faults count calls, but the kernel cuts a long call into several requests, and asks more than
//! once for a page that it failed to get. A thread's count of finished system calls, which `/proc`
//! has, tells the requests of one call from those of the next. Without it each request is a call.

use std::ops::Range;

use super::action::Operation;
use super::process::{Finished, Process, quoted};
use crate::fs::InodeNumber;
use crate::volume::Volume;

/// The kernel cuts a direct transfer only into pieces of this size, or of up to a page less.
const DIRECT_PIECE_BYTES: u64 = 1 << 20;
/// By readahead, by the read itself, and again after a page fault has been restarted.
const MOST_ATTEMPTS: u32 = 3;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Call {
    /// For the log.
    pub(crate) name: &'static str,
    pub(crate) inode: InodeNumber,
    pub(crate) offset: u64,
    pub(crate) process: Process,
    pub(crate) route: Route,
}

/// How data travels between a program and the mount.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    /// Past the page cache.
    Direct,
    /// A write that goes into the page cache, and on at once.
    Through,
    /// The kernel fills its page cache, or writes it back.
    Pages,
}

impl Call {
    pub(super) fn describe(&self, volume: &Volume) -> String {
        let (path, process) = (quoted(&volume.last_path(self.inode)), self.process.describe());
        format!("{} of {path} at offset {} by {process}", self.name, self.offset)
    }

    /// The count waits for an `execve` to end, and that may wait for its files to be written back.
    /// So it is read only of a thread that is in a read or a write, and under no lock.
    fn finished(&self, operation: Operation) -> Option<Finished> {
        match (operation, self.route) {
            (Operation::Read, _) => self.process.finished(false),
            (Operation::Write, Route::Direct | Route::Through) => self.process.finished(true),
            _ => None,
        }
    }
}

/// A request as a piece of a call, and what has been decided for that call.
pub(super) struct Piece {
    pub(super) call: Call,
    operation: Operation,
    end: u64,
    finished: Option<Finished>,
    attempts: u32,
    /// The rules that have judged the call, and whether each fired.
    pub(super) verdicts: Vec<(u64, bool)>,
    pub(super) errno: Option<i32>,
    pub(super) relation: Relation,
    /// It failed after earlier requests of its call had succeeded, so the program saw only a short
    /// count. The error is for the program's next call.
    pub(super) is_error_owed: bool,
}

/// What a request is to the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    New,
    Continuation,
    /// It gets the same answer.
    Repetition,
}

impl Piece {
    pub(super) fn new(call: &Call, operation: Operation, bytes: Option<&Range<u64>>) -> Self {
        Self {
            call: *call,
            operation,
            end: bytes.map_or(call.offset, |bytes| bytes.end),
            finished: call.finished(operation),
            attempts: 1,
            verdicts: Vec::new(),
            errno: None,
            relation: Relation::New,
            is_error_owed: false,
        }
    }

    /// Relates it to the thread's request before.
    pub(super) fn after(self, last: Option<Self>, page_bytes: u64) -> Self {
        let subject = (self.call.inode, self.operation);
        let Some(last) = last.filter(|it| (it.call.inode, it.operation) == subject) else {
            return self;
        };
        let is_same_call = self.finished.is_some() && self.finished == last.finished;
        if last.errno.is_some() && self.call.offset / page_bytes == last.call.offset / page_bytes {
            return self.after_failure(&last, is_same_call);
        }
        let was_cut_off = match last.call.route {
            Route::Direct => {
                last.end.saturating_sub(last.call.offset) >= DIRECT_PIECE_BYTES - page_bytes
            }
            Route::Through | Route::Pages => last.end.is_multiple_of(page_bytes),
        };
        if is_same_call && was_cut_off && last.errno.is_none() && self.call.offset == last.end {
            return Self { relation: Relation::Continuation, verdicts: last.verdicts, ..self };
        }
        self
    }

    /// For a request on the page at which the last one failed.
    fn after_failure(self, last: &Self, is_same_call: bool) -> Self {
        let was_short = self
            .finished
            .zip(last.finished)
            .is_some_and(|(now, then)| now.calls == then.calls + 1 && now.bytes > then.bytes);
        // The kernel takes the rest of a direct transfer that fell short through the page cache.
        let is_fallback = last.call.route == Route::Direct && self.call.route != Route::Direct;
        let is_retry = last.call.route == Route::Pages && last.attempts < MOST_ATTEMPTS;
        let repetition = Self { relation: Relation::Repetition, errno: last.errno, ..self };
        if !is_same_call && (last.is_error_owed || was_short) {
            repetition
        } else if is_same_call && (is_fallback || is_retry) {
            let attempts = if is_fallback { 1 } else { last.attempts + 1 };
            Self { attempts, is_error_owed: last.is_error_owed || is_fallback, ..repetition }
        } else {
            Self { relation: Relation::New, errno: None, ..repetition }
        }
    }
}
