//! Finds a table's header, below whatever stands above it. Nothing that looks like a row is passed.

use super::columns::{self, Columns, HEADERS};
use super::lines::Lines;
use super::records::{SPACES, rough_fields};
use super::remarks::refuse_spreadsheet_error;
use super::{ReadError, before_comment, numbers, shown, trimmed};

const SEPARATORS: [char; 5] = [',', ';', '\t', '|', SPACES];
pub(super) const MAX_TITLE_LINES: usize = 1000;
/// Of a line of the title, so many characters are kept.
const TITLE_CHARACTERS: usize = 4096;

/// A comment that would be a header without its `#`.
pub(super) struct CommentedHeader {
    pub(super) line: u32,
    pub(super) names: Vec<String>,
}

impl CommentedHeader {
    pub(super) fn on(lines: &Lines) -> Option<Self> {
        let text = trimmed(lines.text()).strip_prefix('#')?.trim_start_matches('#');
        let names = rough_fields(before_comment(text), header_separator(text)?);
        Some(Self { line: lines.number(), names: names.into_iter().map(Into::into).collect() })
    }
}

/// The separator that makes a row of `count` fields of `text`, or with empty ones after them.
pub(super) fn separator_for(text: &str, count: usize) -> Option<char> {
    // A comma may be a decimal mark, or have spaces beside it.
    [';', '|', '\t', ',', SPACES].into_iter().find(|&separator| {
        let fields = rough_fields(text, separator);
        fields.get(count..).is_some_and(|rest| rest.iter().all(|field| field.is_empty()))
            && fields.iter().any(|field| is_number(field))
    })
}

/// What ends the title.
pub(super) enum Opening {
    /// With its separator, and the numbered lines above it.
    Header(char, Vec<(u32, String)>),
    RowUnder(CommentedHeader),
    OnlyCommentedHeader,
}

/// A comment is taken for the header only if rows follow it with no other header between.
pub(super) fn skip_title(lines: &mut Lines) -> Result<Opening, ReadError> {
    let (mut title, mut near_miss, mut commented) = (Vec::new(), None, None);
    while title.len() <= MAX_TITLE_LINES && lines.advance()? {
        let text = before_comment(lines.text());
        if let Some(separator) = header_separator(lines.text()) {
            return Ok(Opening::Header(separator, title));
        } else if text.is_empty() {
            if commented.is_some() {
                SEPARATORS.into_iter().try_for_each(|it| refuse_spreadsheet_error(lines, it))?;
            }
            commented = CommentedHeader::on(lines).or(commented);
            continue;
        }
        if let Some(header) = commented.take()
            && (resembles_row(text)
                || is_numbers(text)
                || separator_for(text, header.names.len()).is_some())
        {
            return Ok(Opening::RowUnder(header));
        }
        title.push((lines.number(), text.chars().take(TITLE_CHARACTERS).collect()));
        if resembles_row(text) {
            break;
        } else if !has_numbers(text) {
            near_miss = missing_name(text).map(|it| lines.error(it)).or(near_miss);
        }
    }
    match (near_miss, first_of_table(&title)) {
        (Some(near_miss), _) => Err(near_miss),
        (None, Some((line, text))) => Err(ReadError::at(
            *line,
            format!(
                "{} is not a header, so the file has no header above its rows: put {HEADERS} there",
                shown(text)
            ),
        )),
        (None, None) if commented.is_some() => Ok(Opening::OnlyCommentedHeader),
        (None, None) => Err(ReadError::File(format!(
            "the file is empty: even a perfect chip's has the header {HEADERS}"
        ))),
    }
}

/// The line that a header should be, or stand above: the first row, or names of the same width.
fn first_of_table(lines: &[(u32, String)]) -> Option<&(u32, String)> {
    let is_row = |(_, text): &(u32, String)| resembles_row(text) || has_numbers(text);
    let Some(first) = lines.iter().position(is_row) else { return lines.first() };
    let is_as_wide = |above: &&(u32, String)| {
        let widths =
            |separator| [above, &lines[first]].map(|it| rough_fields(&it.1, separator).len());
        let parted = SEPARATORS.into_iter().map(widths).find(|widths| widths[1] > 1);
        parted.is_some_and(|[one, other]| one == other)
    };
    lines[..first].last().filter(is_as_wide).or(lines.get(first))
}

fn is_number(field: &str) -> bool {
    numbers::indices("cell", field).is_ok()
}

/// Whether numbers make up two of its fields, and at least a third of them.
fn has_numbers(text: &str) -> bool {
    SEPARATORS.into_iter().map(|separator| rough_fields(text, separator)).any(|fields| {
        let count = fields.iter().filter(|field| is_number(field)).count();
        count >= 2 && 3 * count >= fields.len()
    })
}

fn is_numbers(text: &str) -> bool {
    let splits = SEPARATORS.into_iter().map(|separator| rough_fields(text, separator));
    splits.filter(|fields| fields.len() > 1).any(|fields| fields.into_iter().all(is_number))
}

pub(super) fn header_separator(line: &str) -> Option<char> {
    // A # in the name of another column starts no comment, if the header needs what follows it.
    let line = trimmed(line);
    let is_comment = line.starts_with('#') || line.starts_with("\"#") && !line.starts_with("\"#\"");
    let texts = [before_comment(line), line].into_iter().take(if is_comment { 1 } else { 2 });
    let mut splits = texts.flat_map(|text| SEPARATORS.map(|separator| (text, separator)));
    let is_header = |&(text, separator): &(&str, char)| {
        let names = rough_fields(text, separator);
        // A title may well have the names among its words, but does not quote them all.
        let is_quoted = text.starts_with('"') && text.contains("\" \"");
        let is_prose =
            separator == SPACES && !is_quoted && !names.iter().all(|name| columns::is_name(name));
        !is_prose && Columns::find(&names).is_ok()
    };
    splits.find(is_header).map(|(_, separator)| separator)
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
    SEPARATORS.into_iter().any(|separator| match rough_fields(text, separator)[..] {
        [row, column, _, last, ..] if [row, column, last].into_iter().all(is_number) => true,
        [cell, middle, last, ..] => {
            is_number(cell) && is_number(last) && (separator != SPACES || is_number(middle))
        }
        _ => false,
    })
}
