//! `psmcfs check`, which exits as fsck does.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;

use crate::cli::arguments::target::refuse_if_mounted;
use crate::cli::terminal::exit::fail;
use crate::cli::terminal::figures::counted;
use crate::cli::terminal::output::{ClosedPipe, output_as};
use crate::cli::terminal::progress::with_progress;
use crate::volume::check::{Status, Verdict, check};

/// Verify every block and structure of an image, and name the damaged files
///
/// Exits with 0 if the image is clean, 1 if it was repaired, 4 if damage is left, and 8 if it could
/// not be checked.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  psmcfs check chip.img\n  psmcfs check chip.img --repair")]
pub(super) struct Arguments {
    /// An image that is not mounted
    image: PathBuf,
    /// Leave an image that mounts and keeps all that is still readable
    #[arg(long)]
    repair: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

const COULD_NOT_CHECK: u8 = 8;

pub(super) fn run(arguments: &Arguments) -> ExitCode {
    let checked = refuse_if_mounted(&arguments.image)
        .and_then(|()| {
            with_progress("Checking", |it| check(&arguments.image, arguments.repair, it))
        })
        .with_context(|| arguments.image.display().to_string());
    let verdict = match checked {
        Ok(verdict) => verdict,
        Err(error) => return fail(&error, COULD_NOT_CHECK),
    };
    match (output_as(arguments.json, &verdict, |stream| write(stream, &verdict)), verdict.status) {
        // A reader that leaves early must not make damage look like success.
        (Err(error), _) if !error.is::<ClosedPipe>() => fail(&error, COULD_NOT_CHECK),
        (_, Status::Clean) => ExitCode::SUCCESS,
        (_, Status::Repaired) => ExitCode::from(1),
        (_, Status::Damaged) => ExitCode::from(4),
    }
}

fn write(stream: &mut dyn Write, verdict: &Verdict) -> io::Result<()> {
    for (label, lines) in [
        ("problem", &verdict.problems),
        ("damaged file", &verdict.damaged_files),
        ("not repaired", &verdict.unrepaired),
        ("note", &verdict.notes),
    ] {
        lines.iter().try_for_each(|line| writeln!(stream, "{label}: {line}"))?;
    }
    let (blocks, problems) = (
        counted(verdict.checked_blocks, "block"),
        counted(verdict.problems.len() as u64, "problem"),
    );
    match verdict.status {
        Status::Clean => writeln!(stream, "clean: {blocks} checked"),
        Status::Repaired => writeln!(stream, "repaired: {problems} in {blocks}"),
        Status::Damaged if verdict.unrepaired.is_empty() => {
            writeln!(stream, "damaged: {problems} in {blocks}; --repair keeps all that is readable")
        }
        Status::Damaged => {
            writeln!(stream, "damage is left, for lack of room: delete some files and repair again")
        }
    }
}
