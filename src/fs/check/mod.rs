//! Checking and repairing a filesystem that is not mounted.
//!
//! Both take a [`census`] of what is readable and derive [`fault`]s from it, each with its remedy.
//! A check reports them. A repair applies them a stage at a time, and looks again after each.

mod blocks;
mod census;
mod fault;
mod items;
mod names;
mod rebuild;
mod repair;

use std::collections::BTreeSet;

use serde::Serialize;

#[cfg(test)]
pub(super) use self::repair::Repair;
pub(crate) use self::repair::repair;

use self::census::Census;
use self::fault::Diagnosis;
use super::error::Result;
use super::record::{BLOCK, Place};
use super::runs::length;
use crate::device::Device;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Findings {
    /// Files of every kind, directories included.
    pub(crate) inodes: u64,
    pub(crate) data_blocks: u64,
    pub(crate) metadata_blocks: u64,
    /// All that a repair would change.
    pub(crate) problems: Vec<Problem>,
    /// The sorted paths of the files that have lost contents, attributes or entries.
    pub(crate) damaged_files: Vec<String>,
    /// What an earlier repair has marked as lost. This is no new damage.
    pub(crate) known_losses: Vec<Loss>,
    /// Deletions and truncations that the next mount will finish. This is no damage.
    pub(crate) unfinished_inodes: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Problem {
    pub(crate) path: Option<String>,
    pub(crate) description: String,
}

/// Bytes of a file that give an error until they are overwritten.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Loss {
    pub(crate) path: String,
    pub(crate) lost_bytes: u64,
}

impl Findings {
    #[cfg(test)]
    pub(crate) fn is_clean(&self) -> bool {
        self.problems.is_empty()
    }

    fn new(census: &Census<'_>) -> Self {
        let diagnosis = Diagnosis::new(census);
        let paths = diagnosis.paths();
        let mut findings = Self {
            data_blocks: census.data.blocks(),
            metadata_blocks: census.metadata.blocks(),
            ..Self::default()
        };
        let mut damaged_files = BTreeSet::new();
        for fault in &diagnosis.faults {
            let path = fault.inode.map(|number| paths.of(number));
            damaged_files.extend(path.clone().filter(|_| fault.is_loss));
            findings.problems.push(Problem { path, description: fault.description.clone() });
        }
        findings.damaged_files.extend(damaged_files);
        for (&number, file) in &diagnosis.files {
            let Some(inode) = file.inode else { continue };
            findings.inodes += 1;
            findings.unfinished_inodes += u64::from(inode.is_unfinished());
            let offset = |block: u64| (block * BLOCK).min(inode.size_bytes);
            let lost_bytes = file
                .extents()
                .filter(|extent| extent.place == Place::Lost)
                .map(|extent| length(&(offset(extent.blocks.start)..offset(extent.blocks.end))))
                .fold(0, u64::saturating_add);
            if lost_bytes > 0 {
                findings.known_losses.push(Loss { path: paths.of(number), lost_bytes });
            }
        }
        findings
    }
}

/// Reads every block and verifies every structure, and changes nothing. `progress` is told the
/// data blocks read so far and their total.
pub(crate) fn check(device: &Device, progress: impl FnMut(u64, u64)) -> Result<Findings> {
    let unreadable = census::unreadable_data(device, progress)?;
    Ok(Findings::new(&Census::take(device, &unreadable)?))
}
