//! Bar charts in plain HTML, which keep their text legible at any width.

use std::fmt::{self, Write};

use crate::cli::terminal::figures::{count, counted, figure, percent};

/// One whole, cut into named parts, with a key. Names are trusted text.
pub(super) fn write_parts(html: &mut String, parts: &[(String, f64)]) -> fmt::Result {
    write!(html, "<figure><div class=\"parts\">")?;
    for (index, (_, share)) in parts.iter().enumerate().filter(|(_, part)| part.1 > 0.0) {
        write!(html, "<i class=\"p{index}\" style=\"flex:{:.2}\"></i>", share * 1000.0)?;
    }
    write!(html, "</div><figcaption class=\"key\">")?;
    for (index, (name, share)) in parts.iter().enumerate() {
        write!(html, "<span><i class=\"p{index}\"></i>{name} <b>{}</b></span>", percent(*share))?;
    }
    writeln!(html, "</figcaption></figure>")
}

pub(super) struct Column {
    /// Stands below the column, where there is room.
    pub(super) label: String,
    /// Shows under the pointer.
    pub(super) meaning: String,
    pub(super) blocks: u64,
    pub(super) alarming: bool,
}

pub(super) fn write_histogram(html: &mut String, columns: &[Column], caption: &str) -> fmt::Result {
    const MOST_LABELS: usize = 12;
    let tallest = columns.iter().map(|column| column.blocks).max().unwrap_or(0).max(1);
    let first_tallest = columns.iter().position(|column| column.blocks == tallest);
    write!(html, "<figure><div class=\"histogram\">")?;
    for (index, Column { label, meaning, blocks, alarming }) in columns.iter().enumerate() {
        let class = if *alarming { " class=\"alarm\"" } else { "" };
        write!(html, "<div{class} title=\"{meaning}: {}\">", counted(*blocks, "block"))?;
        if *blocks > 0 {
            let height = *blocks as f64 / tallest as f64 * 100.0;
            let has_room = columns.len() <= MOST_LABELS || first_tallest == Some(index);
            let number = if has_room { brief(*blocks) } else { String::new() };
            write!(html, "<i style=\"height:{height:.1}%\"><b>{number}</b></i>")?;
        }
        if index % columns.len().div_ceil(MOST_LABELS) == 0 {
            write!(html, "<span>{label}</span>")?;
        }
        writeln!(html, "</div>")?;
    }
    writeln!(html, "</div><figcaption class=\"axis\">{caption}</figcaption></figure>")
}

/// Short enough to stand on a column.
fn brief(number: u64) -> String {
    match number {
        ..10_000 => count(number),
        10_000..1_000_000 => figure(number as f64 / 1e3) + "k",
        _ => figure(number as f64 / 1e6) + "M",
    }
}
