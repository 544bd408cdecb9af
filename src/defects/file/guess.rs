//! What a file seems to be, from its first lines.

use super::{FormatName, before_comment, disk, grid, header, numbers};
use crate::cell::Levels;

const LINES_LOOKED_AT: usize = 200;

/// `opening` is whole lines.
pub(super) fn format_of(opening: &str, levels: Levels) -> Option<FormatName> {
    let lines = || opening.split(['\n', '\r']).filter(|line| !line.is_empty());
    let has_header = |line: &str| header::header_separator(line.trim_start_matches('#')).is_some();
    let content = lines().map(before_comment).filter(|line| !line.is_empty());
    let content: Vec<&str> = content.take(LINES_LOOKED_AT).collect();
    if content.first().is_some_and(|line| disk::is_status_line(line)) {
        Some(FormatName::Ddrescue)
    } else if lines().take(LINES_LOOKED_AT).any(has_header) {
        Some(FormatName::Csv)
    } else if content.is_empty() {
        None
    } else if content.iter().all(|line| numbers::is_digits(line)) {
        Some(FormatName::Badblocks)
    } else {
        content.iter().all(|line| grid::is_row(line, levels)).then_some(FormatName::Grid)
    }
}
