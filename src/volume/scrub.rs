//! Scrubbing: reads every block, and rewrites those that have begun to decay.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::{Progress, Volume};
use crate::code::block::BLOCK_BYTES;
use crate::device::Content;
use crate::fs::unless_worn_out;

/// The field names are the keys of `scrub --json`.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Scrub {
    pub(crate) checked_blocks: u64,
    pub(crate) corrected_blocks: u64,
    pub(crate) corrected_cells: u64,
    /// Copies of metadata that were restored from the other copy.
    pub(crate) restored_copies: u64,
    /// Corrected blocks for which no spare block was left.
    pub(crate) not_rewritten_blocks: u64,
    /// Blocks whose contents are gone, other than those that a repair has reported.
    pub(crate) unreadable_blocks: u64,
    pub(crate) damaged_files: Vec<String>,
}

impl Volume {
    pub(super) fn scrub(&self, progress: Progress<'_>) -> Result<Scrub> {
        let device = self.device();
        ensure!(!device.is_read_only(), "a read-only mount cannot be scrubbed; unmount it first");
        let mut scan =
            device.refresh(&|| Ok(unless_worn_out(self.commit_contents()).map(drop)?), progress)?;
        let mut scrub = Scrub {
            checked_blocks: scan.checked_blocks,
            corrected_blocks: scan.corrected_blocks,
            corrected_cells: scan.corrected_cells,
            restored_copies: scan.bad_table_copies,
            not_rewritten_blocks: scan.not_rewritten,
            ..Scrub::default()
        };
        if let Self::Files(files) = self {
            scrub.restored_copies += unless_worn_out(files.scrub_metadata())?.unwrap_or(0);
            // Those with a good copy are whole again, and others may have been overwritten since.
            scan.unreadable.retain(|&block| device.read(block, &mut [0; BLOCK_BYTES]).is_err());
            scan.lost = device.runs_holding(Content::Lost).collect();
            scrub.damaged_files = files.files_holding(&scan.unreadable)?;
        }
        scrub.unreadable_blocks = scan.failing_runs().iter().map(|run| run.end - run.start).sum();
        device.renew_records();
        if unless_worn_out(self.commit_contents())?.is_none() || device.has_unsaved_repairs() {
            scrub.not_rewritten_blocks = scan.corrected_blocks;
        }
        Ok(scrub)
    }
}
