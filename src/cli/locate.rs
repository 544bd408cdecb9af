//! `psmcfs locate`.

use std::path::PathBuf;

use anyhow::Result;

use super::exit::wrong_call;
use super::output::output_as;
use super::target::{Target, unpack};
use super::values::parse_size;
use crate::medium::Access;
use crate::volume::{Request, Response};

/// Tell which cells hold the block with a given byte
///
/// A block moves when it is written, corrected or levelled for wear.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  psmcfs locate /mnt/chip /notes.txt
  psmcfs locate disk.img --offset 1M --json")]
pub(super) struct Arguments {
    /// An image, or the folder on which one is mounted
    target: PathBuf,
    /// A file, from the filesystem's root; a block device has none
    path: Option<PathBuf>,
    /// The byte, counted from 0
    #[arg(long, value_name = "BYTES", value_parser = parse_size, default_value = "0")]
    offset: u64,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(Arguments { target, path, offset, json }: Arguments) -> Result<()> {
    let mut target = Target::open(&target, Access::ReadOnly)?;
    match (target.geometry()?.holds_files, &path) {
        (true, None) => {
            return Err(wrong_call("give the PATH of a file, from the filesystem's root"));
        }
        (false, Some(_)) => {
            return Err(wrong_call("a block device has no paths; give --offset alone"));
        }
        _ => {}
    }
    let response = target.ask(Request::Locate { path: path.unwrap_or_default().into(), offset })?;
    let place = unpack!(response, Response::Location);
    output_as(json, &place, |stream| {
        let (first, count, block) = (place.first_cell, place.cell_count, place.physical_block);
        writeln!(
            stream,
            "cells {first}-{} ({count} cells, physical block {block})",
            first + count - 1
        )
    })
}
