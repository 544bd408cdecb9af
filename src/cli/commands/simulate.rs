//! `psmcfs simulate`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::cell::Levels;
use crate::cell::drift::DriftModel;
use crate::cli::arguments::chip::{LayoutFlag, sizings};
use crate::cli::arguments::defect_source::{DefectSource, Rates, parse_rates};
use crate::cli::arguments::direction::DirectionName;
use crate::cli::arguments::drift::{load_matrix_for, parse_block_error_rate, parse_correct};
use crate::cli::arguments::plot::check_plot_beside_rows;
use crate::cli::arguments::values::{
    count_in, parse_block_bytes, parse_count, parse_levels, parse_rate, parse_size,
};
use crate::cli::terminal::exit::wrong_call;
use crate::cli::terminal::figures::percent;
use crate::cli::terminal::output::{note, output_as, write_csv, write_plot};
use crate::cli::terminal::progress::progress_bar;
use crate::code::block::Sizing;
use crate::defects::DefectMap;
use crate::experiments::contenders::{CHECK_BITS, CodewordShape, Contender, MOST_OVERHEAD_BITS};
use crate::experiments::failure_rate::{Correct, Experiment, MOST_BLOCKS, Row, plot};
use crate::experiments::parallel::{MOST_THREADS, all_threads};

/// Measure how often codes lose a block, with confidence intervals
///
/// Random blocks go through the real encoder, are clamped as the medium clamps them, and are
/// decoded and compared. The output is CSV, with a row for each combination of the lists that
/// you give. A seed gives the same result on any number of cores.
#[derive(clap::Args)]
#[command(mut_arg("defect_rate", |flag| flag
    .value_name("P[,P...]")
    .value_parser(parse_rates)
    .required_unless_present_any(["defects", "drift_rate", "drift_matrix"])
    .help("The shares of defective cells to try: 0.01 or 1%")))]
#[command(mut_arg("seed", |flag| flag.help("The same seed gives the same chips, data and result")))]
#[command(after_help = "Examples:
  psmcfs simulate --code planes,ecp --plan-rate 1% --defect-rate 1%,1.2%,1.4% --plot curve.svg
  psmcfs simulate --levels 2 --block-bytes 64 --code planes,ecp-6 --defect-rate 1% --defect-kind stuck
  psmcfs simulate --defects chip.csv --array 256x1024 --correct 0,2,4 --drift-rate 0.01%
  psmcfs simulate --levels 2 --block-bytes 64 --code planes,ecp,safer --overhead-bits 61 --check-bits 0 \\
    --defect-rate 1%,2%,4%,8% --defect-kind stuck")]
pub(super) struct Arguments {
    /// The levels of a healthy cell, 2 to 256
    #[arg(long, value_name = "Q", value_parser = parse_levels, default_value = "4")]
    levels: Levels,
    /// Those of `format`, with `none` for raw cells; or ecp-N, safer-G, aegis-AxB or bch-T, which
    /// without their size take what --overhead-bits allows
    #[arg(long, value_name = "NAME[,NAME...]", value_delimiter = ',', default_value = "auto")]
    code: Vec<Contender>,
    #[command(flatten)]
    defects: DefectSource,
    /// Size each code once, for this defect rate [default: anew for each rate]
    #[arg(long, value_name = "P", value_parser = parse_rate)]
    plan_rate: Option<f64>,
    /// How the paper's codes are sized [default: guarantee, but `auto` weighs both]
    #[arg(long, value_name = "RULE[,RULE]", value_delimiter = ',', value_parser = sizings())]
    #[arg(ignore_case = true)]
    sizing: Vec<Sizing>,
    #[command(flatten)]
    layout: LayoutFlag,
    /// Size each code that can be sized to at most N bits beyond the data, with its check word
    #[arg(long, value_name = "N", value_parser = count_in(0..=MOST_OVERHEAD_BITS))]
    overhead_bits: Option<u32>,
    /// The check word of the codes of `format`, 0 to 64; it takes whole bytes
    #[arg(long, value_name = "N", default_value_t = CHECK_BITS, value_parser = count_in(0..=CHECK_BITS))]
    check_bits: u32,
    /// Give the paper's codes codewords of N cells, as `psmcfs code` makes them
    #[arg(long, value_name = "N", value_parser = parse_size, requires = "masks")]
    length: Option<u64>,
    /// The defects that such a codeword masks
    #[arg(long, value_name = "U", value_parser = parse_count, requires = "length")]
    masks: Option<u64>,
    /// Correct any T wrong cells in a block, or with `auto` as many as --block-error-rate needs
    #[arg(long, value_name = "T[,T...]", value_delimiter = ',', default_value = "0")]
    #[arg(value_parser = |text: &str| parse_correct(text).map(Correct))]
    correct: Vec<Correct>,
    /// The chance that drift loses a block, at most, for --correct auto
    #[arg(long, value_name = "R", default_value = "1e-12", value_parser = parse_block_error_rate)]
    block_error_rate: f64,
    /// The chance that a cell tries to slip by one level before it is read
    ///
    /// A slip out of a cell's range is dropped, so P moves P(Q-1)/Q of the healthy cells.
    #[arg(long, value_name = "P[,P...]", value_parser = parse_rates, default_value = "0")]
    drift_rate: Rates,
    /// Which way cells slip
    #[arg(long, value_name = "DIRECTION", default_value = "down", requires = "drift_rate")]
    drift_direction: DirectionName,
    /// A measured confusion matrix of Q by Q counts or shares: CSV, text or .npy
    #[arg(long, value_name = "FILE", conflicts_with_all = ["drift_rate", "drift_direction"])]
    drift_matrix: Option<PathBuf>,
    /// The data in a block, 8 to 64K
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
    arguments.plot.iter().try_for_each(|path| check_plot_beside_rows(path))?;
    let experiment = arguments.experiment()?;
    let unable = experiment.unable_to_correct();
    if unable.len() == experiment.contenders.len() {
        return Err(wrong_call(
            "--correct needs one of the codes of `format`, such as planes or auto",
        ));
    } else if !unable.is_empty() {
        note(format_args!("--correct does not apply to {}", unable.join(", ")));
    }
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
        let slips = |&rate| DriftModel::slips(rate, self.drift_direction.into());
        let name = |path: Option<&Path>| path.map_or(String::new(), |it| it.display().to_string());
        Ok(Experiment {
            contenders: self.contenders()?,
            sizings: self.sizing.clone(),
            layout: self.layout.value,
            corrections: self.correct.clone(),
            drifts: match &self.drift_matrix {
                Some(path) => vec![load_matrix_for(path, self.levels)?],
                None => self.drift_rate.0.iter().map(slips).collect::<Result<_, _>>()?,
            },
            maps: match self.defects.load_each(self.levels)? {
                maps if maps.is_empty() => vec![DefectMap::perfect(self.levels)],
                maps => maps,
            },
            files: [self.defects.file(), self.drift_matrix.as_deref()].map(name),
            plan_rate: self.plan_rate,
            block_error_rate: self.block_error_rate,
            check_bits: self.check_bits,
            overhead_bits: self.overhead_bits,
            block_bytes: self.block_bytes,
            blocks: self.blocks.into(),
            seed: self.defects.seed(),
            threads: self.threads.map_or_else(all_threads, |threads| threads as usize),
        })
    }

    fn contenders(&self) -> Result<Vec<Contender>> {
        let mut contenders = self.code.clone();
        let Some((length, masks)) = self.length.zip(self.masks) else { return Ok(contenders) };
        for contender in &mut contenders {
            if let Contender::Block(name) = *contender
                && name.has_guarantee()
            {
                *contender = Contender::Codewords(name, CodewordShape { length, masks });
            }
        }
        if !contenders.iter().any(|it| matches!(it, Contender::Codewords(..))) {
            return Err(wrong_call(
                "--length is for the paper's codes, such as --code construction-3",
            ));
        }
        Ok(contenders)
    }
}
