//! `psmcfs plan`: every code on one map, beside the limit.

use std::io::{self, Write};

use anyhow::{Result, ensure};

use crate::cli::arguments::chip::ChipFlags;
use crate::cli::arguments::drift::DriftFlags;
use crate::cli::arguments::values::{parse_block_bytes, parse_device_size};
use crate::cli::terminal::figures::{percent, write_facts};
use crate::cli::terminal::output::{note, output_as};
use crate::cli::terminal::progress::progress_bar;
use crate::code::block::{Chip, Sizing, candidates};
use crate::experiments::numerals::chance;
use crate::experiments::plan::{Plan, Row};

/// Show what each code would spend on a defect map, and which `format` would choose
///
/// Exits with 1 if no code serves the map.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  psmcfs plan --levels 4 --defect-rate 1%
  psmcfs plan --levels 8 --defect-rate 1% --drift-rate 1% --drift-direction both
  psmcfs plan --levels 4 --defects chip.csv --tile 8192 --json")]
pub(super) struct Arguments {
    #[command(flatten)]
    chip: ChipFlags,
    /// Plan for a medium of this size [default: as far as the map goes]
    #[arg(long, value_parser = parse_device_size)]
    size: Option<u64>,
    /// The data in a block, as in `simulate`; images have 4K
    #[arg(long, value_name = "N", value_parser = parse_block_bytes, default_value = "4096")]
    block_bytes: usize,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    drift: DriftFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let flags = &arguments.chip;
    let correction = arguments.drift.correction(flags.levels)?;
    let map = flags.defects.load(flags.levels)?.map;
    if arguments.size.is_none() && map.finite_runs().is_some_and(|runs| !runs.is_empty()) {
        note(
            "planning for the cells up to the last one listed; --tile repeats the map, and \
             --size lays it on a larger medium",
        );
    }
    let chip = Chip::of_device(&map, flags.plan_rate, arguments.size, arguments.block_bytes)?
        .with_layout(flags.layout.value)
        .sized_by(flags.sizing);
    let bar = progress_bar("Sizing the codes", candidates(&chip).len() as u64);
    let plan = Plan::new(&chip, &correction, &|| bar.inc(1));
    drop(bar);
    let printed = output_as(arguments.json, &plan, |stream| write_table(stream, &plan));
    ensure!(plan.chosen.is_some(), "no code serves this map");
    printed
}

fn write_table(stream: &mut dyn Write, plan: &Plan) -> io::Result<()> {
    let (levels, rate) = (plan.levels, percent(plan.defect_rate));
    writeln!(stream, "Cells of {levels} levels, {rate} of them defective.")?;
    if plan.error_rate > 0.0 {
        writeln!(
            stream,
            "Drift makes {} of the healthy ones read wrong.",
            percent(plan.error_rate)
        )?;
    }
    writeln!(stream)?;
    let mut line = |mark: &str, name: &str, figures: [&str; 4], remark: &str| {
        let [mask, code, given_up, combined] = figures;
        let line = format!(
            "{mark:1} {name:14} {mask:>7} {code:>10} {given_up:>9} {combined:>9}  {remark}"
        );
        writeln!(stream, "{}", line.trim_end())
    };
    line("", "code", ["mask", "redundancy", "given up", "together"], "masks")?;
    let limit = percent(plan.limit_redundancy);
    line("", "the limit", [&limit, "", "", &limit], "no code can spend less")?;
    if plan.error_rate > 0.0 {
        let entropy = percent(plan.drift_redundancy);
        line("", "the drift", ["", &entropy, "", &entropy], "its entropy, on top of the limit")?;
    }
    let rows = plan.codes.iter().flat_map(|row| {
        let is_chosen = plan.chosen == Some(row.name);
        [(row, is_chosen)].into_iter().chain(row.other_sizing.as_deref().map(|it| (it, false)))
    });
    for (row, is_chosen) in rows.clone().filter(|(row, _)| row.feasible) {
        let figures = [
            row.mask_redundancy,
            row.code_redundancy,
            row.blocks_given_up,
            row.combined_redundancy,
        ];
        let mut figures = figures.map(|figure| percent(figure.unwrap_or_default()));
        if row.sampled == Some(true) {
            figures[2..].iter_mut().for_each(|figure| figure.insert(0, '~'));
        }
        let promise = if row.guaranteed {
            "with a worst-case guarantee"
        } else if row.sizing == Sizing::Guarantee.as_str() {
            "with a worst-case guarantee, but for its parity cells"
        } else {
            "by trial: nearly always; no guarantee"
        };
        let mark = if is_chosen { "*" } else { "" };
        line(mark, row.name, figures.each_ref().map(String::as_str), promise)?;
    }
    let pointers =
        if plan.pointer_sampled { "~" } else { "" }.to_owned() + &percent(plan.pointer_redundancy);
    line("", "pointers (ECP)", ["", "", "", &pointers], "a yardstick; not for images")?;
    writeln!(
        stream,
        "\nRedundancy is the share of the blocks' cells that holds no user data: the mask, a\n\
         check word and any parity. Blocks with more defects than a code masks are given up for\n\
         spares. Together also counts dead cells that are skipped, and the table of where unequal\n\
         blocks lie. * is what `format` chooses, and ~ marks an estimate from a sample.\n"
    )?;
    let detail = |(row, _): (&Row, bool)| {
        let refusal = if row.feasible { "" } else { "not possible: " };
        let risk = row.block_error_rate.filter(|_| plan.error_rate > 0.0);
        let risk = risk.map(|rate| format!("; block error rate {}", chance(rate)));
        (row.name, format!("{refusal}{}{}", row.description, risk.unwrap_or_default()))
    };
    let pointers = ("pointers", plan.pointer_description.clone());
    let mut details: Vec<_> = rows.map(detail).chain([pointers]).collect();
    details.dedup();
    write_facts(stream, &details)
}
