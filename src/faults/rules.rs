//! The faults that are set, and their verdict on each request.

use std::ops::Range;

use nix::errno::Errno;
use rustc_hash::FxHashMap;

use super::call::{Call, Relation, Request, Route, Transfer};
use super::corruption::CachedFlips;
use super::error::{Error, Result};
use super::process::Process;
use super::rule::{Fault, FaultKind, Listing, Rule};
use crate::device::bytes::BLOCK;
use crate::fs::InodeNumber;
use crate::volume::Volume;

/// Threads come and go, so what is known of them is dropped now and then.
const MOST_THREADS: usize = 4096;

#[derive(Default)]
pub(super) struct Rules {
    /// The oldest first, which is the order in which they judge.
    rules: Vec<Rule>,
    last_id: u64,
    latest: FxHashMap<Process, Request>,
    last_unreadable: Option<Request>,
    pub(super) cached_flips: CachedFlips,
    /// By faults that are cleared too.
    pub(super) fired: u64,
}

impl Rules {
    pub(super) fn add(&mut self, top: InodeNumber, fault: Fault) -> u64 {
        self.last_id += 1;
        self.rules.push(Rule::new(self.last_id, top, fault));
        self.latest.clear();
        self.last_id
    }

    pub(super) fn list(&self) -> Vec<Listing> {
        self.rules.iter().map(Rule::listing).collect()
    }

    pub(super) fn clear(&mut self, id: Option<u64>) -> Vec<InodeNumber> {
        self.latest.clear();
        self.rules
            .extract_if(.., |rule| id.is_none_or(|id| id == rule.id))
            .map(|it| it.top)
            .collect()
    }

    pub(super) fn affects_reads(&self, volume: &Volume, inode: InodeNumber) -> bool {
        let is_on_reads =
            |rule: &&Rule| matches!(rule.fault.kind, FaultKind::ReadError | FaultKind::Corrupt);
        self.rules.iter().filter(is_on_reads).any(|rule| volume.is_within(inode, rule.top))
    }

    /// Fails a request on which a fault fires. Else tells whether it continues an earlier one.
    pub(super) fn admit(
        &mut self,
        volume: &Volume,
        call: &Call,
        transfer: Transfer,
        bytes: Range<u64>,
    ) -> Result<bool> {
        let kind = match transfer {
            Transfer::Read => FaultKind::ReadError,
            Transfer::Write | Transfer::Erase => FaultKind::WriteError,
            Transfer::Sync => FaultKind::SyncError,
        };
        let matches = |rule: &Rule| {
            rule.fault.kind == kind
                && !rule.is_spent()
                && rule.touches(&bytes)
                && volume.is_within(call.inode, rule.top)
        };
        // No program waits for most of these pages. The kernel asks again for those that one does.
        let is_readahead = transfer == Transfer::Read
            && call.route == Route::Pages
            && bytes.end > bytes.start.saturating_add(BLOCK);
        if is_readahead && self.rules.iter().any(matches) {
            return Err(Error::Declined);
        }
        if self.latest.len() >= MOST_THREADS {
            self.latest.clear();
        }
        let mut request = Request::new(call, transfer, &bytes, self.latest.remove(&call.process));
        for rule in self.rules.iter_mut().filter(|rule| matches(rule)) {
            let offset = call.offset.max(rule.fault.bytes.start);
            let call = if transfer == Transfer::Sync { call } else { &Call { offset, ..*call } };
            if request.errno.is_none() && judge(rule, &mut request, &mut self.fired, volume, call) {
                request.errno = Some(rule.fault.errno);
                request.is_error_owed = request.relation == Relation::Continuation;
            }
        }
        let outcome = request
            .errno
            .map_or(Ok(request.relation == Relation::Continuation), |it| Err(Error::Injected(it)));
        self.latest.insert(call.process, request);
        outcome
    }

    /// Flips bits in what a request that was admitted has read.
    pub(super) fn corrupt(&mut self, volume: &Volume, call: &Call, data: &mut [u8]) {
        let bytes = call.offset..call.offset + data.len() as u64;
        let Some(request) = self.latest.get_mut(&call.process) else { return };
        let mut flipped = Vec::new();
        for rule in &mut self.rules {
            if rule.fault.kind == FaultKind::Corrupt
                && rule.touches(&bytes)
                && volume.is_within(call.inode, rule.top)
            {
                let size_bytes = volume.size_of(call.inode).unwrap_or(bytes.end);
                let flips = rule.flips(call.inode, size_bytes).within(bytes.clone());
                let Some(&(offset, _)) = flips.first() else { continue };
                if judge(rule, request, &mut self.fired, volume, &Call { offset, ..*call }) {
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
    pub(super) fn is_repeated_failure(&mut self, call: &Call) -> bool {
        let last = self.last_unreadable.take();
        let mut request = Request::new(call, Transfer::Read, &(call.offset..call.offset), last);
        request.errno = Some(libc::EIO);
        self.last_unreadable.insert(request).relation == Relation::Repetition
    }
}

/// Whether the rule fires on the request's call. It judges each call once.
fn judge(
    rule: &mut Rule,
    request: &mut Request,
    fired: &mut u64,
    volume: &Volume,
    call: &Call,
) -> bool {
    if let Some(&(_, fires)) = request.verdicts.iter().find(|(id, _)| *id == rule.id) {
        return fires;
    }
    let fires = rule.fires();
    request.verdicts.push((rule.id, fires));
    if fires {
        *fired += 1;
        let Rule { id, hits, fault: Fault { kind, errno, .. }, .. } = *rule;
        let effect = match kind {
            FaultKind::Corrupt => "flipped bits".into(),
            _ => format!("{:?}", Errno::from_raw(errno)),
        };
        log::warn!("fault {id} ({}), hit {hits}: {}: {effect}", kind.name(), call.describe(volume));
    }
    fires
}
