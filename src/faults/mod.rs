//! Faults on demand: the layer through which a mount reads, writes and syncs files.
//!
//! [`rule`]s make calls fail or return flipped bits, and with a [`power`] supply that can be cut,
//! what is [`unsynced`] can be taken back. It knows byte ranges of files, and nothing of FUSE or of
//! codes. With no rule and no power supply, a call goes straight to the volume.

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

pub(crate) use self::call::{Call, Route};
pub(crate) use self::error::{Error, Result};
pub(crate) use self::power::{Cut, Keep};
pub(crate) use self::process::Process;
pub(crate) use self::rule::{Fault, FaultKind, Listing, MOST_BITS};

use self::call::Transfer;
use self::power::Power;
use self::rules::Rules;
use self::unsynced::Change;
use crate::code::block::BLOCK_BYTES;
use crate::device::bytes::{BLOCK, blocks_touching};
use crate::fs::{self, Allocation, InodeNumber, Origin};
use crate::volume::Volume;

/// The memory in which a volatile mount keeps what unsynced writes have replaced.
pub(crate) const UNSYNCED_LIMIT_BYTES: u64 = 256 << 20;

#[derive(Default)]
pub(crate) struct Faults {
    rules: Mutex<Rules>,
    /// Whether a call has to ask `rules` at all.
    is_watching: AtomicBool,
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
    /// With a power supply that can be cut.
    pub(crate) fn volatile(limit_bytes: u64) -> Self {
        Self { power: Some(Power::new(limit_bytes)), ..Self::default() }
    }

    /// Sets a fault on a file, or on all below a directory, and gives its id.
    pub(crate) fn add(&self, top: InodeNumber, fault: Fault) -> u64 {
        self.is_watching.store(true, Ordering::Relaxed);
        self.rules.lock().add(top, fault)
    }

    pub(crate) fn list(&self) -> Vec<Listing> {
        self.rules.lock().list()
    }

    /// Ends one fault or all, and tells what they were set on.
    pub(crate) fn clear(&self, id: Option<u64>) -> Vec<InodeNumber> {
        self.rules.lock().clear(id)
    }

    /// To be called when no page of the file is cached any more.
    pub(crate) fn note_uncached(&self, inode: InodeNumber) {
        if self.is_watching() {
            self.rules.lock().cached_flips.forget(inode, 0..u64::MAX);
        }
    }

    /// To be called when the last reference to a file has gone.
    pub(crate) fn note_forgotten(&self, volume: &Volume, inode: InodeNumber) {
        self.note_uncached(inode);
        self.power.iter().for_each(|power| power.forget_if_deleted(volume, inode));
    }

    fn is_watching(&self) -> bool {
        self.is_watching.load(Ordering::Relaxed)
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
        self.is_watching.fetch_or(after > 0, Ordering::Relaxed);
        self.power.as_ref().ok_or(Error::NotVolatile)?.schedule(volume, cut, after)
    }

    /// Fails if a cut has left data that it should have taken back.
    pub(crate) fn check_cut(&self) -> Result<()> {
        self.power.as_ref().map_or(Ok(()), Power::check_cut)
    }

    pub(crate) fn is_power_cut(&self) -> bool {
        self.power.as_ref().is_some_and(Power::is_cut)
    }

    /// Lets the rules judge a call, and tells whether the request only continues an earlier one.
    fn admit(
        &self,
        volume: &Volume,
        call: &Call,
        transfer: Transfer,
        bytes: Range<u64>,
    ) -> Result<bool> {
        if self.is_watching() {
            self.rules.lock().admit(volume, call, transfer, bytes)
        } else {
            Ok(false)
        }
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
            // A read at the end of the file touches nothing.
            self.admit(
                volume,
                call,
                Transfer::Read,
                call.offset..end.min(volume.size_of(call.inode)?),
            )?;
        }
        match volume.read(call.inode, call.offset, length, buffer) {
            Ok(data) => {
                if self.is_watching() {
                    self.rules.lock().corrupt(volume, call, data);
                }
                Ok(data)
            }
            // The kernel asks again, page by page, for what a program really needs.
            Err(_) if call.route == Route::Pages && length > BLOCK_BYTES => Err(Error::Declined),
            Err(error) => Err(self.report(volume, call, call.offset..end, error)),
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
        let is_continued = self.admit(volume, call, Transfer::Write, bytes.clone())?;
        let restored = (self.is_watching() && origin != Origin::Call)
            .then(|| self.rules.lock().cached_flips.undo(call.inode, call.offset, data))
            .flatten();
        let data = restored.as_deref().unwrap_or(data);
        let change = Change { bytes: bytes.clone(), erases: false };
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
        let bytes = call.offset..call.offset.saturating_add(if erases { length } else { 0 });
        if erases {
            self.admit(volume, call, Transfer::Erase, bytes.clone())?;
        }
        self.change(volume, call, Change { bytes, erases }, erases, || {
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
        self.change(
            volume,
            call,
            Change { bytes: call.offset..u64::MAX, erases: true },
            false,
            resize,
        )
    }

    fn change<T>(
        &self,
        volume: &Volume,
        call: &Call,
        change: Change,
        is_write: bool,
        apply: impl FnOnce() -> fs::Result<T>,
    ) -> Result<T> {
        let bytes = change.bytes.clone();
        let apply = || apply().map_err(|error| self.report(volume, call, bytes, error));
        match &self.power {
            Some(power) => power.change(volume, call, &change, is_write, apply),
            None => apply(),
        }
    }

    pub(crate) fn sync(&self, volume: &Volume, call: &Call, is_data_only: bool) -> Result<()> {
        self.admit(volume, call, Transfer::Sync, 0..u64::MAX)?;
        let commit =
            || Ok(if is_data_only { volume.commit_data() } else { volume.commit_contents() }?);
        self.power.as_ref().map_or_else(commit, |power| power.sync(volume, call, commit))
    }

    /// To be called when all that was written is to count as synced.
    pub(crate) fn note_all_synced(&self, volume: &Volume) {
        self.power.iter().for_each(|power| power.forget_all(volume));
    }

    /// Logs and counts a failure that the medium or the host has caused.
    pub(crate) fn log(&self, volume: &Volume, call: &Call, error: &fs::Error) {
        if error.is_unreadable() {
            if self.rules.lock().is_repeated_failure(call) {
                return;
            }
            self.unreadable_blocks_met.fetch_add(1, Ordering::Relaxed);
        }
        if error.is_fault() {
            log::error!("{}: {error}", call.describe(volume));
        }
    }

    /// Logs a call on `bytes` at the block that made it fail.
    fn report(&self, volume: &Volume, call: &Call, bytes: Range<u64>, error: fs::Error) -> Error {
        /// As many as a request can read.
        const MOST_BLOCKS: usize = 257;
        let is_bad = |&offset: &u64| volume.read(call.inode, offset, 1, &mut Vec::new()).is_err();
        let offsets = blocks_touching(bytes).map(|block| call.offset.max(block * BLOCK));
        let bad = error.is_unreadable().then(|| offsets.take(MOST_BLOCKS).find(is_bad)).flatten();
        self.log(volume, &Call { offset: bad.unwrap_or(call.offset), ..*call }, &error);
        Error::Logged(error)
    }
}
