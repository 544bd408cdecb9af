//! Faults on demand: the layer through which a mount reads, writes and syncs files.
//!
//! [`rule`]s make calls fail, wait or return flipped bits, and with a [`power`] supply that can be cut,
//! what is [`unsynced`] can be taken back. It knows byte ranges of files, and nothing of FUSE or of
//! codes. With no rule and no power supply, a call goes straight to the volume.

mod action;
mod call;
mod corruption;
mod error;
mod power;
mod process;
mod rollback;
mod rule;
mod rules;
#[cfg(test)]
mod tests;
mod unsynced;

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;

pub(crate) use self::action::{Action, Operation};
pub(crate) use self::call::{Call, Route};
pub(crate) use self::error::{Error, Result};
pub(crate) use self::power::{Cut, Keep};
pub(crate) use self::process::Process;
pub(crate) use self::rule::{Fault, FaultKind, Listing, MOST_BITS};
pub(crate) use self::rules::Delay;

use self::call::Piece;
use self::power::Power;
use self::rules::Rules;
use self::unsynced::{Change, ChangeKind};
use crate::device::bytes::{BLOCK, blocks_touching};
use crate::fs::{self, Allocation, InodeNumber, Origin};
use crate::volume::Volume;

/// The memory in which a volatile mount keeps what unsynced writes have replaced.
pub(crate) const UNSYNCED_LIMIT_BYTES: u64 = 256 << 20;

pub(crate) struct Faults {
    rules: Mutex<Rules>,
    /// Whether a call has to ask `rules` at all.
    has_rules: AtomicBool,
    has_delays: AtomicBool,
    /// The size of the kernel's pages.
    page_bytes: u64,
    power: Option<Power>,
    unreadable_blocks_met: AtomicU64,
}

/// What has happened since the mount began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Counts {
    pub(crate) faults_fired: u64,
    pub(crate) unreadable_blocks_met: u64,
}

impl Faults {
    /// With `unsynced_limit_bytes`, it has a power supply that can be cut.
    pub(crate) fn new(page_bytes: u64, unsynced_limit_bytes: Option<u64>) -> Self {
        Self {
            rules: Mutex::new(Rules::new(page_bytes)),
            has_rules: AtomicBool::new(false),
            has_delays: AtomicBool::new(false),
            page_bytes,
            power: unsynced_limit_bytes.map(Power::new),
            unreadable_blocks_met: AtomicU64::new(0),
        }
    }

    fn change_rules<T>(&self, change: impl FnOnce(&mut Rules) -> T) -> T {
        let mut rules = self.rules.lock();
        let outcome = change(&mut rules);
        self.has_rules.store(!rules.is_idle(), Ordering::Relaxed);
        self.has_delays.store(rules.has_delays(), Ordering::Relaxed);
        outcome
    }

    /// Sets a fault on a file, or on all below a directory, and gives its id.
    pub(crate) fn add(&self, top: InodeNumber, fault: Fault) -> Result<u64> {
        if fault.drops_data && self.power.is_none() {
            return Err(Error::NotVolatile("--drop"));
        }
        Ok(self.change_rules(|rules| rules.add(top, fault)))
    }

    pub(crate) fn is_set(&self, id: u64) -> bool {
        self.rules.lock().is_set(id)
    }

    pub(crate) fn list(&self) -> Vec<Listing> {
        self.rules.lock().list()
    }

    /// Ends one fault or all, and tells what they were set on.
    pub(crate) fn clear(&self, id: Option<u64>) -> Vec<InodeNumber> {
        self.change_rules(|rules| rules.clear(id))
    }

    /// To be called when no page of the file is cached any more.
    pub(crate) fn note_uncached(&self, inode: InodeNumber) {
        if self.is_watching() {
            self.change_rules(|rules| rules.cached_flips.forget(inode, 0..u64::MAX));
        }
    }

    /// To be called when the last reference to a file has gone.
    pub(crate) fn note_forgotten(&self, volume: &Volume, inode: InodeNumber) {
        self.note_uncached(inode);
        self.power.iter().for_each(|power| power.forget_if_deleted(volume, inode));
    }

    /// Whether calls are judged or counted.
    pub(crate) fn is_watching(&self) -> bool {
        self.has_rules.load(Ordering::Relaxed)
            || self.power.as_ref().is_some_and(Power::is_counting)
    }

    /// Whether a cache above would hide a fault from the file's readers.
    pub(crate) fn affects_reads(&self, volume: &Volume, inode: InodeNumber) -> bool {
        self.is_watching() && self.rules.lock().affects_reads(volume, inode)
    }

    pub(crate) fn counts(&self) -> Counts {
        let unreadable_blocks_met = self.unreadable_blocks_met.load(Ordering::Relaxed);
        Counts { faults_fired: self.rules.lock().fired, unreadable_blocks_met }
    }

    /// Cuts the power, or with `after` above 0 at that write or sync from now.
    pub(crate) fn cut_power(&self, volume: &Volume, cut: Cut, after: u64) -> Result<()> {
        self.power.as_ref().ok_or(Error::NotVolatile("a power cut"))?.schedule(volume, cut, after)
    }

    /// Fails if a cut has left data that it should have taken back.
    pub(crate) fn check_cut(&self) -> Result<()> {
        self.power.as_ref().map_or(Ok(()), Power::check_cut)
    }

    pub(crate) fn is_power_cut(&self) -> bool {
        self.power.as_ref().is_some_and(Power::is_cut)
    }

    pub(crate) fn has_delays(&self) -> bool {
        self.has_delays.load(Ordering::Relaxed)
    }

    /// To be asked when a request arrives. It is served, and judged by the other faults, afterwards.
    pub(crate) fn delay(&self, volume: &Volume, call: &Call, action: &Action) -> Option<Delay> {
        let action = match (action.operation, &action.bytes) {
            (Operation::Read, Some(bytes)) => &reading(volume, call, bytes.end).ok()?,
            _ => action,
        };
        let piece = Piece::new(call, action.operation, action.bytes.as_ref());
        self.rules.lock().delay(volume, piece, action)
    }

    /// Fails a call on which a fault fires. Else tells whether the request only continues an earlier
    /// one. The calls that have a method here are admitted by that.
    pub(crate) fn admit(&self, volume: &Volume, call: &Call, action: &Action) -> Result<bool> {
        if !self.is_watching() {
            return Ok(false);
        }
        let piece = Piece::new(call, action.operation, action.bytes.as_ref());
        self.rules.lock().admit(volume, piece, action)
    }

    pub(crate) fn read<'a>(
        &self,
        volume: &Volume,
        call: &Call,
        length: usize,
        buffer: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        let end = call.offset.saturating_add(length as u64);
        if self.is_watching() {
            self.admit(volume, call, &reading(volume, call, end)?)?;
        }
        match volume.read(call.inode, call.offset, length, buffer) {
            Ok(data) => {
                if self.is_watching() {
                    self.rules.lock().corrupt(volume, call, data);
                }
                Ok(data)
            }
            // The kernel asks again, page by page, for what a program really needs.
            Err(_) if call.route == Route::Pages && length as u64 > self.page_bytes => {
                Err(Error::Declined)
            }
            Err(error) => Err(self.report(volume, call, Operation::Read, call.offset..end, error)),
        }
    }

    pub(crate) fn write(
        &self,
        volume: &Volume,
        call: &Call,
        origin: Origin,
        data: &[u8],
    ) -> Result<usize> {
        let bytes = call.offset..call.offset.saturating_add(data.len() as u64);
        let action = Action::on_bytes(Operation::Write, call.offset, data.len() as u64);
        let is_continued = self.admit(volume, call, &action)?;
        let restored = (self.is_watching() && origin != Origin::Call)
            .then(|| self.rules.lock().cached_flips.undo(call.inode, call.offset, data))
            .flatten();
        let data = restored.as_deref().unwrap_or(data);
        let change = Change { bytes: bytes.clone(), kind: ChangeKind::Write };
        let count = self.change(volume, call, change, !is_continued, || {
            volume.write(origin, call.inode, call.offset, data)
        })?;
        if self.is_watching() && origin == Origin::Call {
            self.rules.lock().cached_flips.forget(call.inode, bytes);
        }
        Ok(count)
    }

    /// Zeroing and punching holes count as writes.
    pub(crate) fn allocate(
        &self,
        volume: &Volume,
        call: &Call,
        length: u64,
        how: Allocation,
    ) -> Result<()> {
        let erases = !matches!(how, Allocation::Reserve { .. });
        let action = Action::on_bytes(Operation::Fallocate, call.offset, length);
        self.admit(volume, call, &Action { erases, ..action })?;
        let bytes = call.offset..call.offset.saturating_add(if erases { length } else { 0 });
        self.change(volume, call, Change { bytes, kind: ChangeKind::Allocate }, erases, || {
            volume.allocate(call.inode, call.offset, length, how)
        })
    }

    /// Runs `resize`, which makes `call.offset` the size of the file.
    pub(crate) fn resize<T>(
        &self,
        volume: &Volume,
        call: &Call,
        resize: impl FnOnce() -> fs::Result<T>,
    ) -> Result<T> {
        self.admit(volume, call, &Action::new(Operation::Truncate))?;
        let change = Change { bytes: call.offset..u64::MAX, kind: ChangeKind::Resize };
        self.change(volume, call, change, false, resize)
    }

    fn change<T>(
        &self,
        volume: &Volume,
        call: &Call,
        change: Change,
        is_write: bool,
        apply: impl FnOnce() -> fs::Result<T>,
    ) -> Result<T> {
        let operation = match change.kind {
            ChangeKind::Write => Operation::Write,
            ChangeKind::Allocate => Operation::Fallocate,
            ChangeKind::Resize => Operation::Truncate,
        };
        let report = |error| self.report(volume, call, operation, change.bytes.clone(), error);
        let apply = || apply().map_err(report);
        match &self.power {
            Some(power) => power.change(volume, call, &change, is_write, apply),
            None => apply(),
        }
    }

    pub(crate) fn sync(&self, volume: &Volume, call: &Call, is_data_only: bool) -> Result<()> {
        let admitted = self.admit(volume, call, &Action::new(Operation::Sync));
        if let (Err(Error::Injected { drops_data: true, .. }), Some(power)) =
            (&admitted, &self.power)
        {
            power.drop_data(volume, call.inode)?;
        }
        admitted?;
        let commit =
            || Ok(if is_data_only { volume.commit_data() } else { volume.commit_contents() }?);
        self.power.as_ref().map_or_else(commit, |power| power.sync(volume, call, commit))
    }

    /// To be called before the last commit of a writable volume. All that was written counts as
    /// synced, and what failed syncs have dropped is taken back.
    pub(crate) fn finish_writing(&self, volume: &Volume) -> Result<()> {
        self.power.as_ref().map_or(Ok(()), |power| power.finish_writing(volume))
    }

    /// Logs and counts a failure that the medium or the host has caused.
    pub(crate) fn log(&self, volume: &Volume, call: &Call, error: &fs::Error) {
        if error.is_unreadable() {
            self.unreadable_blocks_met.fetch_add(1, Ordering::Relaxed);
        }
        if error.is_fault() {
            log::error!("{}: {error}", call.describe(volume));
        }
    }

    /// Logs a call on `bytes` at the block that made it fail.
    fn report(
        &self,
        volume: &Volume,
        call: &Call,
        operation: Operation,
        bytes: Range<u64>,
        error: fs::Error,
    ) -> Error {
        /// As many as a request can read.
        const MOST_BLOCKS: usize = 257;
        let is_bad = |&offset: &u64| volume.read(call.inode, offset, 1, &mut Vec::new()).is_err();
        let offsets = blocks_touching(bytes).map(|block| call.offset.max(block * BLOCK));
        let bad = error.is_unreadable().then(|| offsets.take(MOST_BLOCKS).find(is_bad)).flatten();
        let call = Call { offset: bad.unwrap_or(call.offset), ..*call };
        let is_repeated = error.is_unreadable() && {
            let piece = Piece::new(&call, operation, None);
            self.rules.lock().is_repeated_failure(piece)
        };
        if !is_repeated {
            self.log(volume, &call, &error);
        }
        Error::Logged(error)
    }
}

/// A read touches nothing past the end of the file.
fn reading(volume: &Volume, call: &Call, end: u64) -> Result<Action> {
    let length = end.min(volume.size_of(call.inode)?).saturating_sub(call.offset);
    Ok(Action::on_bytes(Operation::Read, call.offset, length))
}
