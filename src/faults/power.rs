//! A power supply that can be cut, at once or at a later write or sync.

use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, MutexGuard};
use serde::{Deserialize, Serialize};

use super::call::Call;
use super::error::{Error, Result};
use super::unsynced::{Change, Unsynced};
use crate::fs::InodeNumber;
use crate::volume::Volume;

/// What survives of the data that is not synced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Keep {
    None,
    Some,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Cut {
    pub(crate) keep: Keep,
    pub(crate) seed: u64,
}

pub(super) struct Power {
    /// Held over every change and sync, so that a cut falls between two of them.
    state: Mutex<State>,
    is_cut: AtomicBool,
    /// Whether a cut has been set for a later call.
    is_counting: AtomicBool,
}

struct State {
    unsynced: Unsynced,
    /// With the writes and syncs still to come, counting the one that it falls on.
    scheduled: Option<(Cut, u64)>,
    /// Why the cut could not do all that it should.
    failure: Option<String>,
}

impl State {
    fn check_cut(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), |cause| Err(Error::IncompleteCut(cause)))
    }
}

impl Power {
    pub(super) fn new(limit_bytes: u64) -> Self {
        let state = Mutex::new(State {
            unsynced: Unsynced::new(limit_bytes),
            scheduled: None,
            failure: None,
        });
        Self { state, is_cut: AtomicBool::new(false), is_counting: AtomicBool::new(false) }
    }

    pub(super) fn is_counting(&self) -> bool {
        self.is_counting.load(Ordering::Relaxed)
    }

    pub(super) fn is_cut(&self) -> bool {
        self.is_cut.load(Ordering::SeqCst)
    }

    fn lock(&self) -> Result<MutexGuard<'_, State>> {
        Some(self.state.lock()).filter(|_| !self.is_cut()).ok_or(Error::PowerCut)
    }

    pub(super) fn schedule(&self, volume: &Volume, cut: Cut, after: u64) -> Result<()> {
        let mut state = self.lock()?;
        state.scheduled = Some((cut, after));
        if after > 0 {
            self.is_counting.store(true, Ordering::Relaxed);
            return Ok(());
        }
        log::warn!("the power is cut");
        self.cut(&mut state, volume, cut)
    }

    fn cut(&self, state: &mut State, volume: &Volume, cut: Cut) -> Result<()> {
        self.is_cut.store(true, Ordering::SeqCst);
        let lost = state.unsynced.lose(volume, (cut.keep == Keep::Some).then_some(cut.seed));
        state.failure = lost.and(volume.commit_contents()).err().map(|error| error.to_string());
        state.check_cut().inspect_err(|error| log::error!("{error}"))
    }

    pub(super) fn check_cut(&self) -> Result<()> {
        self.state.lock().check_cut()
    }

    /// Counts a write or a sync, and fails it if the cut falls on it.
    fn count(&self, state: &mut State, volume: &Volume, call: &Call) -> Result<()> {
        let Some((cut, left)) = &mut state.scheduled else { return Ok(()) };
        *left -= 1;
        if *left > 0 {
            return Ok(());
        }
        log::warn!("the power is cut at a {}", call.describe(volume));
        let cut = *cut;
        // The log has a failure, and the unmount reports it.
        let _ = self.cut(state, volume, cut);
        Err(Error::PowerCut)
    }

    pub(super) fn change<T>(
        &self,
        volume: &Volume,
        call: &Call,
        change: &Change,
        is_write: bool,
        apply: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let mut state = self.lock()?;
        if is_write {
            self.count(&mut state, volume, call)?;
        }
        state.unsynced.around(volume, call.inode, change, apply).inspect_err(|error| {
            if matches!(error, Error::TooMuchUnsynced(_)) {
                log::error!("{}: {error}", call.describe(volume));
            }
        })
    }

    pub(super) fn sync(
        &self,
        volume: &Volume,
        call: &Call,
        commit: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let mut state = self.lock()?;
        self.count(&mut state, volume, call)?;
        commit().map(|()| state.unsynced.note_synced(volume, call.inode))
    }

    pub(super) fn drop_data(&self, volume: &Volume, inode: InodeNumber) -> Result<()> {
        Ok(self.lock()?.unsynced.drop_data(volume, inode)?)
    }

    pub(super) fn forget_if_deleted(&self, volume: &Volume, inode: InodeNumber) {
        if matches!(volume.size_of(inode), Err(crate::fs::Error::NotFound)) {
            self.state.lock().unsynced.forget(volume, inode);
        }
    }

    pub(super) fn finish_writing(&self, volume: &Volume) -> Result<()> {
        Ok(self.state.lock().unsynced.lose_dropped(volume)?)
    }
}
