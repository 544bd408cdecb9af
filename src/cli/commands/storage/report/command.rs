//! `psmcfs report`.

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::arguments::target::{Target, unpack};
use crate::cli::terminal::output::output_to;
use crate::cli::terminal::progress::with_progress;
use crate::medium::Access;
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
    let mut target = Target::open(&arguments.target, Access::ReadOnly)?;
    let response =
        with_progress("Sizing the codes", |progress| target.ask_with(Request::Report, progress))?;
    let data = unpack!(response, Response::Report);
    let page = super::render(&arguments.target.display().to_string(), &data)?;
    output_to(&arguments.output, true, |stream| stream.write_all(page.as_bytes()))
}
