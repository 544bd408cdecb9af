//! The sections on how much life is left: the state of the blocks, their margin and their wear.

use std::fmt::{self, Write};

use super::bars::{Column, write_histogram, write_parts};
use super::heat_map::HeatMap;
use crate::cli::terminal::figures::{count, counted, figure, percent};
use crate::volume::report::{Region, ReportData, WearBin};

const MARGIN_STEP_PERCENT: usize = 10;

pub(super) fn write_blocks(html: &mut String, data: &ReportData) -> fmt::Result {
    let (info, used) = (&data.info, data.used_blocks);
    let (physical, spare, given_up) =
        (info.physical_blocks, info.spare_blocks, info.given_up_blocks);
    writeln!(html, "<h2>Blocks</h2>")?;
    write!(
        html,
        "<p>The medium has {}, each holding 4 KiB in {} cells{}. A block whose defects the code \
         cannot work round is <em>given up</em>, and a <em>spare</em> takes its place. Of those, \
         writes have so far met and retired {}. ",
        counted(physical, "block"),
        count(info.cells_per_block.into()),
        if info.rungs > 1 { " on average" } else { "" },
        count(info.retired_blocks)
    )?;
    if info.blocks_sampled {
        write!(html, "The blocks given up and the spares are estimated from a sample. ")?;
    }
    match info.correct_slips {
        0 => writeln!(html, "Cells that fail under stored data are not corrected.</p>")?,
        slips if slips > info.correct => writeln!(
            html,
            "If cells fail under stored data, up to {} in a block are corrected, or {slips} that \
             slip by one level. Blocks corrected and rewritten so far: {}.</p>",
            info.correct,
            count(info.corrected_blocks)
        )?,
        cells => writeln!(
            html,
            "If cells fail under stored data, up to {cells} in a block are corrected. Blocks \
             corrected so far: {}.</p>",
            count(info.corrected_blocks)
        )?,
    }
    let free = [used, spare, given_up].into_iter().fold(physical, u64::saturating_sub);
    let part = |(name, blocks)| {
        (format!("{} {name}", count(blocks)), blocks as f64 / physical.max(1) as f64)
    };
    let parts = [("in use", used), ("given up", given_up), ("spare", spare), ("free", free)];
    write_parts(html, &parts.map(part))
}

pub(super) fn write_margins(html: &mut String, data: &ReportData) -> fmt::Result {
    writeln!(html, "<h2>Margin left in blocks</h2>")?;
    let mut margins = data.margins.clone();
    margins.sort_by(f64::total_cmp);
    let Some(&lowest) = margins.first() else {
        return writeln!(html, "<p>No margin was measured for this medium.</p>");
    };
    let overloaded = margins.partition_point(|&margin| margin < 0.0);
    write!(
        html,
        "<p>The code can work round only so many defects in a block. The <em>margin</em> is the \
         part of that allowance which is still unused. Of the {} examined, the median has {} \
         left",
        counted(margins.len() as u64, "block"),
        percent(margins[margins.len() / 2].max(0.0))
    )?;
    match overloaded {
        0 => writeln!(html, " and the worst {}.</p>", percent(lowest))?,
        _ => writeln!(html, ", and {} went over the allowance.</p>", count(overloaded as u64))?,
    }
    let (label, meaning) = ("over".into(), "Over the allowance".into());
    let mut columns = vec![Column { label, meaning, blocks: overloaded as u64, alarming: true }];
    for from in (0..100).step_by(MARGIN_STEP_PERCENT) {
        let to = from + MARGIN_STEP_PERCENT;
        let (label, meaning) = (format!("{from}–{to}"), format!("{from}% to {to}% left"));
        columns.push(Column { label, meaning, blocks: 0, alarming: false });
    }
    let last = columns.len() - 1;
    for margin in &margins[overloaded..] {
        columns[last.min(1 + (margin * 100.0) as usize / MARGIN_STEP_PERCENT)].blocks += 1;
    }
    write_histogram(html, &columns, "Blocks by the margin left, in percent")
}

pub(super) fn write_wear(html: &mut String, data: &ReportData) -> fmt::Result {
    writeln!(html, "<h2>Wear</h2>")?;
    let (regions, value) = (&data.regions[..], |region: &Region| region.mean_wear);
    let map = HeatMap { regions, subject: "wear", value, spell: figure, unit: "writes a block" };
    let mean = map.mean();
    match data.info.endurance {
        None => write!(html, "<p>These cells never wear out. ")?,
        Some(endurance) => write!(
            html,
            "<p>A cell survives about {} and then becomes a defect; on average {} of that life is \
             spent. ",
            counted(endurance.into(), "write"),
            percent(mean / f64::from(endurance.max(1)))
        )?,
    }
    if mean == 0.0 {
        return writeln!(html, "No wear has been recorded.</p>");
    }
    writeln!(html, "The mean number of writes to a block is {}.</p>", figure(mean))?;
    map.write(html)?;
    let column = |&WearBin { fewest_writes, most_writes, blocks }: &WearBin| {
        let (label, most) = (count(fewest_writes), count(most_writes));
        let span = if label == most { most } else { format!("{label} to {most}") };
        Column { label, meaning: format!("Written {span} times"), blocks, alarming: false }
    };
    let columns: Vec<_> = data.wear.iter().map(column).collect();
    write_histogram(html, &columns, "Blocks by the number of times that they have been written")
}
