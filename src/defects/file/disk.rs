//! The bad areas of a real disk, as `badblocks` and GNU ddrescue list them, as dead cells.

use std::ops::Range;

use super::lines::Lines;
use super::rows::Rows;
use super::{ReadError, before_comment, numbers, shown};
use crate::cell::{LevelRange, Levels};

/// What ddrescue was doing when it wrote the file.
const PHASES: [&str; 8] = ["?", "*", "%", "/", "-", "F", "G", "+"];
/// Not trimmed, not scraped, and bad sectors: a read of each has failed.
const FAILED: [&str; 3] = ["*", "/", "-"];
/// Not tried, and read.
const NOT_FAILED: [&str; 2] = ["?", "+"];

pub(super) fn read_badblocks(
    lines: &mut Lines,
    block_bytes: u64,
    levels: Levels,
    rows: &mut Rows,
) -> Result<(), ReadError> {
    while advance_to_content(lines)? {
        let text = before_comment(lines.text());
        let block: u64 = text.parse().map_err(|_| {
            lines.error(format!(
                "{} is not a block number: give the list that `badblocks -o FILE` writes",
                shown(text)
            ))
        })?;
        let first = u128::from(block) * u128::from(block_bytes);
        add_dead(first..first + u128::from(block_bytes), levels, lines, rows)?;
    }
    Ok(())
}

pub(super) fn read_ddrescue(
    lines: &mut Lines,
    levels: Levels,
    rows: &mut Rows,
) -> Result<(), ReadError> {
    if !advance_to_content(lines)? {
        return Err(ReadError::File("the mapfile is empty: give one that ddrescue wrote".into()));
    }
    let text = before_comment(lines.text());
    if !is_status_line(text) {
        return Err(lines.error(format!(
            "{} is not the status line that opens a ddrescue mapfile, such as `0x0 + 1`",
            shown(text)
        )));
    }
    let mut previous_end = None;
    while advance_to_content(lines)? {
        let text = before_comment(lines.text());
        let (bytes, failed) = area(text).ok_or_else(|| {
            lines.error(format!(
                "{} is not an area: write a position, a size and one of ? * / - +",
                shown(text)
            ))
        })?;
        if let Some(end) = previous_end.replace(bytes.end).filter(|&end| end != bytes.start) {
            return Err(lines.error(format!(
                "the area starts at {:#X} but the one before ends at {end:#X}: restore the line \
                 that is missing or changed",
                bytes.start
            )));
        }
        if failed && !bytes.is_empty() {
            add_dead(bytes, levels, lines, rows)?;
        }
    }
    Ok(())
}

fn advance_to_content(lines: &mut Lines) -> Result<bool, ReadError> {
    while lines.advance()? {
        if !before_comment(lines.text()).is_empty() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// A position, a phase and, in all but old files, the number of the pass.
pub(super) fn is_status_line(text: &str) -> bool {
    matches!(text.split_whitespace().collect::<Vec<_>>()[..],
        [position, phase] | [position, phase, _]
        if c_integer(position).is_some() && PHASES.contains(&phase))
}

/// An area's bytes, and whether reading them failed.
fn area(text: &str) -> Option<(Range<u128>, bool)> {
    let [position, size, status] = text.split_whitespace().collect::<Vec<_>>()[..] else {
        return None;
    };
    let (position, size) = (u128::from(c_integer(position)?), u128::from(c_integer(size)?));
    let failed = FAILED.contains(&status);
    (failed || NOT_FAILED.contains(&status)).then_some((position..position + size, failed))
}

/// Hexadecimal after `0x`, octal after `0`, or decimal.
fn c_integer(text: &str) -> Option<u64> {
    match numbers::hexadecimal_digits(text) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => u64::from_str_radix(text, if text.starts_with('0') { 8 } else { 10 }).ok(),
    }
}

/// `bytes` is not empty. Each byte has the cells from its own up to the next byte's.
fn add_dead(
    bytes: Range<u128>,
    levels: Levels,
    lines: &Lines,
    rows: &mut Rows,
) -> Result<(), ReadError> {
    let (first, end) = (cell_of(bytes.start, levels).zip(cell_of(bytes.end, levels)))
        .ok_or_else(|| lines.error("the position is out of range: no chip is that large"))?;
    rows.add(first..=end.saturating_sub(1).max(first), LevelRange::stuck(0), lines.number())
}

fn cell_of(byte: u128, levels: Levels) -> Option<u64> {
    let bit = u64::try_from(byte).ok()?.checked_mul(8)?;
    Some(if levels.is_power_of_two() {
        bit / levels.bit_planes() as u64
    } else {
        (bit as f64 / levels.bits()) as u64
    })
}
