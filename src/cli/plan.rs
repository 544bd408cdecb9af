//! `psmcfs plan`: every code on one map, beside the limit.

use std::io::{self, Write};

use anyhow::{Result, ensure};
use serde::Serialize;

use super::figures::{percent, write_facts};
use super::format::ChipFlags;
use super::output::{note, output_as};
use super::progress::progress_bar;
use super::values::parse_device_size;
use crate::code::block::{
    Chip, CodeName, Fit, PointerCode, Refusal, fit_candidates, least_in_total,
};
use crate::device::usable_blocks_for;

/// Show what each code would spend on a defect map, and which `format` would choose
///
/// Exits with 1 if no code serves the map.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  psmcfs plan --levels 4 --defect-rate 1%
  psmcfs plan --levels 4 --defects chip.csv --tile 8192 --json")]
pub(super) struct Arguments {
    #[command(flatten)]
    chip: ChipFlags,
    /// Plan for a medium of this size [default: as far as the map goes]
    #[arg(long, value_parser = parse_device_size)]
    size: Option<u64>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
pub(crate) struct Plan {
    levels: u32,
    defect_rate: f64,
    limit_redundancy: f64,
    /// With the blocks that error-correcting pointers give up.
    pointer_redundancy: f64,
    pointer_sampled: bool,
    pointer_description: String,
    chosen: Option<&'static str>,
    codes: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    name: &'static str,
    feasible: bool,
    guaranteed: bool,
    code_redundancy: Option<f64>,
    /// The part of that which is neither check word nor parity.
    mask_redundancy: Option<f64>,
    blocks_given_up: Option<f64>,
    /// Whether that share is an estimate from a sample, and not a count.
    sampled: Option<bool>,
    /// The two figures above together, which is what the choice minimises.
    combined_redundancy: Option<f64>,
    /// The code's parameters, or why there is none.
    description: String,
}

impl Row {
    fn new(name: CodeName, fit: &Result<Fit, Refusal>) -> Self {
        let figure = |of: fn(&Fit) -> f64| fit.as_ref().ok().map(of);
        Self {
            name: name.as_str(),
            feasible: fit.is_ok(),
            guaranteed: name.has_guarantee(),
            code_redundancy: figure(|fit| fit.code.redundancy()),
            mask_redundancy: figure(|fit| fit.code.mask_redundancy()),
            blocks_given_up: figure(|fit| fit.given_up),
            sampled: fit.as_ref().ok().map(|fit| !fit.is_exact),
            combined_redundancy: figure(Fit::redundancy_in_total),
            description: fit
                .as_ref()
                .map_or_else(|it| it.reason.clone(), |it| it.code.description()),
        }
    }
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let flags = &arguments.chip;
    let map = flags.defects.load(flags.levels)?.map;
    if arguments.size.is_none() && map.finite_runs().is_some_and(|runs| !runs.is_empty()) {
        note(
            "planning for the cells up to the last one listed; --tile repeats the map, and \
             --size lays it on a larger medium",
        );
    }
    let blocks = arguments.size.map(usable_blocks_for);
    let chip = Chip::new(&map, flags.plan_rate, blocks)?;
    let bar = progress_bar("Sizing the codes", CodeName::CANDIDATES.len() as u64);
    let plan = Plan::new(&chip, flags.correct, &|| bar.inc(1));
    drop(bar);
    let printed = output_as(arguments.json, &plan, |stream| plan.write(stream));
    ensure!(plan.chosen.is_some(), "no code serves this map");
    printed
}

impl Plan {
    /// `step` is called after each code.
    pub(crate) fn new(chip: &Chip, correct: u32, step: &dyn Fn()) -> Self {
        let fits = fit_candidates(chip, correct, step);
        let (severity, names) = (chip.severity(), CodeName::CANDIDATES.into_iter());
        let pointers = PointerCode::sized_for(chip);
        let (pointer_redundancy, is_exact) = pointers.redundancy_in_total(chip);
        Self {
            levels: chip.today().levels().count(),
            defect_rate: severity.defect_rate,
            limit_redundancy: severity.limit_redundancy,
            pointer_redundancy,
            pointer_sampled: !is_exact,
            pointer_description: pointers.description(),
            chosen: least_in_total(&fits).map(|index| CodeName::CANDIDATES[index].as_str()),
            codes: names.zip(&fits).map(|(name, fit)| Row::new(name, fit)).collect(),
        }
    }

    fn write(&self, stream: &mut dyn Write) -> io::Result<()> {
        let (levels, rate) = (self.levels, percent(self.defect_rate));
        writeln!(stream, "Cells of {levels} levels, {rate} of them defective.\n")?;
        let mut line = |mark: &str, name: &str, figures: [&str; 4], remark: &str| {
            let [mask, code, given_up, combined] = figures;
            let line = format!(
                "{mark:1} {name:14} {mask:>7} {code:>10} {given_up:>9} {combined:>9}  {remark}"
            );
            writeln!(stream, "{}", line.trim_end())
        };
        line("", "code", ["mask", "redundancy", "given up", "together"], "masks")?;
        let limit = percent(self.limit_redundancy);
        line("", "the limit", [&limit, "", "", &limit], "no code can spend less")?;
        for row in self.codes.iter().filter(|row| row.feasible) {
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
            } else {
                "nearly always; no guarantee"
            };
            let mark = if self.chosen == Some(row.name) { "*" } else { "" };
            line(mark, row.name, figures.each_ref().map(String::as_str), promise)?;
        }
        let pointers = if self.pointer_sampled { "~" } else { "" }.to_owned()
            + &percent(self.pointer_redundancy);
        line("", "pointers (ECP)", ["", "", "", &pointers], "a yardstick; not for images")?;
        writeln!(
            stream,
            "\nRedundancy is the share of a 4 KiB block's cells that holds no user data: the mask,\n\
             a check word and any parity. Blocks with more defects than a code masks are given up\n\
             for spares. * is what `format` chooses, and ~ marks an estimate from a sample.\n"
        )?;
        let detail = |row: &Row| {
            let refusal = if row.feasible { "" } else { "not possible: " };
            (row.name, format!("{refusal}{}", row.description))
        };
        let pointers = ("pointers", self.pointer_description.clone());
        write_facts(stream, &self.codes.iter().map(detail).chain([pointers]).collect::<Vec<_>>())
    }
}
