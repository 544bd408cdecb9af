//! Checks and repairs a whole image, from the header up to the files.

use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use super::Progress;
use super::damage::Damage;
use crate::device::{Device, Scan};
use crate::fs::{Loss, unless_worn_out};
use crate::medium::{Access, Flaws, Medium};

const TOO_WORN: &str = "the medium is too worn to take a repair; copy the data off it";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Status {
    #[default]
    Clean,
    Repaired,
    Damaged,
}

/// The field names are the keys of `check --json`.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Verdict {
    pub(crate) status: Status,
    pub(crate) checked_blocks: u64,
    /// All that was found wrong.
    pub(crate) problems: Vec<String>,
    pub(crate) damaged_files: Vec<String>,
    /// What a repair could not set right.
    pub(crate) unrepaired: Vec<String>,
    /// What is worth knowing, and no new damage.
    pub(crate) notes: Vec<String>,
}

pub(crate) fn check(path: &Path, repair: bool, progress: Progress<'_>) -> Result<Verdict> {
    let medium =
        Medium::open_as_is(path, if repair { Access::ReadWrite } else { Access::ReadOnly })?;
    let flaws = medium.flaws();
    // Nothing is changed in an image whose contents cannot even be found.
    let device = Device::on(medium)?;
    let mut verdict = Verdict::default();
    verdict.judge_structures(flaws, &device);
    if repair {
        device.medium().mend()?;
    }
    let scan = device.scan(&|| Ok(unless_worn_out(device.commit()).map(drop)?), progress)?;
    let mut damage = Damage::of(&device, &scan)?;
    verdict.checked_blocks = scan.checked_blocks;
    verdict.problems.extend(damage.problems);
    verdict.damaged_files = damage.files;

    let repaired = if repair { unless_worn_out(Damage::repair(&device, &scan))? } else { None };
    verdict.note_corrections(&scan, repair, repaired.is_some());
    match repaired {
        Some(left) => (verdict.unrepaired, damage.losses) = (left.problems, left.losses),
        None if repair && !verdict.problems.is_empty() => verdict.unrepaired.push(TOO_WORN.into()),
        None => {}
    }
    verdict.notes.extend(damage.losses.into_iter().map(|Loss { path, lost_bytes }| {
        format!("{path}: {lost_bytes} lost bytes give read errors until they are overwritten")
    }));
    verdict.status = match (verdict.problems.is_empty(), repair && verdict.unrepaired.is_empty()) {
        (true, _) => Status::Clean,
        (false, true) => Status::Repaired,
        (false, false) => Status::Damaged,
    };
    Ok(verdict)
}

impl Verdict {
    fn judge_structures(&mut self, flaws: Flaws, device: &Device) {
        let losses = device.losses();
        let findings = [
            (flaws.header_copy_is_bad, "one copy of the header is damaged"),
            (flaws.floorplan_copy_is_bad, "one copy of the floorplan is damaged"),
            (flaws.bad_map_copies > 0, "one copy of a part of the defect map is damaged"),
            (
                flaws.map_is_incomplete,
                "a part of the defect map is lost; a repair forgets its defects",
            ),
            (
                losses.has_latest_commit_lost,
                "the latest commit is lost; a repair goes back to an earlier one",
            ),
            (
                losses.has_map_part_lost,
                "a part of the block map is lost, and with it the blocks it listed",
            ),
            (losses.has_bad_table_copy, "one copy of a part of the block map is damaged"),
        ];
        self.problems.extend(findings.into_iter().filter(|it| it.0).map(|it| it.1.to_owned()));
        if device.has_degraded_records() {
            self.notes.push("a commit record lacks a copy, which the next mount restores".into());
        }
    }

    fn note_corrections(&mut self, scan: &Scan, repair: bool, is_committed: bool) {
        let remedy = match (repair, is_committed && scan.not_rewritten == 0) {
            (false, _) => "`psmcfs scrub` rewrites them",
            (true, true) => "they were rewritten",
            (true, false) => TOO_WORN,
        };
        if let blocks @ 1.. = scan.corrected_blocks {
            self.notes.push(format!("blocks that needed correction: {blocks}; {remedy}"));
        }
    }
}
