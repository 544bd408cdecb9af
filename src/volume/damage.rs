//! What is wrong with a volume's contents, in words, and how a repair sets it right.

use std::ops::Range;

use super::Disk;
use crate::device::bytes::BLOCK;
use crate::device::{Device, Error, Purpose, Scan};
use crate::fs::{self, Findings, Loss, Problem, Result};

pub(super) struct Damage {
    pub(super) problems: Vec<String>,
    pub(super) files: Vec<String>,
    /// What a repair has reported before.
    pub(super) losses: Vec<Loss>,
}

impl Damage {
    pub(super) fn of(device: &Device, scan: &Scan) -> Result<Self> {
        let mut damage = match device.purpose() {
            Purpose::Filesystem => fs::check(device, &scan.unreadable)?.into(),
            Purpose::Disk => Self::of_disk(device, &scan.failing_runs(), scan.written_off),
        };
        if let copies @ 1.. = scan.bad_table_copies {
            damage.problems.insert(0, format!("damaged spare copies in the block map: {copies}"));
        }
        Ok(damage)
    }

    /// Gives what is left. After a failure the device may hold half a step, and must be dropped.
    pub(super) fn repair(device: &Device, scan: &Scan) -> Result<Self> {
        let left = match device.purpose() {
            Purpose::Filesystem => fs::repair(device, &scan.unreadable)?.into(),
            Purpose::Disk => {
                let failing = scan.failing_runs();
                failing.iter().try_for_each(|run| device.write_off(run.clone()))?;
                let blocks: u64 = failing.iter().map(|run| run.end - run.start).sum();
                Self::of_disk(device, &[], scan.written_off + blocks)
            }
        };
        device.close()?;
        if device.has_unsaved_repairs() {
            return Err(Error::NoSpare.into());
        }
        Ok(left)
    }

    fn of_disk(device: &Device, unreadable: &[Range<u64>], written_off: u64) -> Self {
        let byte = |block: u64| device.size_bytes().min(block * BLOCK);
        let problem = |run: &Range<u64>| {
            let (start, end) = (byte(run.start), byte(run.end));
            format!("{}: bytes {start} to {} are unreadable", Disk::NAME, end - 1)
        };
        let loss = Loss { path: Disk::NAME.into(), lost_bytes: byte(written_off) };
        Self {
            problems: unreadable.iter().map(problem).collect(),
            files: unreadable.first().map(|_| Disk::NAME.into()).into_iter().collect(),
            losses: (written_off > 0).then_some(loss).into_iter().collect(),
        }
    }
}

impl From<Findings> for Damage {
    fn from(findings: Findings) -> Self {
        let line = |Problem { path, description }| match path {
            Some(path) => format!("{path}: {description}"),
            None => description,
        };
        let problems = findings.problems.into_iter().map(line).collect();
        Self { problems, files: findings.damaged_files, losses: findings.known_losses }
    }
}
