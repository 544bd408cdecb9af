//! Damage done to the medium on purpose: new defects and drift, everywhere or at one block.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::{Progress, Volume};
use crate::cell::drift::DriftModel;
use crate::defects::{DefectMap, DefectRun};
use crate::device::bytes::BLOCK;
use crate::device::{Content, LogicalBlock};
use crate::medium::PhysicalBlock;

/// A commit waits for the drifting of at most this many blocks.
const DRIFTED_AT_ONCE: usize = 512;

/// A byte of a file, which stands for the block that holds it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FileOffset {
    /// From the volume's root.
    pub(crate) path: OsString,
    pub(crate) offset: u64,
}

/// The field names are the keys of `drift --json`.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Drifted {
    pub(crate) moved_cells: u64,
    pub(crate) changed_blocks: u64,
}

impl Volume {
    pub(super) fn block_at(
        &self,
        &FileOffset { ref path, offset }: &FileOffset,
    ) -> Result<LogicalBlock> {
        let (path, size_bytes) = (Path::new(path), self.device().size_bytes());
        // Metadata has no cells until it is committed, and moves with each change.
        self.commit_or_log();
        match self {
            Self::Files(files) => {
                files.locate(path, offset).with_context(|| path.display().to_string())
            }
            Self::Disk(_) if offset < size_bytes => Ok(LogicalBlock(offset / BLOCK)),
            Self::Disk(_) => bail!("the offset is past the end of {size_bytes} bytes"),
        }
    }

    pub(super) fn place_of(&self, block: LogicalBlock) -> Result<PhysicalBlock> {
        let place = self.device().locate(block);
        place.context("no cells hold that block: it was never written, or is discarded or lost")
    }

    /// With a file offset, the map's cells count from the start of that block, and end with it.
    pub(super) fn add_defects(
        &self,
        map: &DefectMap,
        at: Option<&FileOffset>,
        progress: Progress<'_>,
    ) -> Result<()> {
        let block = at.map(|offset| self.block_at(offset)).transpose()?;
        let aim = || block.map_or_else(|| Ok(map.clone()), |block| self.moved_onto(block, map));
        self.damage(|| self.device().record_defects(aim))?;
        self.device().medium().clamp_cells(progress)
    }

    fn moved_onto(&self, block: LogicalBlock, map: &DefectMap) -> Result<DefectMap> {
        let (place, floorplan) = (self.place_of(block)?, self.device().medium().floorplan());
        let (start, mut runs, mut defects) =
            (floorplan.span(place.0).start, Vec::new(), Vec::new());
        for piece in floorplan.pieces(place.0) {
            map.defects_in(piece.start - start, (piece.end - piece.start) as u32, &mut defects);
            runs.extend(defects.iter().map(|it| DefectRun {
                first: piece.start + u64::from(it.cell),
                count: 1,
                range: it.range,
            }));
        }
        Ok(DefectMap::listed(map.levels(), runs, None)?)
    }

    pub(super) fn drift(
        &self,
        drift: &DriftModel,
        seed: u64,
        at: Option<&FileOffset>,
        progress: Progress<'_>,
    ) -> Result<Drifted> {
        drift.check_levels(self.device().medium().levels())?;
        let block = at.map(|offset| self.block_at(offset)).transpose()?;
        let (device, mut drifted) = (self.device(), Drifted::default());
        let mut drift_one = |place: PhysicalBlock| {
            let moved_cells = device.medium().drift(place, drift, seed)?;
            drifted.moved_cells += moved_cells;
            drifted.changed_blocks += u64::from(moved_cells > 0);
            anyhow::Ok(())
        };
        self.damage(|| {
            if let Some(block) = block {
                return device.damage(|| drift_one(self.place_of(block)?));
            }
            let places = Vec::from_iter(self.programmed_blocks()?);
            for (index, step) in places.chunks(DRIFTED_AT_ONCE).enumerate() {
                progress((index * DRIFTED_AT_ONCE) as u64, places.len() as u64)?;
                device.damage(|| step.iter().copied().try_for_each(&mut drift_one))?;
            }
            Ok(())
        })?;
        Ok(drifted)
    }

    /// A crash can lose the latest wear counts, so the block map is asked too.
    fn programmed_blocks(&self) -> Result<BTreeSet<PhysicalBlock>> {
        let device = self.device();
        let stored =
            [Content::Data, Content::Metadata].into_iter().flat_map(|it| device.runs_holding(it));
        let mut places: BTreeSet<_> =
            stored.flatten().filter_map(|it| device.locate(LogicalBlock(it))).collect();
        device.medium().for_each_worn(|place, _| _ = places.insert(place))?;
        Ok(places)
    }

    /// Lets `inject` change the medium's cells or defects, and sees to it that reads meet the damage
    /// at once, and that what reads then still reads after a remount.
    fn damage(&self, inject: impl FnOnce() -> Result<()>) -> Result<()> {
        let device = self.device();
        // What was written before must be in the cells, where the damage can reach it. Anchored
        // records cannot be lost unnoticed.
        device.renew_records();
        self.commit_or_log();
        let outcome = inject();
        let mended = device.mend_tables(&|| self.commit());
        let committed = match self {
            Self::Files(files) => files.drop_caches().map_err(anyhow::Error::from),
            Self::Disk(_) => self.commit(),
        };
        // The damage is done, even if it leaves no block that takes a commit.
        if let Err(error) = mended.and(committed) {
            log::warn!("cannot commit after the damage: {error:#}");
        }
        outcome
    }
}
