//! `psmcfs simulate`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::cell::Levels;
use crate::cli::arguments::chip::sizings;
use crate::cli::arguments::defect_source::{DefectSource, parse_rates};
use crate::cli::arguments::direction::DirectionName;
use crate::cli::arguments::values::{count_in, parse_block_bytes, parse_levels, parse_rate};
use crate::cli::terminal::exit::wrong_call;
use crate::cli::terminal::figures::percent;
use crate::cli::terminal::output::{is_standard_stream, note, output_as, write_plot};
use crate::cli::terminal::progress::progress_bar;
use crate::code::block::{MOST_CORRECTED, Sizing};
use crate::experiments::failure_rate::{
    Contender, Experiment, MOST_BLOCKS, MOST_THREADS, Row, all_threads, plot,
};
use crate::experiments::output::check_plot_path;

/// Measure how often codes lose a block, with confidence intervals
///
/// Random blocks go through the real encoder, are clamped as the medium clamps them, and are
/// decoded and compared. The output is CSV, with a row for each code and rate. A seed gives the
/// same result on any number of cores.
#[derive(clap::Args)]
#[command(mut_arg("defect_rate", |flag| flag
    .value_name("P[,P...]")
    .value_parser(parse_rates)
    .required_unless_present("defects")
    .help("The shares of defective cells to try: 0.01 or 1%")))]
#[command(mut_arg("seed", |flag| flag.help("The same seed gives the same chips, data and result")))]
#[command(after_help = "Examples:
  psmcfs simulate --code planes,ecp --plan-rate 1% --defect-rate 1%,1.2%,1.4% --plot curve.svg
  psmcfs simulate --levels 2 --block-bytes 64 --code planes,ecp-6 --defect-rate 1% --defect-kind stuck
  psmcfs simulate --defects chip.csv --array 256x1024 --correct 4 --drift-rate 0.01%")]
pub(super) struct Arguments {
    /// The levels of a healthy cell, 2 to 256
    #[arg(long, value_name = "Q", value_parser = parse_levels, default_value = "4")]
    levels: Levels,
    /// Those of `format`, with `none` for raw cells; `ecp`; or `ecp-N` for N pointers
    #[arg(long, value_name = "NAME[,NAME...]", value_delimiter = ',', default_value = "auto")]
    code: Vec<Contender>,
    #[command(flatten)]
    defects: DefectSource,
    /// Size each code once, for this defect rate [default: anew for each rate]
    #[arg(long, value_name = "P", value_parser = parse_rate)]
    plan_rate: Option<f64>,
    /// How the paper's codes are sized [default: guarantee, but `auto` weighs both]
    #[arg(long, value_name = "RULE", value_parser = sizings(), ignore_case = true)]
    sizing: Option<Sizing>,
    /// Let the plane code correct any T wrong cells in a block, up to 64
    #[arg(long, value_name = "T", default_value_t = 0, value_parser = count_in(0..=MOST_CORRECTED))]
    correct: u32,
    /// Let this share of the cells slip by one level between writing and reading
    #[arg(long, value_name = "P", value_parser = parse_rate, default_value = "0")]
    drift_rate: f64,
    /// Which way they slip
    #[arg(long, value_name = "DIRECTION", default_value = "down", requires = "drift_rate")]
    drift_direction: DirectionName,
    /// The data in a block, 64 to 64K
    #[arg(long, value_name = "N", value_parser = parse_block_bytes, default_value = "4096")]
    block_bytes: usize,
    /// The blocks to try for each row
    #[arg(long, value_name = "N", default_value = "10k", value_parser = count_in(1..=MOST_BLOCKS))]
    blocks: u32,
    /// Work on this many threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = count_in(1..=MOST_THREADS))]
    threads: Option<u32>,
    /// Draw the failure rates with their intervals, and the redundancies
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Outcome<'a> {
    levels: u32,
    block_bytes: usize,
    seed: u64,
    rows: &'a [Row],
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    if let Some(path) = &arguments.plot {
        if is_standard_stream(path) {
            return Err(wrong_call("standard output is for the rows: give --plot a file"));
        }
        check_plot_path(path)?;
    }
    let experiment = arguments.experiment()?;
    let bar = progress_bar("Simulating", experiment.steps());
    let rows = experiment.run(&mut |done| {
        bar.set_position(done);
        Ok(())
    })?;
    drop(bar);
    for Row { code, defect_rate, description, .. } in rows.iter().filter(|row| row.blocks == 0) {
        note(format_args!("`{code}` at {} is {description}", percent(*defect_rate)));
    }
    ensure!(rows.iter().any(|row| row.blocks > 0), "none of the codes can serve these defects");
    let (levels, &Experiment { block_bytes, seed, .. }) = (arguments.levels.count(), &experiment);
    let outcome = Outcome { levels, block_bytes, seed, rows: &rows };
    // Neither result is lost to a failure to write the other.
    let printed = output_as(arguments.json, &outcome, |stream| write_csv(stream, &rows));
    if let Some(path) = &arguments.plot {
        write_plot(path, &plot::svg(&experiment, &rows)?)?;
    }
    printed
}

impl Arguments {
    fn experiment(&self) -> Result<Experiment> {
        let unable: Vec<String> =
            self.code.iter().filter(|it| !it.can_correct()).map(|it| format!("`{it}`")).collect();
        if self.correct > 0 && unable.len() == self.code.len() {
            return Err(wrong_call("only the plane code corrects: --correct needs planes or auto"));
        } else if self.correct > 0 && !unable.is_empty() {
            note(format_args!("--correct does not apply to {}", unable.join(", ")));
        }
        Ok(Experiment {
            contenders: self.code.clone(),
            maps: self.defects.load_each(self.levels)?,
            plan_rate: self.plan_rate,
            sizing: self.sizing,
            correct: self.correct,
            drift_rate: self.drift_rate,
            drift_direction: self.drift_direction.into(),
            block_bytes: self.block_bytes,
            blocks: self.blocks.into(),
            seed: self.defects.seed(),
            threads: self.threads.map_or_else(all_threads, |threads| threads as usize),
        })
    }
}

fn write_csv(stream: &mut dyn Write, rows: &[Row]) -> io::Result<()> {
    // The writer would hide a closed pipe in an error of its own.
    let mut table = csv::Writer::from_writer(Vec::new());
    rows.iter().try_for_each(|row| table.serialize(row))?;
    table.flush()?;
    stream.write_all(table.get_ref())
}
