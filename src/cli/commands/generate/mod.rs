//! `psmcfs defects generate`: a map file of random defects, written as they are worked out.

mod clusters;

use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;

use anyhow::Context;

use self::clusters::ClusterFlags;
use crate::cell::Levels;
use crate::cli::arguments::defect_source::RecipeFlags;
use crate::cli::arguments::values::{parse_cells, parse_levels};
use crate::cli::terminal::output::output_to;
use crate::cli::terminal::progress::progress_bar;
use crate::defects::DefectMap;
use crate::defects::file::Writer;

const WINDOW_CELLS: u64 = 1 << 16;

/// Write a map file of random defects, independent or clustered
///
/// Independent defects are the very ones that `psmcfs format` makes from the same flags.
#[derive(clap::Args)]
#[command(mut_arg("defect_rate", |flag| flag.required(true)))]
#[command(after_help = "Examples:
  psmcfs defects generate --cells 64K --defect-rate 1% --defect-kind mixed
  psmcfs defects generate --cells 4M --defect-rate 0.5% --clustered --output chip.csv")]
pub(super) struct Arguments {
    /// How many cells the map covers
    #[arg(long, value_name = "N", value_parser = parse_cells)]
    cells: u64,
    /// The levels of a healthy cell, 2 to 256
    #[arg(long, value_name = "Q", value_parser = parse_levels, default_value = "4")]
    levels: Levels,
    #[command(flatten)]
    recipe: RecipeFlags,
    #[command(flatten)]
    clusters: ClusterFlags,
    /// Write to this file instead of standard output
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

pub(super) fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { cells, levels, .. } = arguments;
    let recipe = arguments.recipe.recipe().context("give a --defect-rate")?;
    let layout = arguments.clusters.lay_out(cells, levels, recipe)?;
    let write = |stream: &mut dyn Write| write_map(stream, cells, layout.stretches());
    output_to(&arguments.output.unwrap_or("-".into()), arguments.force, write)
}

fn write_map<'a>(
    stream: &mut dyn Write,
    cells: u64,
    stretches: impl Iterator<Item = (Range<u64>, &'a DefectMap)>,
) -> io::Result<()> {
    let progress = progress_bar("Generating defects", cells);
    let (mut writer, mut defects) = (Writer::new(stream)?, Vec::new());
    for (stretch, map) in stretches {
        for first in stretch.clone().step_by(WINDOW_CELLS as usize) {
            let count = WINDOW_CELLS.min(stretch.end - first);
            map.defects_in(first, count as u32, &mut defects);
            writer.write(first, &defects)?;
            progress.inc(count);
        }
    }
    Ok(())
}
