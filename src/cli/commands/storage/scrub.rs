//! `psmcfs scrub`.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::cli::arguments::target::{Target, unpack};
use crate::cli::terminal::figures::{count, counted, write_facts};
use crate::cli::terminal::output::output_as;
use crate::cli::terminal::progress::with_progress;
use crate::medium::Access;
use crate::volume::{Request, Response};

/// Read every block, and rewrite those that needed correction with their new defects masked
///
/// Unlike a read, it also rewrites blocks that have only the drift that `format` was told of.
/// Exits with 1 if a block is unreadable or could not be rewritten.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  psmcfs scrub /mnt/chip")]
pub(super) struct Arguments {
    /// An image, or the folder on which one is mounted
    target: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let mut target = Target::open(&arguments.target, Access::ReadWrite)?;
    let response =
        with_progress("Scrubbing", |progress| target.ask_with(Request::Scrub, progress))?;
    let scrub = unpack!(response, Response::Scrub);
    let (cells, blocks) =
        (counted(scrub.corrected_cells, "cell"), counted(scrub.corrected_blocks, "block"));
    let mut facts = vec![
        ("Checked", counted(scrub.checked_blocks, "block")),
        ("Corrected", format!("{cells} in {blocks}")),
        (
            "Restored",
            format!("{} of metadata, from the other copy", counted(scrub.restored_copies, "block")),
        ),
        ("Unreadable", counted(scrub.unreadable_blocks, "block")),
    ];
    facts.extend(scrub.damaged_files.iter().map(|path| ("Damaged file", path.clone())));
    let printed = output_as(arguments.json, &scrub, |stream| write_facts(stream, &facts));
    ensure!(
        scrub.unreadable_blocks == 0,
        "unreadable blocks: {}; overwrite or delete what they held, or run `psmcfs check --repair`",
        count(scrub.unreadable_blocks)
    );
    ensure!(
        scrub.not_rewritten_blocks == 0,
        "the medium is worn out, and corrected blocks could not be rewritten; copy the data off it"
    );
    printed
}
