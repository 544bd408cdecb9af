//! `psmcfs report`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::cli::conventions::{output, with_progress, write_file};
use crate::cli::defect_source::is_standard_stream;
use crate::cli::target::{Target, unpack};
use crate::medium::{Access, is_image};
use crate::volume::{Request, Response};

/// Write a page about a medium: where its defects are, its margin and wear, and what codes cost
///
/// The file is self-contained, and uses no network.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  psmcfs report chip.img --output chip.html")]
pub(in crate::cli) struct Arguments {
    /// An image, or the folder on which one is mounted
    target: PathBuf,
    /// The HTML file to write, or - for standard output
    #[arg(long, value_name = "FILE.html")]
    output: PathBuf,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Result<()> {
    let path = &arguments.output;
    ensure!(!is_image(path), "{} is a psmcfs image; choose another --output", path.display());
    let mut target = Target::open(&arguments.target, Access::ReadOnly)?;
    let response =
        with_progress("Sizing the codes", |progress| target.ask_with(Request::Portrait, progress))?;
    let portrait = unpack!(response, Response::Portrait(portrait) => portrait);

    let page = super::render(&arguments.target.display().to_string(), &portrait)?;
    let write = |stream: &mut dyn std::io::Write| stream.write_all(page.as_bytes());
    if is_standard_stream(path) {
        return output(write);
    }
    write_file(path, true, write).with_context(|| format!("cannot write {}", path.display()))
}
