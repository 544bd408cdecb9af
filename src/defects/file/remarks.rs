//! Lines of a table that say nothing, and lost values that only look like such lines.

use csv::StringRecord;

use super::lines::Lines;
use super::records::{SPACES, rough_fields};
use super::{ReadError, numbers, shown, trimmed};

/// What a spreadsheet saves for a value that it could not work out. They look like comments.
const SPREADSHEET_ERRORS: [&str; 8] =
    ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NUM!", "#NAME?", "#NULL!", "#SPILL!"];

/// An empty row, a comment that a spreadsheet has put in quotes, or a Markdown fence.
pub(super) fn is_remark(row: &StringRecord) -> bool {
    let mut fields = row.iter().map(trimmed).skip_while(|field| field.is_empty());
    fields.next().is_none_or(|first| {
        (first.starts_with('#') || first.starts_with("```")) && fields.all(str::is_empty)
    })
}

/// The spreadsheet's error that starts where this line's comment seems to.
pub(crate) fn spreadsheet_error(line: &str) -> Option<&'static str> {
    let rest = &line[line.find('#')?..];
    SPREADSHEET_ERRORS.into_iter().find(|error| rest.starts_with(error))
}

/// Fails if what passed for the start of a comment is a value that a spreadsheet lost.
pub(super) fn refuse_spreadsheet_error(lines: &Lines, separator: char) -> Result<(), ReadError> {
    let Some(start) = lines.text().find('#') else { return Ok(()) };
    let fields = rough_fields(&lines.text()[start..], separator);
    let [first, rest @ ..] = &fields[..] else { return Ok(()) };
    let overflowed = first.len() > 2
        && first.bytes().all(|byte| byte == b'#')
        && separator != SPACES
        && rest.iter().any(|field| numbers::is_digits(field));
    if overflowed || SPREADSHEET_ERRORS.contains(first) {
        return Err(lines.error(format!(
            "{} is a spreadsheet's error, not a value: repair the row or delete it",
            shown(first)
        )));
    }
    Ok(())
}
