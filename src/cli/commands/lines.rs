//! `psmcfs lines`.

use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use crate::cli::arguments::plot::check_plot_beside_rows;
use crate::cli::arguments::values::{count_in, parse_rate, parse_size, with_decimal_point};
use crate::cli::terminal::exit::wrong_call;
use crate::cli::terminal::output::{output_as, write_csv, write_plot};
use crate::cli::terminal::progress::progress_bar;
use crate::experiments::contenders::{Contender, MOST_OVERHEAD_BITS};
use crate::experiments::lines::{Experiment, MOST_VARIATION, Row, Unfit, check_line_bits};
use crate::experiments::parallel::{MOST_THREADS, all_threads};

/// Measure how many stuck bits a line of memory survives with each code, and how long it lives
///
/// This is the experiment of the papers on phase-change memory. Each cell, a code's own too, has a
/// normally distributed endurance and then sticks at a random value. After each fault the real
/// encoder and decoder run on several words, and the line dies with the first that is lost. No code
/// has a check word. The output is CSV, with a row for each code.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  psmcfs lines --code ecp-6,bch-6,safer-32,aegis-9x61,planes --overhead-bits 61 --plot lines.svg
  psmcfs lines --code ecp,safer,aegis,planes --line-bits 256 --overhead-bits 32 --json")]
pub(super) struct Arguments {
    /// Those of `simulate`: planes, stuck-at, ecp-N, safer-G, aegis-AxB, bch-T, none
    #[arg(long, value_name = "NAME[,NAME...]", value_delimiter = ',', required = true)]
    code: Vec<Contender>,
    /// Size each code without a size in its name to at most N bits beyond the data [default: those
    /// of six pointers, 61 for 512 bits]
    #[arg(long, value_name = "N", value_parser = count_in(0..=MOST_OVERHEAD_BITS))]
    overhead_bits: Option<u32>,
    /// The data in a line
    #[arg(long, value_name = "N", default_value = "512", value_parser = parse_line_bits)]
    line_bits: usize,
    /// The standard deviation of a cell's endurance, whose mean is 1
    #[arg(long, value_name = "V", default_value = "0.25", value_parser = parse_variation)]
    variation: f64,
    /// A page dies with the first of so many lines
    #[arg(long, value_name = "N", default_value = "64", value_parser = count_in(1..=1 << 24))]
    lines_per_page: u32,
    /// The lines that each code wears out
    #[arg(long, value_name = "N", default_value = "2000", value_parser = count_in(1..=u32::MAX))]
    trials: u32,
    /// The same seed gives the same result
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Work on this many threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = count_in(1..=MOST_THREADS))]
    threads: Option<u32>,
    /// Draw the shares of lines and pages that are alive as the cells wear
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Outcome<'a> {
    line_bits: usize,
    variation: f64,
    lines_per_page: u32,
    trials: u64,
    seed: u64,
    rows: &'a [Row],
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    arguments.plot.iter().try_for_each(|path| check_plot_beside_rows(path))?;
    let &Arguments { overhead_bits, line_bits, variation, lines_per_page, seed, .. } = arguments;
    let (contenders, trials) = (arguments.code.clone(), arguments.trials.into());
    let threads = arguments.threads.map_or_else(all_threads, |threads| threads as usize);
    let experiment = Experiment {
        contenders,
        overhead_bits,
        line_bits,
        variation,
        lines_per_page,
        trials,
        seed,
        threads,
    };
    let bar = progress_bar("Wearing lines out", experiment.steps());
    let rows = experiment.run(&mut |done| {
        bar.set_position(done);
        Ok(())
    });
    drop(bar);
    let rows = rows.map_err(|error| if error.is::<Unfit>() { wrong_call(error) } else { error })?;
    let outcome = Outcome { line_bits, variation, lines_per_page, trials, seed, rows: &rows };
    // Neither result is lost to a failure to write the other.
    let printed = output_as(arguments.json, &outcome, |stream| write_csv(stream, &rows));
    if let Some(path) = &arguments.plot {
        write_plot(path, &experiment.svg(&rows)?)?;
    }
    printed
}

fn parse_line_bits(text: &str) -> Result<usize, String> {
    check_line_bits(parse_size(text)?)
}

fn parse_variation(text: &str) -> Result<f64, String> {
    let variation = parse_rate(text).ok().or_else(|| with_decimal_point(text).parse().ok());
    variation
        .filter(|it| (0.0..=MOST_VARIATION).contains(it))
        .ok_or(format!("give 0 to {MOST_VARIATION}"))
}
