//! `psmcfs code capacity`: the capacity of a memory with floors, and the rates that codes reach.

use std::io::{self, Write};
use std::path::PathBuf;

use crate::cell::Levels;
use crate::cli::arguments::values::{parse_levels, parse_rate};
use crate::cli::terminal::exit::wrong_call;
use crate::cli::terminal::figures::percent;
use crate::cli::terminal::output::{output, output_json, write_plot};
use crate::code::capacity::Channel;
use crate::experiments::capacity::{capacity_json, plot};

/// Show how much a memory with partially stuck cells can store, and how close codes come
///
/// Each cell, with probability P, cannot go below level S. Rates are shares of what a perfect
/// memory stores, in the limit of long codes; `psmcfs plan` gives the figures for real blocks.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  psmcfs code capacity --levels 8 --defect-rate 5% --defect-level 3
  psmcfs code capacity --plot capacity.svg")]
pub(super) struct Arguments {
    /// The levels of a healthy cell, 2 to 256
    #[arg(long, value_name = "Q", value_parser = parse_levels, required_unless_present = "plot")]
    levels: Option<Levels>,
    /// The share of cells that are defective: 0.01 or 1%
    #[arg(long, value_name = "P", value_parser = parse_rate)]
    #[arg(required_unless_present = "plot", requires = "levels")]
    defect_rate: Option<f64>,
    /// The lowest level that a defective cell holds
    #[arg(long, value_name = "S", default_value_t = 1, requires = "levels")]
    defect_level: u8,
    /// Draw the paper's three figures, and a fourth for Q and S if they are given
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Print JSON
    #[arg(long, requires = "defect_rate")]
    json: bool,
}

pub(super) fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { levels, defect_rate, defect_level: floor, plot, json } = arguments;
    let channel = levels.map(|levels| Channel::new(levels, floor, defect_rate.unwrap_or(0.0)));
    let channel = channel.transpose().map_err(|it| wrong_call(format!("--defect-level: {it}")))?;
    if let Some(path) = plot {
        let own = levels.map(|levels| plot::Own { levels, floor, defect_rate });
        write_plot(&path, &plot::draw(own)?)?;
    }
    let (Some(channel), Some(levels), Some(defect_rate)) = (channel, levels, defect_rate) else {
        return Ok(());
    };
    if json {
        return output_json(&capacity_json(channel));
    }
    output(|stream| {
        let (count, share) = (levels.count(), percent(defect_rate));
        writeln!(
            stream,
            "Cells of {count} levels, {share} of which cannot go below level {floor}\n"
        )?;
        write_figures(stream, channel)?;
        write_caveats(stream, channel, levels, floor)
    })
}

fn write_figures(stream: &mut dyn Write, channel: Channel) -> io::Result<()> {
    [
        ("capacity", channel.capacity(), "no code stores more, as a share of a perfect memory"),
        ("rate", channel.rate(), "what Construction III approaches (R_q)"),
        ("trivial rate", channel.trivial_rate(), "if no cell uses the levels below the floor"),
        ("max rate", channel.max_rate(), "the better of those two (R_max)"),
        ("difference coefficient", channel.difference_coefficient(), "(capacity - rate) / P"),
        ("threshold", channel.threshold(), "above this P the trivial code is the better"),
    ]
    .into_iter()
    .try_for_each(|(name, value, meaning)| writeln!(stream, "{name:<22} {value:9.6}  {meaning}"))
}

fn write_caveats(
    stream: &mut dyn Write,
    channel: Channel,
    levels: Levels,
    floor: u8,
) -> io::Result<()> {
    if !channel.has_field() {
        let order = u32::from(floor) + 1;
        writeln!(
            stream,
            "\nNo field has {order} elements, so the rate is only the formula's value."
        )?;
    }
    if floor == levels.top() && floor > 1 {
        writeln!(
            stream,
            "\nThese cells are fully stuck, so a stuck-at code reaches the capacity."
        )?;
    }
    Ok(())
}
