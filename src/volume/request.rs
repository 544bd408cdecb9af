//! What a command can ask of a volume, as data that can also travel to a running mount.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::report::ReportData;
use super::{Info, Scrub, Volume};
use crate::cell::Levels;
use crate::defects::DefectMap;
use crate::device::bytes::BLOCK;
use crate::device::{self, LogicalBlock};

/// Is told the steps done and their total. Failing ends the work.
pub(crate) type Progress<'a> = &'a mut dyn FnMut(u64, u64) -> Result<()>;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Geometry,
    Info,
    Report,
    Locate {
        path: OsString,
        offset: u64,
    },
    Scrub,
    /// A [`DefectMap`] as bytes.
    AddDefects(Vec<u8>),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Response {
    Geometry(Geometry),
    Info(Box<Info>),
    Report(Box<ReportData>),
    Location(Location),
    Scrub(Scrub),
    Done,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Geometry {
    pub(crate) levels: Levels,
    pub(crate) cells: u64,
    pub(crate) holds_files: bool,
}

/// The field names are the keys of `locate --json`.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Location {
    pub(crate) first_cell: u64,
    pub(crate) cell_count: u64,
    pub(crate) physical_block: u64,
    pub(crate) logical_block: u64,
}

impl Volume {
    pub(crate) fn serve(&self, request: &Request, progress: Progress<'_>) -> Result<Response> {
        let medium = self.device().medium();
        Ok(match request {
            Request::Geometry => Response::Geometry(Geometry {
                levels: medium.levels(),
                cells: medium.cells(),
                holds_files: matches!(self, Self::Files(_)),
            }),
            Request::Info => Response::Info(Box::new(self.info()?)),
            Request::Report => Response::Report(Box::new(self.report_data(progress)?)),
            Request::Locate { path, offset } => {
                Response::Location(self.locate(Path::new(path), *offset)?)
            }
            Request::Scrub => Response::Scrub(self.scrub(progress)?),
            Request::AddDefects(bytes) => {
                self.add_defects(&DefectMap::from_bytes(bytes).context("that is no defect map")?)?;
                Response::Done
            }
        })
    }

    fn locate(&self, path: &Path, offset: u64) -> Result<Location> {
        let device = self.device();
        // Metadata has no cells until it is committed, and moves with each change.
        self.commit_or_log();
        let block = match self {
            Self::Files(files) => {
                files.locate(path, offset).with_context(|| path.display().to_string())?
            }
            Self::Disk(_) if offset < device.size_bytes() => LogicalBlock(offset / BLOCK),
            Self::Disk(_) => bail!("the offset is past the end of {} bytes", device.size_bytes()),
        };
        let place = (device.locate(block))
            .context("no cells hold that block: it was never written, or is discarded or lost")?;
        let cell_count = u64::from(device.medium().cells_per_block());
        let first_cell = place.0 * cell_count;
        Ok(Location { first_cell, cell_count, physical_block: place.0, logical_block: block.0 })
    }

    fn add_defects(&self, map: &DefectMap) -> Result<()> {
        self.damage(|| Ok(self.device().medium().add_defects(map)?))
    }

    /// Lets `harm` change the medium's cells or defects, and sees to it that reads meet the damage
    /// at once, and that what reads then still reads after a remount.
    pub(super) fn damage<T>(&self, harm: impl FnOnce() -> device::Result<T>) -> Result<T> {
        let device = self.device();
        // What was written before must be in the cells, where the damage can reach it. Anchored
        // records cannot be lost unnoticed.
        device.renew_records();
        self.commit_or_log();
        let outcome = device.damage(harm);
        let mended = device.mend_tables(&|| self.commit());
        let committed = match self {
            Self::Files(files) => files.drop_caches().map_err(anyhow::Error::from),
            Self::Disk(_) => self.commit(),
        };
        // The damage is done, even if it leaves no block that takes a commit.
        if let Err(error) = mended.and(committed) {
            log::warn!("cannot commit after the damage: {error:#}");
        }
        Ok(outcome?)
    }

    pub(crate) fn commit_or_log(&self) {
        if let Err(error) = self.commit() {
            log::error!("cannot commit: {error:#}");
        }
    }
}
