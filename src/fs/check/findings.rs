//! What a check or a repair reports.

use std::collections::BTreeSet;

use super::census::Census;
use super::diagnosis::Diagnosis;
use crate::fs::numbers::FileBlock;
use crate::fs::record::Place;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Findings {
    /// All that a repair would change.
    pub(crate) problems: Vec<Problem>,
    /// The sorted paths of the files that have lost contents, attributes or entries.
    pub(crate) damaged_files: Vec<String>,
    /// What an earlier repair has marked as lost. This is no new damage.
    pub(crate) known_losses: Vec<Loss>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Problem {
    pub(crate) path: Option<String>,
    pub(crate) description: String,
}

/// Bytes of a file that give an error until they are overwritten.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Loss {
    pub(crate) path: String,
    pub(crate) lost_bytes: u64,
}

impl Findings {
    pub(super) fn new(census: &Census<'_>) -> Self {
        let diagnosis = Diagnosis::new(census);
        let paths = diagnosis.paths();
        let mut findings = Self::default();
        let mut damaged_files = BTreeSet::new();
        for fault in &diagnosis.faults {
            let path = fault.inode.map(|number| paths.of(number));
            damaged_files.extend(path.clone().filter(|_| fault.is_loss));
            findings.problems.push(Problem { path, description: fault.description.clone() });
        }
        findings.damaged_files.extend(damaged_files);
        for (&number, file) in &diagnosis.files {
            let Some(inode) = file.inode else { continue };
            let offset = |block: FileBlock| block.offset().min(inode.size_bytes);
            let lost_bytes = file
                .extents()
                .filter(|extent| extent.place == Place::Lost)
                .map(|extent| offset(extent.blocks.end) - offset(extent.blocks.start))
                .fold(0, u64::saturating_add);
            if lost_bytes > 0 {
                findings.known_losses.push(Loss { path: paths.of(number), lost_bytes });
            }
        }
        findings
    }
}
