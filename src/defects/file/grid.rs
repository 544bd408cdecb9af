//! A grid as text: an entry for each cell, which is the level at which it is stuck, or -1, NaN or
//! nothing if it is healthy.

use std::ops::Range;

use csv::StringRecord;

use super::header::{self, MAX_TITLE_LINES};
use super::lines::Lines;
use super::records::{self, SPACES, Splitter};
use super::rows::{Rows, push};
use super::{ReadError, before_comment, numbers, remarks, shown, trimmed};
use crate::cell::{LevelRange, Levels};
use crate::defects::ArrayShape;

pub(super) const ENTRIES: &str =
    "an entry is the level at which a cell is stuck, or -1, NaN or nothing if it is healthy";

#[derive(Clone, Copy, PartialEq)]
enum Entry {
    Empty,
    Healthy,
    Stuck(u8),
}

/// Neighbours in a row that are stuck at one level.
struct Stuck {
    row: u32,
    columns: Range<u32>,
    level: u8,
    line: u32,
}

#[derive(Default)]
struct Grid {
    rows: u32,
    columns: u32,
    stuck: Vec<Stuck>,
    /// The rows from the first to the last that has an entry, and the columns up to the last.
    filled_rows: Range<u32>,
    filled_columns: u32,
    /// The first row that has entries, and the columns up to its last.
    first_filled: Option<(u32, u32)>,
    spells_health: bool,
    /// Whether rows that have entries leave some out, or differ in where they end.
    has_gaps: bool,
}

/// Gives the grid's shape. `given` may say how to fold a single row or column.
pub(super) fn read(
    lines: &mut Lines,
    levels: Levels,
    given: Option<ArrayShape>,
    rows: &mut Rows,
) -> Result<ArrayShape, ReadError> {
    let (mut splitter, mut blank_lines) = skip_title(lines, levels, rows)?;
    let (mut grid, mut entries) = (Grid::default(), Vec::new());
    loop {
        let line = lines.number();
        remarks::refuse_spreadsheet_error(lines, splitter.separator())?;
        if is_blank(lines.text(), splitter.separator()) {
            blank_lines += u32::from(trimmed(lines.text()).is_empty());
        } else if let fields = splitter.split(lines)?
            && !(remarks::is_remark(fields) && fields.iter().any(|it| !trimmed(it).is_empty()))
        {
            if grid.columns == 0 && counts_columns(fields) {
                rows.note(format!(
                    "line {line} may be a header that numbers the columns, but is read as a row \
                     of cells; if it is one, start it with #"
                ));
            }
            entries.clear();
            for (column, field) in fields.iter().enumerate() {
                let located = |cause| ReadError::at(line, format!("column {column}: {cause}"));
                entries.push(entry(field, levels).map_err(located)?);
            }
            // Only in a single column is a blank line an entry.
            grid.rows += if entries.len() == 1 { std::mem::take(&mut blank_lines) } else { 0 };
            grid.add_row(&entries, line)?;
        }
        if !lines.advance()? {
            grid.rows += if grid.columns == 1 { blank_lines } else { 0 };
            return grid.finish(given, rows);
        }
    }
}

/// Moves to the first row. Gives its splitter, and the blank lines since the title.
fn skip_title(
    lines: &mut Lines,
    levels: Levels,
    rows: &mut Rows,
) -> Result<(Splitter, u32), ReadError> {
    let (mut blank_lines, mut title_lines) = (0, 0);
    while title_lines <= MAX_TITLE_LINES && lines.advance()? {
        let (text, separator) = (before_comment(lines.text()), separator_of(lines.text()));
        if is_blank(lines.text(), separator) {
            remarks::refuse_spreadsheet_error(lines, ',')?;
            let comment = trimmed(lines.text()).trim_start_matches('#');
            if header::header_separator(comment).is_some() {
                return Err(
                    lines.error(format!("{} is a header, and a grid has none", shown(comment)))
                );
            }
            blank_lines += u32::from(trimmed(lines.text()).is_empty());
        } else if header::header_separator(text).is_some() {
            return Err(lines.error(format!("{} is a header, and a grid has none", shown(text))));
        } else if is_title(text, separator, levels) {
            rows.note(format!("line {}, {}, is taken as a title", lines.number(), shown(text)));
            (blank_lines, title_lines) = (0, title_lines + 1);
        } else {
            return Ok((Splitter::new(separator), blank_lines));
        }
    }
    Err(ReadError::File(format!("the grid has no row: {ENTRIES}")))
}

/// A comma may be a decimal mark, and so parts the entries only where nothing else does.
fn separator_of(line: &str) -> char {
    let text = line.split('#').next().unwrap_or(line);
    let pads_commas = text.contains(",\t") || text.contains("\t,");
    let parts = |&it: &char| text.contains(it) && !(it == '\t' && pads_commas);
    [';', '|', '\t', ','].into_iter().find(parts).unwrap_or(SPACES)
}

/// A line of nothing but tabs is a row of healthy cells, if tabs part the entries.
fn is_blank(line: &str, separator: char) -> bool {
    before_comment(line).is_empty()
        && !(separator == '\t' && line.contains('\t') && !line.contains('#'))
}

fn is_title(text: &str, separator: char, levels: Levels) -> bool {
    let is_word = |field: &str| {
        entry(field, levels).is_err()
            && !field.starts_with(|it: char| "+-.[0123456789".contains(it))
    };
    let mut fields = records::rough_fields(text, separator);
    let opens_with_word = fields.first().is_some_and(|first| is_word(first));
    fields.retain(|field| !field.is_empty());
    // In a sentence, a number is just another word.
    let needed = if separator == SPACES { fields.len().div_ceil(2) } else { fields.len() };
    opens_with_word && fields.iter().filter(|field| is_word(field)).count() >= needed
}

pub(super) fn is_row(text: &str, levels: Levels) -> bool {
    records::rough_fields(text, separator_of(text)).iter().all(|it| entry(it, levels).is_ok())
}

/// `0,1,2` or `1,2,3`, after an empty corner or not, as pandas and spreadsheets head a table.
fn counts_columns(fields: &StringRecord) -> bool {
    let labels: Vec<&str> = fields.iter().map(trimmed).skip_while(|it| it.is_empty()).collect();
    let counts_from =
        |first: usize| (first..).zip(&labels).all(|(it, label)| label.parse() == Ok(it));
    labels.len() >= 3 && (counts_from(0) || counts_from(1))
}

fn entry(field: &str, levels: Levels) -> Result<Entry, String> {
    let text = trimmed(before_comment(field).trim_matches('"'));
    if text.is_empty() {
        Ok(Entry::Empty)
    } else if numbers::is_minus_one(text)
        || ["nan", "-nan", "na"].iter().any(|word| text.eq_ignore_ascii_case(word))
    {
        Ok(Entry::Healthy)
    } else {
        let level = numbers::level("level", text, levels);
        level.map(Entry::Stuck).map_err(|cause| format!("{cause} ({ENTRIES})"))
    }
}

impl Grid {
    fn add_row(&mut self, entries: &[Entry], line: u32) -> Result<(), ReadError> {
        let (row, count) = (self.rows, entries.len() as u32);
        if self.columns != 0 && count != self.columns {
            return Err(ReadError::at(
                line,
                format!(
                    "the row has {count} entries and those above it {}: give every cell an entry",
                    self.columns
                ),
            ));
        }
        (self.rows, self.columns) = (row + 1, count);
        let Some(last) = entries.iter().rposition(|&it| it != Entry::Empty) else { return Ok(()) };
        let (first_row, filled) = *self.first_filled.get_or_insert((row, last as u32 + 1));
        self.has_gaps |= entries[..last].contains(&Entry::Empty) || filled != last as u32 + 1;
        self.spells_health |= entries.contains(&Entry::Healthy);
        (self.filled_rows, self.filled_columns) =
            (first_row..row + 1, self.filled_columns.max(last as u32 + 1));
        let mut column = 0;
        for alike in entries.chunk_by(PartialEq::eq) {
            let columns = column..column + alike.len() as u32;
            column = columns.end;
            if let Entry::Stuck(level) = alike[0] {
                push(&mut self.stuck, Stuck { row, columns, level, line }, line)?;
            }
        }
        Ok(())
    }

    fn finish(self, given: Option<ArrayShape>, rows: &mut Rows) -> Result<ArrayShape, ReadError> {
        let whole = (0..self.rows, self.columns);
        let filled = (self.filled_rows, self.filled_columns);
        let shape = |(rows, columns): &(Range<u32>, u32)| {
            ArrayShape::new(rows.len() as u64, (*columns).into())
                .ok_or_else(|| ReadError::File(format!("the grid has no cell: {ENTRIES}")))
        };
        // Where every healthy cell is spelt out, an empty edge is what a program left behind.
        let has_empty_edge = filled != whole;
        let is_padded = self.spells_health && !self.has_gaps && has_empty_edge;
        let is_cut = is_padded && folded(shape(&whole)?, given.or(shape(&filled).ok())).is_err();
        let (kept_rows, columns) = if is_cut { filled } else { whole };
        let shape = folded(shape(&(kept_rows.clone(), columns))?, given)?;
        if is_cut {
            rows.note(format!(
                "the array is taken as {shape}, without the empty rows or columns at its edge; \
                 write -1 in them if they are healthy cells"
            ));
        } else if has_empty_edge && given.is_none() {
            rows.note(format!(
                "the array is taken as {shape}, with the empty rows or columns at its edge as \
                 healthy cells"
            ));
        }
        for Stuck { row, columns: Range { start, end }, level, line } in self.stuck {
            let origin = u64::from(row - kept_rows.start) * u64::from(columns);
            let cells = origin + u64::from(start)..=origin + u64::from(end) - 1;
            rows.add(cells, LevelRange::stuck(level), line)?;
        }
        Ok(shape)
    }
}

/// The array of a grid: its own shape, or the one given if the grid is a mere list of its cells.
pub(super) fn folded(own: ArrayShape, given: Option<ArrayShape>) -> Result<ArrayShape, ReadError> {
    let is_list = own.rows() == 1 || own.columns() == 1;
    match given {
        Some(given) if given != own && !(is_list && given.cells() == own.cells()) => {
            Err(ReadError::File(format!(
                "the grid is {own}, but the array is said to be {given}: leave the shape out"
            )))
        }
        _ => Ok(given.unwrap_or(own)),
    }
}
