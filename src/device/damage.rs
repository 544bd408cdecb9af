//! Damage that is done to the medium on purpose, under a device that goes on working.
//!
//! Invariant: no commit is made between a step of damage and the commit log's hearing of it. Commits
//! wait for one step at most, and no step grows with the data that is stored.

use std::sync::atomic::Ordering::Relaxed;

use super::Device;
use super::error::{Error, Result};
use crate::defects::DefectMap;

impl Device {
    /// Breaks cells under the stored data; the next read meets the damage. If that hits the block
    /// map, it is stored anew at once, which commits.
    pub fn add_defects(&self, map: &DefectMap) -> Result<()> {
        self.record_defects(|| Result::Ok(map.clone()))?;
        self.mend_tables(&|| self.commit())?;
        if self.committer.lock().log.has_decayed(&self.store)? {
            self.commit()?;
        }
        self.medium().clamp_cells(&mut |_, _| Ok(()))
    }

    /// Gives the medium the defects of the map that `aim` makes while no place can be reused. Reads
    /// meet them at once. [`Self::mend_tables`], a commit and the medium's `clamp_cells` are to follow.
    pub(crate) fn record_defects<E: From<Error>>(
        &self,
        aim: impl FnOnce() -> std::result::Result<DefectMap, E>,
    ) -> std::result::Result<(), E> {
        self.check_writable()?;
        let addition = self.medium().begin_addition().map_err(Error::from)?;
        self.damage(|| {
            let recorded = addition.record(&aim()?);
            self.allocator.forget_trials();
            Ok(recorded.map_err(Error::from)?)
        })
    }

    /// One short step that changes the medium's cells. [`Self::mend_tables`] and a commit are to
    /// follow the last, even if it fails: it may have got halfway.
    pub(crate) fn damage<T, E: From<Error>>(
        &self,
        inject: impl FnOnce() -> std::result::Result<T, E>,
    ) -> std::result::Result<T, E> {
        self.check_writable()?;
        let mut committer = self.committer.lock();
        let outcome = inject();
        let is_cut_off = committer.log.note_damage(&self.store);
        let has_place = committer.log.has_place(&self.store);
        if self.can_commit.swap(has_place, Relaxed) && is_cut_off && !has_place {
            log::warn!("the commit record is damaged, and no good block is left to mend it");
        }
        outcome
    }
}
