//! The faults that are set, and their verdict on each request.

use std::time::Duration;

use nix::errno::Errno;
use rustc_hash::FxHashMap;

use super::action::{Action, Operation};
use super::call::{Call, Piece, Relation, Route};
use super::corruption::CachedFlips;
use super::error::{Error, Result};
use super::process::Process;
use super::rule::{Fault, FaultKind, Listing, Rule};
use crate::fs::InodeNumber;
use crate::volume::Volume;

/// Threads come and go, so what is known of them is dropped now and then.
const MOST_THREADS: usize = 4096;

/// A call is to wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Delay {
    pub(crate) fault_id: u64,
    pub(crate) time: Duration,
}

#[derive(Default)]
pub(super) struct Rules {
    /// The oldest first, which is the order in which they judge.
    rules: Vec<Rule>,
    last_id: u64,
    page_bytes: u64,
    /// Each thread's latest request. Delays judge it when it arrives, and the others when it is served.
    arrived: FxHashMap<Process, Piece>,
    served: FxHashMap<Process, Piece>,
    last_unreadable: Option<Piece>,
    pub(super) cached_flips: CachedFlips,
    /// By faults that are cleared too.
    pub(super) fired: u64,
}

impl Rules {
    pub(super) fn new(page_bytes: u64) -> Self {
        Self { page_bytes, ..Self::default() }
    }

    /// Whether no call needs them.
    pub(super) fn is_idle(&self) -> bool {
        self.rules.is_empty() && self.cached_flips.is_empty()
    }

    pub(super) fn has_delays(&self) -> bool {
        self.rules.iter().any(|rule| rule.fault.kind == FaultKind::Delay)
    }

    pub(super) fn is_set(&self, id: u64) -> bool {
        self.rules.iter().any(|rule| rule.id == id)
    }

    fn forget_threads(&mut self) {
        self.arrived.clear();
        self.served.clear();
    }

    pub(super) fn add(&mut self, top: InodeNumber, fault: Fault) -> u64 {
        self.last_id += 1;
        self.rules.push(Rule::new(self.last_id, top, fault));
        self.forget_threads();
        self.last_id
    }

    pub(super) fn list(&self) -> Vec<Listing> {
        self.rules.iter().map(Rule::listing).collect()
    }

    pub(super) fn clear(&mut self, id: Option<u64>) -> Vec<InodeNumber> {
        self.forget_threads();
        self.rules
            .extract_if(.., |rule| id.is_none_or(|id| id == rule.id))
            .map(|it| it.top)
            .collect()
    }

    pub(super) fn affects_reads(&self, volume: &Volume, inode: InodeNumber) -> bool {
        let on_reads = self.rules.iter().filter(|rule| rule.fault.is_on(Operation::Read));
        on_reads.map(|rule| rule.top).any(|top| volume.is_within(inode, top))
    }

    /// No program waits for most of these pages. The kernel asks again for those that one does.
    fn is_declined(&self, volume: &Volume, call: &Call, action: &Action) -> bool {
        let is_long = |it: &std::ops::Range<u64>| it.end > it.start.saturating_add(self.page_bytes);
        (action.operation, call.route) == (Operation::Read, Route::Pages)
            && action.bytes.as_ref().is_some_and(is_long)
            && self.rules.iter().any(|rule| rule.matches(volume, call.inode, action))
    }

    /// A call waits once, however many requests it takes.
    pub(super) fn delay(
        &mut self,
        volume: &Volume,
        piece: Piece,
        action: &Action,
    ) -> Option<Delay> {
        let call = piece.call;
        if self.is_declined(volume, &call, action) {
            return None;
        }
        if self.arrived.len() >= MOST_THREADS {
            self.arrived.clear();
        }
        let mut piece = piece.after(self.arrived.remove(&call.process), self.page_bytes);
        let has_waited = piece.verdicts.iter().any(|&(_, fired)| fired);
        let delay = self.rules.iter_mut().find_map(|rule| {
            let fires = !has_waited
                && rule.fault.kind == FaultKind::Delay
                && rule.matches(volume, call.inode, action)
                && judge(rule, &mut piece, &mut self.fired, volume, &met(rule, &call, action));
            fires.then_some(Delay { fault_id: rule.id, time: rule.fault.delay })
        });
        self.arrived.insert(call.process, piece);
        delay
    }

    /// Fails a request on which a fault fires. Else tells whether it continues an earlier one.
    pub(super) fn admit(&mut self, volume: &Volume, piece: Piece, action: &Action) -> Result<bool> {
        let call = piece.call;
        if self.is_declined(volume, &call, action) {
            return Err(Error::Declined);
        }
        if self.served.len() >= MOST_THREADS {
            self.served.clear();
        }
        let mut piece = piece.after(self.served.remove(&call.process), self.page_bytes);
        let mut drops_data = false;
        for rule in &mut self.rules {
            if piece.errno.is_none()
                && rule.fault.kind != FaultKind::Delay
                && rule.matches(volume, call.inode, action)
                && judge(rule, &mut piece, &mut self.fired, volume, &met(rule, &call, action))
            {
                (piece.errno, drops_data) = (Some(rule.fault.errno), rule.fault.drops_data);
                piece.is_error_owed = piece.relation == Relation::Continuation;
            }
        }
        let outcome = match piece.errno {
            Some(errno) => Err(Error::Injected { errno, drops_data }),
            None => Ok(piece.relation == Relation::Continuation),
        };
        self.served.insert(call.process, piece);
        outcome
    }

    /// Flips bits in what a request that was admitted has read.
    pub(super) fn corrupt(&mut self, volume: &Volume, call: &Call, data: &mut [u8]) {
        let bytes = call.offset..call.offset + data.len() as u64;
        let Some(piece) = self.served.get_mut(&call.process) else { return };
        let mut flipped = Vec::new();
        for rule in &mut self.rules {
            if rule.fault.kind == FaultKind::Corrupt
                && rule.touches(&bytes)
                && volume.is_within(call.inode, rule.top)
            {
                let size_bytes = volume.size_of(call.inode).unwrap_or(bytes.end);
                let flips = rule.flips(call.inode, size_bytes).within(bytes.clone());
                let Some(&(offset, _)) = flips.first() else { continue };
                if judge(rule, piece, &mut self.fired, volume, &Call { offset, ..*call }) {
                    flipped.extend(flips);
                }
            }
        }
        // Two faults that have drawn the same bit must not cancel out.
        let mut masks = std::collections::BTreeMap::<u64, u8>::new();
        flipped.into_iter().for_each(|(offset, mask)| *masks.entry(offset).or_default() |= mask);
        masks.iter().for_each(|(offset, mask)| data[(offset - call.offset) as usize] ^= mask);
        if call.route == Route::Pages {
            self.cached_flips.record(call.inode, call.offset, data, &masks);
        }
    }

    /// Whether a request that met an unreadable block is the kernel's second try for one call.
    pub(super) fn is_repeated_failure(&mut self, piece: Piece) -> bool {
        let mut piece = piece.after(self.last_unreadable.take(), self.page_bytes);
        piece.errno = Some(libc::EIO);
        self.last_unreadable.insert(piece).relation == Relation::Repetition
    }
}

/// The call, at the offset where it meets the rule's range.
fn met(rule: &Rule, call: &Call, action: &Action) -> Call {
    let start = if action.bytes.is_some() { rule.fault.bytes.start } else { 0 };
    Call { offset: call.offset.max(start), ..*call }
}

/// Whether the rule fires on the request's call. It judges each call once.
fn judge(
    rule: &mut Rule,
    piece: &mut Piece,
    fired: &mut u64,
    volume: &Volume,
    call: &Call,
) -> bool {
    if let Some(&(_, fires)) = piece.verdicts.iter().find(|(id, _)| *id == rule.id) {
        return fires;
    }
    let fires = rule.fires();
    piece.verdicts.push((rule.id, fires));
    if fires {
        *fired += 1;
        let Rule { id, hits, fault: Fault { kind, errno, delay, drops_data, .. }, .. } = *rule;
        let effect = match kind {
            FaultKind::Corrupt => "flipped bits".into(),
            FaultKind::Delay => format!("delayed by {delay:?}"),
            _ if drops_data => format!("{:?}, and its data is dropped", Errno::from_raw(errno)),
            _ => format!("{:?}", Errno::from_raw(errno)),
        };
        log::warn!("fault {id} ({}), hit {hits}: {}: {effect}", kind.name(), call.describe(volume));
    }
    fires
}
