//! `psmcfs drift`.

use std::path::PathBuf;

use anyhow::Result;

use crate::cell::drift::DriftModel;
use crate::cli::arguments::direction::DirectionName;
use crate::cli::arguments::drift::load_matrix;
use crate::cli::arguments::file_offset::FileOffsetFlags;
use crate::cli::arguments::target::{Target, unpack};
use crate::cli::arguments::values::parse_rate;
use crate::cli::terminal::figures::counted;
use crate::cli::terminal::output::output_as;
use crate::cli::terminal::progress::spinner;
use crate::medium::Access;
use crate::volume::{Request, Response};

/// Let programmed cells drift to other levels, without becoming defects
///
/// When the command returns, the next read meets the change. A block with more wrong cells than
/// its code corrects is unreadable until it is written again.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  psmcfs drift /mnt/chip --rate 0.001%
  psmcfs drift /mnt/chip --matrix confusion.csv --seed 2
  psmcfs drift /mnt/chip --rate 1% --at /mnt/chip/db --offset 8K")]
pub(super) struct Arguments {
    /// An image, or the folder on which one is mounted
    target: PathBuf,
    /// The share of the cells that slip; one at the end of its range stays
    #[arg(long, value_name = "P", value_parser = parse_rate, required_unless_present = "matrix")]
    rate: Option<f64>,
    /// Which way they slip
    #[arg(long, default_value = "down")]
    direction: DirectionName,
    /// In place of those, a measured confusion matrix, as `format --drift-matrix` takes it
    #[arg(long, value_name = "FILE", conflicts_with_all = ["rate", "direction"])]
    matrix: Option<PathBuf>,
    /// The same seed picks the same cells
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    file_offset: FileOffsetFlags,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let drift = match &arguments.matrix {
        Some(path) => load_matrix(path)?,
        None => DriftModel::slips(arguments.rate.unwrap_or(0.0), arguments.direction.into())?,
    };
    let mut target = Target::open(&arguments.target, Access::ReadWrite)?;
    let at = arguments.file_offset.resolve(&mut target)?;
    let working = spinner("Drifting");
    let drifted =
        unpack!(target.ask(Request::Drift { drift, seed: arguments.seed, at })?, Response::Drifted);
    drop(working);
    output_as(arguments.json, &drifted, |stream| {
        let (cells, blocks) =
            (counted(drifted.moved_cells, "cell"), counted(drifted.changed_blocks, "block"));
        writeln!(stream, "Moved {cells} in {blocks}.")
    })
}
