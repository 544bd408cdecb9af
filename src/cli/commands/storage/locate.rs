//! `psmcfs locate`.

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::cli::arguments::target::{Target, mount_containing, unpack};
use crate::cli::arguments::values::parse_size;
use crate::cli::terminal::output::output_as;
use crate::medium::Access;
use crate::mount::Mounted;
use crate::volume::{Examined, FileOffset, Request, Response};

/// Tell which cells hold the block with a given byte
///
/// A block moves when it is written, corrected or levelled for wear.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  psmcfs locate /mnt/chip/notes.txt
  psmcfs locate chip.img /notes.txt
  psmcfs locate disk.img --offset 1M --json")]
pub(super) struct Arguments {
    /// An image, the folder on which one is mounted, or a file in that folder
    target: PathBuf,
    /// A file, from the filesystem's root or as an ordinary path into the mount
    path: Option<PathBuf>,
    /// The byte, counted from 0
    #[arg(long, value_name = "BYTES", value_parser = parse_size, default_value = "0")]
    offset: u64,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// A file of a running mount can stand alone, unless it is an image itself.
fn file_of_a_mount(path: &Path) -> Option<(Target, PathBuf)> {
    let (connection, inside) =
        mount_containing(path).ok().filter(|_| Mounted::on(path).is_none())?;
    let mut target = Target::Live(connection);
    let examined = target.ask(Request::Examine(inside.clone().into()));
    (!matches!(examined, Ok(Response::Examined(Some(Examined::Image))))).then_some((target, inside))
}

pub(super) fn run(Arguments { target, path, offset, json }: Arguments) -> Result<()> {
    let (mut target, path) = match path.is_none().then(|| file_of_a_mount(&target)).flatten() {
        Some(found) => found,
        None => {
            let mut target = Target::open(&target, Access::ReadOnly)?;
            let path = target.resolve_block(path.as_deref())?;
            (target, path)
        }
    };
    let response = target.ask(Request::Locate(FileOffset { path: path.into(), offset }))?;
    let place = unpack!(response, Response::Location);
    output_as(json, &place, |stream| {
        let (first, count, block) = (place.first_cell, place.cell_count, place.physical_block);
        let skipped = match place.skipped_cells {
            0 => String::new(),
            cells => format!(", {cells} of them skipped"),
        };
        writeln!(
            stream,
            "cells {first}-{} ({count} cells{skipped}, physical block {block})",
            first + count - 1
        )
    })
}
