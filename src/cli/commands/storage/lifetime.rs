//! `psmcfs lifetime`.

use anyhow::{Context, Result};

use crate::cell::Levels;
use crate::cli::arguments::defect_source::{KindName, generated_map};
use crate::cli::arguments::values::{count_in, parse_device_size, parse_levels, parse_rate};
use crate::cli::terminal::figures::{count, figure, percent};
use crate::cli::terminal::output::output_as;
use crate::cli::terminal::progress::with_progress;
use crate::defects::Recipe;
use crate::volume::lifetime::LifetimeExperiment;

/// Wear two media out, one with masking and one that retires a block at its first defect
///
/// Both have the same number of cells, are filled, and are then overwritten at random until a
/// write fails. The images are made in the temporary folder.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  psmcfs lifetime --plan-rate 5% --defect-kind mixed --seed 1")]
pub(super) struct Arguments {
    /// The room that the user gets
    #[arg(long, value_parser = parse_device_size, default_value = "32M")]
    size: u64,
    /// The levels of a healthy cell, 2 to 256
    #[arg(long, value_name = "Q", value_parser = parse_levels, default_value = "4")]
    levels: Levels,
    /// The writes that a cell survives on average
    #[arg(long, value_name = "N", default_value_t = 200)]
    #[arg(value_parser = count_in(10..=u32::MAX))]
    endurance: u32,
    /// The defect rate that the masking code is sized for
    #[arg(long, value_name = "P", value_parser = parse_rate, default_value = "1%")]
    plan_rate: f64,
    /// What wearing out does to a cell
    #[arg(long, value_name = "KIND", default_value = "floor")]
    defect_kind: KindName,
    /// The same seed gives the same lifetimes, writes and result
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let &Arguments { size, levels, endurance, plan_rate, defect_kind, seed, json } = arguments;
    let map = generated_map(levels, Recipe::new(0.0, defect_kind.into()))?;
    let experiment = LifetimeExperiment { size_bytes: size, map, endurance, plan_rate, seed };
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let outcome = with_progress("Wearing out", |progress| experiment.run(folder, progress))?;
    output_as(json, &outcome, |stream| {
        writeln!(stream, "{:28}{:>18}{:>18}", "", "total redundancy", "writes survived")?;
        for (name, life) in
            [("masking", &outcome.masking), ("retiring at first defect", &outcome.retiring)]
        {
            writeln!(
                stream,
                "{name:28}{:>18}{:>18}",
                percent(life.total_redundancy),
                count(life.writes)
            )?;
        }
        writeln!(
            stream,
            "Masking lasted {} times as long. All data read back right on both.",
            figure(outcome.gain)
        )
    })
}
