//! A CSV map: whatever stands above the header, the header, and rows.
//!
//! Below the header only empty rows and comments are skipped. Above it, nothing that looks like
//! a row is.

use csv::StringRecord;

use super::columns::{self, Columns, HEADERS};
use super::lines::Lines;
use super::records::{SPACES, Splitter};
use super::rows::Rows;
use super::{ReadError, before_comment, numbers, shown, trimmed};
use crate::cell::Levels;

const SEPARATORS: [char; 5] = [',', ';', '\t', '|', SPACES];
const MAX_TITLE_LINES: usize = 1000;
/// What a spreadsheet saves for a value that it could not work out. They look like comments.
const SPREADSHEET_ERRORS: [&str; 8] =
    ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NUM!", "#NAME?", "#NULL!", "#SPILL!"];

pub(super) fn read(lines: &mut Lines, levels: Levels, rows: &mut Rows) -> Result<(), ReadError> {
    let separator = skip_title(lines)?;
    let (mut splitter, mut columns) = read_header(lines, separator)?;
    while lines.advance()? {
        let line = lines.number();
        let row = splitter.split(lines)?;
        let defect = (!is_remark(row)).then(|| columns.defect(row, levels));
        if let Some(Ok((cells, range))) = defect {
            rows.add(cells, range, line)?;
            continue;
        }
        refuse_spreadsheet_error(lines, splitter.separator())?;
        if let Some(Err(cause)) = defect {
            // Files that were joined bring a header each.
            let separator = header_separator(lines.text()).filter(|_| lines.number() == line);
            (splitter, columns) = read_header(lines, separator.ok_or(ReadError::at(line, cause))?)?;
        }
    }
    Ok(())
}

fn read_header(lines: &mut Lines, separator: char) -> Result<(Splitter, Columns), ReadError> {
    let (line, mut splitter) = (lines.number(), Splitter::new(separator));
    let columns = Columns::of(splitter.split(lines)?).map_err(|it| ReadError::at(line, it))?;
    Ok((splitter, columns))
}

/// Moves to the header, and gives its separator.
fn skip_title(lines: &mut Lines) -> Result<char, ReadError> {
    let (mut first_title, mut near_miss, mut title_lines) = (None, None, 0);
    while title_lines <= MAX_TITLE_LINES && lines.advance()? {
        let text = before_comment(lines.text());
        if let Some(separator) = header_separator(lines.text()) {
            return Ok(separator);
        } else if text.is_empty() {
            continue;
        }
        let no_header =
            lines.error(format!("{} is not a header: put {HEADERS} above the rows", shown(text)));
        if resembles_row(text) {
            return Err(near_miss.unwrap_or(no_header));
        }
        first_title.get_or_insert(no_header);
        near_miss = missing_name(text).map(|it| lines.error(it)).or(near_miss);
        title_lines += 1;
    }
    Err(near_miss.or(first_title).unwrap_or_else(|| {
        ReadError::File(format!(
            "the file is empty: even a perfect chip's has the header {HEADERS}"
        ))
    }))
}

/// Good enough to recognise a line by; a separator within quotes only makes more fields.
fn rough_fields(text: &str, separator: char) -> Vec<&str> {
    match separator {
        SPACES => text.split_whitespace().collect(),
        _ => text.split(separator).map(|field| trimmed(field).trim_matches('"')).collect(),
    }
}

fn header_separator(line: &str) -> Option<char> {
    // A # in the quoted name of another column starts no comment.
    let quoted = line.split('#').next().is_some_and(|text| text.matches('"').count() % 2 == 1);
    let text = if quoted && !line.starts_with("\"#") { line } else { before_comment(line) };
    SEPARATORS.into_iter().find(|&separator| {
        let names = rough_fields(text, separator);
        // A title may well have the names among its words.
        let is_prose = separator == SPACES && !names.iter().all(|name| columns::is_name(name));
        !is_prose && Columns::find(&names).is_ok()
    })
}

/// What keeps a line with some of the right names from being the header.
fn missing_name(text: &str) -> Option<String> {
    let splits = SEPARATORS.into_iter().filter(|&separator| separator != SPACES);
    let names = splits
        .map(|separator| rough_fields(text, separator))
        .find(|names| names.iter().any(|name| columns::is_name(name)))?;
    let name = Columns::find(&names).err()?;
    Some(format!("the header {} has no {name} column: write {HEADERS}", shown(text)))
}

fn resembles_row(text: &str) -> bool {
    SEPARATORS.into_iter().any(|separator| {
        let is_number = |field| numbers::cells(field).is_ok();
        matches!(rough_fields(text, separator)[..], [cell, middle, last, ..]
            if is_number(cell) && is_number(last) && (separator != SPACES || is_number(middle)))
    })
}

/// An empty row, a comment that a spreadsheet has put in quotes, or a Markdown fence.
fn is_remark(row: &StringRecord) -> bool {
    let mut fields = row.iter().map(trimmed).skip_while(|field| field.is_empty());
    fields.next().is_none_or(|first| {
        (first.starts_with('#') || first.starts_with("```")) && fields.all(str::is_empty)
    })
}

/// Fails if what passed for the start of a comment is a value that a spreadsheet lost.
fn refuse_spreadsheet_error(lines: &Lines, separator: char) -> Result<(), ReadError> {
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
