//! What a command can ask of a volume, as data that can also travel to a running mount.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::inject::{Drifted, FileOffset};
use super::report::ReportData;
use super::{Info, Progress, Scrub, Volume};
use crate::base::signature::MAGIC;
use crate::cell::Levels;
use crate::cell::drift::DriftModel;
use crate::defects::DefectMap;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Geometry,
    Info,
    Report,
    /// What is at a path from the volume's root.
    Examine(OsString),
    Locate(FileOffset),
    Scrub,
    AddDefects {
        /// A [`DefectMap`] as bytes.
        map: Vec<u8>,
        at: Option<FileOffset>,
    },
    Drift {
        drift: DriftModel,
        seed: u64,
        at: Option<FileOffset>,
    },
}

impl Request {
    pub(crate) fn damages(&self) -> bool {
        matches!(self, Self::AddDefects { .. } | Self::Drift { .. })
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Examined {
    Image,
    Other,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Response {
    Geometry(Geometry),
    Info(Box<Info>),
    Report(Box<ReportData>),
    Examined(Option<Examined>),
    Location(Location),
    Drifted(Drifted),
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
    /// Up to the block's last cell.
    pub(crate) cell_count: u64,
    /// Those of them that are dead, and belong to no block.
    pub(crate) skipped_cells: u64,
    pub(crate) physical_block: u64,
    pub(crate) logical_block: u64,
}

impl Volume {
    pub(crate) fn serve(&self, request: &Request, progress: Progress<'_>) -> Result<Response> {
        let medium = self.device().medium();
        // Figures and scrubs are to cover all that has been written.
        if let Self::Files(files) = self
            && let Err(error) = files.empty_buffer()
        {
            log::error!("cannot store the data that is buffered: {error}");
        }
        Ok(match request {
            Request::Geometry => Response::Geometry(Geometry {
                levels: medium.levels(),
                cells: medium.cells(),
                holds_files: matches!(self, Self::Files(_)),
            }),
            Request::Info => Response::Info(Box::new(self.info()?)),
            Request::Report => Response::Report(Box::new(self.report_data(progress)?)),
            Request::Examine(path) => Response::Examined(self.examine(Path::new(path))),
            Request::Locate(at) => Response::Location(self.locate(at)?),
            Request::Scrub => Response::Scrub(self.scrub(progress)?),
            Request::AddDefects { map, at } => {
                let map = DefectMap::from_bytes(map).context("that is no defect map")?;
                self.add_defects(&map, at.as_ref(), progress).map(|()| Response::Done)?
            }
            Request::Drift { drift, seed, at } => {
                Response::Drifted(self.drift(drift, *seed, at.as_ref(), progress)?)
            }
        })
    }

    fn locate(&self, at: &FileOffset) -> Result<Location> {
        let block = self.block_at(at)?;
        let (place, floorplan) = (self.place_of(block)?, self.device().medium().floorplan());
        let span = floorplan.span(place.0);
        Ok(Location {
            first_cell: span.start,
            cell_count: span.end - span.start,
            skipped_cells: span.end - span.start - u64::from(floorplan.site(place.0).cells),
            physical_block: place.0,
            logical_block: block.0,
        })
    }

    fn examine(&self, path: &Path) -> Option<Examined> {
        let (inode, mut buffer) = (self.inode_at(path).ok()?, Vec::new());
        let is_image =
            self.read(inode, 0, MAGIC.len(), &mut buffer).is_ok_and(|start| start == MAGIC);
        Some(if is_image { Examined::Image } else { Examined::Other })
    }

    pub(crate) fn commit_or_log(&self) {
        if let Err(error) = self.commit() {
            log::error!("cannot commit: {error:#}");
        }
    }
}
