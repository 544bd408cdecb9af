//! A CSV map or test log: whatever stands above the header, the header, and rows.
//!
//! Below the header only empty rows and comments are skipped. Above it, nothing that looks like
//! a row is.

use csv::StringRecord;

use super::columns::{self, Columns, Finding, HEADERS, Place};
use super::lines::Lines;
use super::records::{SPACES, Splitter};
use super::rows::{Rows, check_count};
use super::test_log::TestLog;
use super::{ReadError, before_comment, numbers, shown, trimmed};
use crate::cell::Levels;
use crate::defects::ArrayShape;

const SEPARATORS: [char; 5] = [',', ';', '\t', '|', SPACES];
pub(super) const MAX_TITLE_LINES: usize = 1000;
/// What a spreadsheet saves for a value that it could not work out. They look like comments.
const SPREADSHEET_ERRORS: [&str; 8] =
    ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NUM!", "#NAME?", "#NULL!", "#SPILL!"];

struct Table<'a> {
    levels: Levels,
    array: Option<ArrayShape>,
    rows: &'a mut Rows,
    log: TestLog,
}

/// How the rows under one header are read.
struct Section {
    splitter: Splitter,
    columns: Columns,
    /// NumPy's `savetxt` writes the header as a comment.
    is_commented: bool,
}

/// A comment that would be a header without its `#`.
struct CommentedHeader {
    line: u32,
    names: Vec<String>,
}

pub(super) fn read(
    lines: &mut Lines,
    levels: Levels,
    array: Option<ArrayShape>,
    rows: &mut Rows,
) -> Result<(), ReadError> {
    let mut table = Table { levels, array, rows, log: TestLog::default() };
    let (mut section, mut is_at_row) = match skip_title(lines)? {
        Opening::Header(separator) => (table.read_header(lines, separator)?, false),
        Opening::RowUnder(header) => (table.adopt(&header, lines.text())?, true),
        Opening::OnlyCommentedHeader => return Ok(()),
    };
    let mut next_header = None;
    while std::mem::take(&mut is_at_row) || lines.advance()? {
        if section.is_commented && before_comment(lines.text()).is_empty() {
            next_header = CommentedHeader::on(lines).or(next_header);
        } else if let Some(header) = CommentedHeader::on(lines) {
            table.rows.note(format!(
                "line {} is a comment, and the rows below it keep the columns above; if it is a \
                 header, take its # away",
                header.line
            ));
        } else if let Some(header) = next_header.take() {
            section = table.adopt(&header, lines.text())?;
        }
        table.read_row(lines, &mut section)?;
    }
    let Table { log, rows, .. } = table;
    if let Some(note) = log.finish(levels, rows)? {
        rows.note(note);
    }
    rows.note_repeated_cells();
    Ok(())
}

impl Table<'_> {
    fn read_row(&mut self, lines: &mut Lines, section: &mut Section) -> Result<(), ReadError> {
        let line = lines.number();
        let row = section.splitter.split(lines)?;
        let entry = (!is_remark(row)).then(|| section.columns.entry(row, self.levels, self.array));
        if let Some(Ok((place, finding))) = entry {
            return self.add(&place, &finding, line);
        }
        refuse_spreadsheet_error(lines, section.splitter.separator())?;
        if let Some(Err(cause)) = entry {
            // Files that were joined bring a header each.
            let separator = header_separator(lines.text()).filter(|_| lines.number() == line);
            *section = self.read_header(lines, separator.ok_or(ReadError::at(line, cause))?)?;
        }
        Ok(())
    }

    fn add(&mut self, place: &Place, finding: &Finding, line: u32) -> Result<(), ReadError> {
        check_count(self.rows.len() + self.log.len() + place.stretches().len(), line)?;
        place.stretches().try_for_each(|cells| match *finding {
            Finding::Range(range) => self.rows.add(cells, range, line),
            Finding::Reading { written, read } => {
                self.rows.check(&cells, line)?;
                self.log.add(cells, [written, read], line)
            }
        })
    }

    fn read_header(&mut self, lines: &mut Lines, separator: char) -> Result<Section, ReadError> {
        let (line, mut splitter) = (lines.number(), Splitter::new(separator));
        let columns = self.columns(&splitter.split(lines)?.iter().collect::<Vec<_>>(), line)?;
        Ok(Section { splitter, columns, is_commented: false })
    }

    /// `savetxt` parts the values by spaces whatever its header has, so the first row decides.
    fn adopt(&mut self, header: &CommentedHeader, row: &str) -> Result<Section, ReadError> {
        let names: Vec<&str> = header.names.iter().map(String::as_str).collect();
        let columns = self.columns(&names, header.line)?;
        let separator = separator_for(before_comment(row), columns.count()).unwrap_or(',');
        Ok(Section { splitter: Splitter::new(separator), columns, is_commented: true })
    }

    fn columns(&mut self, names: &[&str], line: u32) -> Result<Columns, ReadError> {
        let columns = Columns::of(names).map_err(|cause| ReadError::at(line, cause))?;
        if columns.needs_shape() && self.array.is_none() {
            return Err(ReadError::NoShape { line });
        }
        let unused: Vec<String> = columns.unused(names).into_iter().take(8).map(shown).collect();
        if !unused.is_empty() {
            self.rows.note(format!("these columns are not used: {}", unused.join(", ")));
        }
        Ok(columns)
    }
}

impl CommentedHeader {
    fn on(lines: &Lines) -> Option<Self> {
        let text = trimmed(lines.text()).strip_prefix('#')?.trim_start_matches('#');
        let names = rough_fields(before_comment(text), header_separator(text)?);
        Some(Self { line: lines.number(), names: names.into_iter().map(Into::into).collect() })
    }
}

/// The separator that makes a row of `count` fields of `text`, or with empty ones after them.
fn separator_for(text: &str, count: usize) -> Option<char> {
    // A comma may be a decimal mark, or have spaces beside it.
    [';', '|', '\t', ',', SPACES].into_iter().find(|&separator| {
        let fields = rough_fields(text, separator);
        fields.get(count..).is_some_and(|rest| rest.iter().all(|field| field.is_empty()))
            && fields.iter().any(|field| numbers::indices("cell", field).is_ok())
    })
}

/// What ends the title.
enum Opening {
    /// With its separator.
    Header(char),
    RowUnder(CommentedHeader),
    OnlyCommentedHeader,
}

/// A comment is taken for the header only if rows follow it with no other header between.
fn skip_title(lines: &mut Lines) -> Result<Opening, ReadError> {
    let (mut first_title, mut near_miss, mut title_lines) = (None, None, 0);
    let mut commented = None;
    while title_lines <= MAX_TITLE_LINES && lines.advance()? {
        let text = before_comment(lines.text());
        if let Some(separator) = header_separator(lines.text()) {
            return Ok(Opening::Header(separator));
        } else if text.is_empty() {
            if commented.is_some() {
                SEPARATORS.into_iter().try_for_each(|it| refuse_spreadsheet_error(lines, it))?;
            }
            commented = CommentedHeader::on(lines).or(commented);
            continue;
        }
        if let Some(header) = commented.take()
            && (resembles_row(text) || separator_for(text, header.names.len()).is_some())
        {
            return Ok(Opening::RowUnder(header));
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
    if commented.is_some() && first_title.is_none() {
        return Ok(Opening::OnlyCommentedHeader);
    }
    Err(near_miss.or(first_title).unwrap_or_else(|| {
        ReadError::File(format!(
            "the file is empty: even a perfect chip's has the header {HEADERS}"
        ))
    }))
}

/// Good enough to recognise a line by; a separator within quotes only makes more fields.
pub(super) fn rough_fields(text: &str, separator: char) -> Vec<&str> {
    match separator {
        SPACES => text.split_whitespace().collect(),
        _ => text.split(separator).map(|field| trimmed(field).trim_matches('"')).collect(),
    }
}

pub(super) fn header_separator(line: &str) -> Option<char> {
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
        let is_number = |field| numbers::indices("cell", field).is_ok();
        match rough_fields(text, separator)[..] {
            [row, column, _, last, ..] if [row, column, last].into_iter().all(is_number) => true,
            [cell, middle, last, ..] => {
                is_number(cell) && is_number(last) && (separator != SPACES || is_number(middle))
            }
            _ => false,
        }
    })
}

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
