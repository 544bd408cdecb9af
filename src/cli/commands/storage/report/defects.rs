//! The sections on the chip itself: where its defects lie, and of what kinds they are.

use std::fmt::{self, Write};

use super::bars::write_parts;
use super::heat_map::HeatMap;
use crate::cli::terminal::figures::{count, counted, percent};
use crate::volume::report::{DefectShare, Region, ReportData};

const KINDS: [&str; 4] = ["floors", "ceilings", "stuck cells", "both floor and ceiling"];
const OPEN_ROWS: usize = 10;

pub(super) fn write_places(html: &mut String, data: &ReportData) -> fmt::Result {
    let regions = &data.regions[..];
    writeln!(html, "<h2>Where the defects are</h2>")?;
    writeln!(
        html,
        "<p>The medium, read like a page, in {} of about {}. Point at a square for its \
         figures.{}</p>",
        counted(regions.len() as u64, "region"),
        counted(data.info.cells / regions.len().max(1) as u64, "cell"),
        if data.info.sampled {
            " Listed defects are counted; others are estimated from a sample."
        } else {
            ""
        }
    )?;
    let value = |region: &Region| region.defect_rate;
    HeatMap { regions, subject: "defects", value, spell: percent, unit: "defective" }.write(html)
}

pub(super) fn write_kinds(html: &mut String, data: &ReportData) -> fmt::Result {
    writeln!(html, "<h2>Defects by kind and level</h2>")?;
    let mut defects: Vec<_> = data.defects.iter().filter(|it| it.share > 0.0).collect();
    if defects.is_empty() {
        return writeln!(html, "<p>This chip is perfect: every cell holds every level.</p>");
    }
    defects.sort_by(|one, other| other.share.total_cmp(&one.share));
    let top = data.info.levels.saturating_sub(1);
    writeln!(
        html,
        "<p>A healthy cell holds any level from 0 to {top}. One with a <em>floor</em> cannot go \
         below some level, one with a <em>ceiling</em> cannot go above one, and a <em>stuck</em> \
         cell holds a single level.</p>"
    )?;
    let total: f64 = defects.iter().map(|defect| defect.share).sum();
    let mut parts = KINDS.map(|name| (name.to_owned(), 0.0));
    for defect in &defects {
        parts[kind_of(defect, top).0].1 += defect.share / total;
    }
    write_parts(html, &parts)?;
    let (common, rare) = defects.split_at(defects.len().min(OPEN_ROWS));
    write_table(html, common, data, total)?;
    if !rare.is_empty() {
        writeln!(html, "<details><summary>{} more</summary>", count(rare.len() as u64))?;
        write_table(html, rare, data, total)?;
        writeln!(html, "</details>")?;
    }
    Ok(())
}

/// The place in [`KINDS`], and the defect in words.
fn kind_of(&DefectShare { min, max, .. }: &DefectShare, top: u32) -> (usize, String) {
    match (min, max) {
        _ if min == max => (2, format!("stuck at {min}")),
        _ if u32::from(max) == top => (0, format!("floor at {min}")),
        (0, _) => (1, format!("ceiling at {max}")),
        _ => (3, format!("between {min} and {max}")),
    }
}

fn write_table(
    html: &mut String,
    defects: &[&DefectShare],
    data: &ReportData,
    total: f64,
) -> fmt::Result {
    writeln!(
        html,
        "<table><tr><th>Defect<th>Levels left<th>Of the defects<th>Of all cells<th>Cells, about"
    )?;
    let level_width = 100.0 / f64::from(data.info.levels.max(1));
    for &defect in defects {
        let (kind, name) = kind_of(defect, data.info.levels.saturating_sub(1));
        let left = f64::from(defect.min) * level_width;
        let width = (f64::from(defect.max) + 1.0) * level_width - left;
        writeln!(
            html,
            "<tr><td>{name}<td><div class=\"levels\"><i class=\"p{kind}\" \
             style=\"margin-left:{left:.1}%;width:{width:.1}%\"></i></div><td>{}<td>{}<td>{}",
            percent(defect.share / total),
            percent(defect.share),
            count((defect.share * data.info.cells as f64).round() as u64)
        )?;
    }
    writeln!(html, "</table>")
}
