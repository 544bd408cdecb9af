//! `psmcfs info`.

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::arguments::target::{Target, unpack};
use crate::cli::terminal::figures::{count, counted, figure, percent, size, write_facts};
use crate::cli::terminal::output::output_as;
use crate::experiments::numerals::chance;
use crate::medium::Access;
use crate::volume::{Info, Request, Response};

/// Show a medium's size, defects, redundancy and health
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  psmcfs info chip.img\n  psmcfs info /mnt/chip --json")]
pub(super) struct Arguments {
    /// An image, or the folder on which one is mounted
    target: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let response = Target::open(&arguments.target, Access::ReadOnly)?.ask(Request::Info)?;
    let info = unpack!(response, Response::Info);
    output_as(arguments.json, &info, |stream| {
        write_facts(
            stream,
            &[facts(&info), correction(&info), health(&info), failures(&info)].concat(),
        )
    })
}

/// What has gone wrong on a running mount, if anything has.
fn failures(info: &Info) -> Vec<(&'static str, String)> {
    let (fired, met) = (count(info.faults_fired), counted(info.unreadable_blocks_met, "call"));
    let has_failed = info.faults_fired + info.unreadable_blocks_met > 0;
    let faults =
        has_failed.then(|| ("Faults", format!("{fired} fired; {met} met an unreadable block")));
    faults.into_iter().chain(info.power_cut.then(|| ("Power", "cut".into()))).collect()
}

fn facts(info: &Info) -> Vec<(&'static str, String)> {
    let kind = if info.block_device { "block device" } else { "filesystem" };
    let about = if info.defects_sampled { "about " } else { "" };
    let raw = if info.code == "none" { "user data is stored raw; metadata in " } else { "" };
    let [cells, blocks, block_cells] =
        [info.cells, info.physical_blocks, info.cells_per_block.into()].map(count);
    let lengths = if info.rungs > 1 {
        format!(" on average, of {} lengths", info.rungs)
    } else {
        String::new()
    };
    let skipped = match info.skipped_cells {
        0 => String::new(),
        cells => format!("; {} cells are skipped", count(cells)),
    };
    vec![
        (
            "Holds",
            format!("a {kind} of {}, {} in use", size(info.size_bytes), size(info.used_bytes)),
        ),
        (
            "Medium",
            format!(
                "{cells} cells of {} levels, in {blocks} blocks of {block_cells}{lengths}{skipped}",
                info.levels
            ),
        ),
        (
            "Defects",
            format!("{} of the cells ({about}{})", percent(info.defect_rate), count(info.defects)),
        ),
        ("Code", format!("{}: {raw}{}", info.code, info.code_description)),
        (
            "Redundancy",
            format!("{} is the least that these defects allow", percent(info.limit_redundancy)),
        ),
        ("", format!("{} goes to masking", percent(info.mask_redundancy))),
        ("", format!("{} goes to the code, with its checksum", percent(info.code_redundancy))),
        ("", format!("{} with what is given up or skipped", percent(info.combined_redundancy))),
        (
            "",
            format!(
                "{} in all, with spare blocks and the block map",
                percent(info.total_redundancy)
            ),
        ),
    ]
}

fn correction(info: &Info) -> Vec<(&'static str, String)> {
    let any = format!("any {} in a block", counted(info.correct.into(), "wrong cell"));
    let slips = format!("{} of one level", counted(info.correct_slips.into(), "slip"));
    let corrects = match (info.correct, info.correct_slips) {
        (_, 0) => "none: a cell that fails under stored data loses its block".into(),
        (0, _) => format!("{slips} in a block"),
        (cells, slips) if cells == slips => any,
        _ => format!("{any}, or {slips}"),
    };
    let mut facts = vec![("Correction", corrects)];
    if info.usual_slips > 0 {
        let usual = counted(info.usual_slips.into(), "slip");
        facts.push(("", format!("a block that is read with more than {usual} is rewritten")));
    }
    if info.error_rate > 0.0 {
        let given = match (info.drift_rate, &info.drift_direction) {
            (Some(rate), Some(direction)) => format!("{}, {direction}", percent(rate)),
            _ => "a measured matrix".into(),
        };
        let (wrong, entropy) = (percent(info.error_rate), percent(info.drift_redundancy));
        facts.extend([
            ("Drift", format!("{given}: {wrong} of the healthy cells read wrong")),
            ("", format!("{entropy} is its entropy, which adds to the least redundancy")),
            ("", format!("{} is the chance that it loses a block", chance(info.block_error_rate))),
        ]);
    }
    facts
}

fn health(info: &Info) -> Vec<(&'static str, String)> {
    let some = if info.blocks_sampled { "about " } else { "" };
    let [spare, given_up, retired] =
        [info.spare_blocks, info.given_up_blocks, info.retired_blocks].map(count);
    let in_sample = if info.sampled { ", in a sample" } else { "" };
    let endurance =
        info.endurance.map(|writes| format!("; a cell survives about {}", count(writes.into())));
    let [median, low] =
        [info.margin_median, info.margin_low].map(|margin| percent(margin.max(0.0)));
    let (fewest, mean, most) = (info.wear_min, figure(info.wear_mean), info.wear_max);
    vec![
        (
            "Margin",
            format!(
                "{median} of a typical block's masking is unused; {low} in the worst hundredth{in_sample}"
            ),
        ),
        (
            "Corrected",
            format!(
                "{} in {}",
                counted(info.corrected_cells, "cell"),
                counted(info.corrected_blocks, "block")
            ),
        ),
        (
            "Blocks",
            format!("{some}{spare} spare, {some}{given_up} given up, {retired} retired so far"),
        ),
        (
            "Wear",
            format!(
                "{fewest} to {most} writes a block, {mean} on average{}",
                endurance.unwrap_or_default()
            ),
        ),
        ("Format", format!("version {}", info.format_version)),
    ]
}
