//! The section on where the redundancy goes: to what, and where on the chip.

use std::fmt::{self, Write};

use super::bars::write_parts;
use super::heat_map::HeatMap;
use crate::cli::terminal::figures::percent;
use crate::volume::report::{Region, ReportData};

pub(super) fn write_spending(html: &mut String, data: &ReportData) -> fmt::Result {
    let (spending, info) = (&data.spending, &data.info);
    writeln!(html, "<h2>Where the redundancy goes</h2>")?;
    let codes = match info.rungs {
        0 | 1 => "All blocks have the same code.".into(),
        rungs => format!("Each block has the weakest of {rungs} codes that masks its defects."),
    };
    writeln!(
        html,
        "<p>{codes} As the medium was formatted, {} of it holds no data, spare blocks and \
         bookkeeping apart. That is divided as follows.</p>",
        percent(spending.combined_redundancy)
    )?;
    let served = 1.0 - spending.skipped - spending.floorplan - spending.given_up;
    let parts = [
        ("masks", served * spending.mask_redundancy),
        ("check words and parity", served * (spending.code_redundancy - spending.mask_redundancy)),
        ("cells skipped or given up", spending.skipped + spending.given_up),
        ("the floorplan", spending.floorplan),
    ];
    let whole = spending.combined_redundancy.max(f64::MIN_POSITIVE);
    write_parts(html, &parts.map(|(name, share)| (name.into(), share / whole)))?;
    writeln!(
        html,
        "<p>The same regions as above, by the share of their cells that holds no data today. In a \
         region of many blocks, those given up are estimated from a sample.</p>"
    )?;
    let (regions, value) = (&data.regions[..], |region: &Region| region.redundancy);
    HeatMap { regions, subject: "redundancy", value, spell: percent, unit: "redundant" }.write(html)
}
