//! Checks and repairs a whole image, from the header up to the files.

use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use super::Progress;
use crate::device::bytes::BLOCK;
use crate::device::{Device, LogicalBlock, Purpose, Scan};
use crate::fs;
use crate::medium::{Access, Flaws, Medium};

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
    let scan = device.scan(&|| anyhow::Ok(device.commit()?), progress)?;
    verdict.judge_scan(&scan, repair);
    match device.purpose() {
        Purpose::Filesystem => verdict.check_files(&device, &scan, repair)?,
        Purpose::Disk => verdict.check_disk(&device, &scan, repair)?,
    }
    device.close()?;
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
        if device.has_thin_records() {
            self.notes.push("a commit record lacks a copy, which the next mount restores".into());
        }
    }

    fn judge_scan(&mut self, scan: &Scan, repair: bool) {
        self.checked_blocks = scan.checked_blocks;
        if scan.bad_table_copies > 0 {
            let copies = scan.bad_table_copies;
            self.problems.push(format!("damaged spare copies in the block map: {copies}"));
        }
        if scan.corrected_blocks > 0 {
            let remedy = match (repair, scan.not_rewritten) {
                (false, _) => "`psmcfs scrub` rewrites them",
                (true, 0) => "they were rewritten",
                (true, _) => "the medium is too worn to rewrite them all; copy the data off it",
            };
            self.notes.push(format!(
                "blocks that needed correction: {}; {remedy}",
                scan.corrected_blocks
            ));
        }
    }

    fn check_files(&mut self, device: &Device, scan: &Scan, repair: bool) -> Result<()> {
        let (before, after) = if repair {
            fs::repair(device, &scan.unreadable).map(|(before, after)| (before, Some(after)))?
        } else {
            (fs::check(device, &scan.unreadable)?, None)
        };
        let describe = |findings: &fs::Findings| -> Vec<String> {
            let line = |path: &Option<String>, description: &str| match path {
                Some(path) => format!("{path}: {description}"),
                None => description.to_owned(),
            };
            findings.problems.iter().map(|it| line(&it.path, &it.description)).collect()
        };
        self.problems.extend(describe(&before));
        self.unrepaired.extend(after.iter().flat_map(describe));
        for loss in &after.as_ref().unwrap_or(&before).known_losses {
            self.note_loss(&loss.path, loss.lost_bytes);
        }
        self.damaged_files = before.damaged_files;
        Ok(())
    }

    fn check_disk(&mut self, device: &Device, scan: &Scan, repair: bool) -> Result<()> {
        let byte = |block: u64| device.size_bytes().min(block * BLOCK);
        for run in scan.unreadable.chunk_by(|one, next| one.0 + 1 == next.0) {
            let (start, end) = (byte(run[0].0), byte(run[0].0 + run.len() as u64));
            self.problems.push(format!("disk: bytes {start} to {} are unreadable", end - 1));
        }
        self.damaged_files.extend((!scan.unreadable.is_empty()).then(|| "disk".to_owned()));
        let newly_lost: &[LogicalBlock] = if repair { &scan.unreadable } else { &[] };
        newly_lost.iter().try_for_each(|&block| device.write_off(block))?;
        match scan.written_off + newly_lost.len() as u64 {
            0 => {}
            blocks => self.note_loss("disk", byte(blocks)),
        }
        Ok(())
    }

    fn note_loss(&mut self, path: &str, bytes: u64) {
        self.notes.push(format!(
            "{path}: {bytes} lost bytes give read errors until they are overwritten"
        ));
    }
}
