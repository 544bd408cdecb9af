//! Lines into fields.
//!
//! The `csv` crate splits a record. It knows nothing of trailing comments or of spaces before a
//! quote, and lets a stray quote swallow rows, so each record is found and tidied here first.

use std::collections::VecDeque;

use csv::StringRecord;

use super::lines::{Lines, MAX_LINE_BYTES};
use super::{ReadError, before_comment, is_padding, numbers, trimmed};

/// Stands for any run of spaces and tabs.
pub(super) const SPACES: char = ' ';

#[derive(Clone, Copy, PartialEq)]
enum Place {
    FieldStart,
    Bare,
    Quoted,
    AfterQuote,
}

pub(super) struct Splitter {
    separator: char,
    /// Is given one whole record at a time, and so never meets the end of its input.
    reader: csv::Reader<VecDeque<u8>>,
    tidied: String,
    fields: StringRecord,
    /// The columns in which a # is text, unless it starts the line; in rising order.
    literal: Vec<usize>,
    /// The field of `tidied` that is being written.
    column: usize,
    /// The last line that looked like a row but lay inside quotes.
    hidden_row: Option<u32>,
}

impl Splitter {
    /// `separator` is ASCII.
    pub(super) fn new(separator: char) -> Self {
        let reader = csv::ReaderBuilder::new()
            .delimiter(separator as u8)
            .has_headers(false)
            .flexible(true)
            .from_reader(VecDeque::new());
        let (tidied, fields) = (String::new(), StringRecord::new());
        Self { separator, reader, tidied, fields, literal: Vec::new(), column: 0, hidden_row: None }
    }

    pub(super) fn with_text_in(self, literal: Vec<usize>) -> Self {
        Self { literal, ..self }
    }

    pub(super) fn take_hidden_row(&mut self) -> Option<u32> {
        self.hidden_row.take()
    }

    pub(super) fn separator(&self) -> char {
        self.separator
    }

    /// The fields of the record that starts on the current line. Leaves `lines` on its last one.
    pub(super) fn split(&mut self, lines: &mut Lines) -> Result<&StringRecord, ReadError> {
        let (line, text) = (lines.number(), lines.text());
        self.tidied.clear();
        if text.bytes().any(|byte| !byte.is_ascii() || byte == b'"' || byte == b'#') {
            self.tidy_record(lines)?;
        } else if self.separator == SPACES {
            self.fields = text.split_whitespace().collect();
            return Ok(&self.fields);
        } else {
            self.tidied.push_str(text);
        }
        self.read_tidied().ok_or_else(|| stray_quote(line))
    }

    /// The fields of a comment line, if its # were text in the first column.
    pub(super) fn split_comment(&mut self, text: &str) -> Option<&StringRecord> {
        (self.column, self.tidied) = (0, "#".into());
        let rest = text.trim_start_matches(is_padding).strip_prefix('#')?;
        let is_closed =
            self.literal.first() == Some(&0) && self.tidy_line(rest, Place::Bare) != Place::Quoted;
        if is_closed { self.read_tidied() } else { None }
    }

    fn read_tidied(&mut self) -> Option<&StringRecord> {
        if self.separator == SPACES {
            self.tidied.truncate(self.tidied.trim_end().len());
        }
        // The padding keeps an empty record from being skipped; fields are trimmed later.
        self.tidied.push_str(if self.separator == SPACES { "\t\n" } else { " \n" });
        self.reader.get_mut().extend(self.tidied.as_bytes());
        self.reader
            .read_record(&mut self.fields)
            .is_ok_and(|is_read| is_read)
            .then_some(&self.fields)
    }

    fn tidy_record(&mut self, lines: &mut Lines) -> Result<(), ReadError> {
        let line = lines.number();
        self.column = 0;
        let mut place = self.tidy_line(lines.text(), Place::FieldStart);
        while place == Place::Quoted {
            if self.tidied.len() > MAX_LINE_BYTES
                || !lines.advance()?
                || !self.may_continue_quoted(lines.text())
            {
                return Err(stray_quote(line));
            }
            let inside = lines.text().split('"').next().unwrap_or_default();
            self.hidden_row =
                self.is_like_a_row(inside).then(|| lines.number()).or(self.hidden_row);
            self.tidied.push('\n');
            place = self.tidy_line(lines.text(), place);
        }
        Ok(())
    }

    /// Appends `text`, less its comment and the padding before each field.
    fn tidy_line(&mut self, text: &str, mut place: Place) -> Place {
        // R's `write.table` escapes a quote inside quotes with a backslash.
        let text = if self.separator == SPACES { &text.replace("\\\"", "'") } else { text };
        for character in text.chars() {
            let is_space = self.separator == SPACES && character.is_whitespace();
            let character = if is_space { SPACES } else { character };
            place = match (place, character) {
                (Place::Quoted, '"') => Place::AfterQuote,
                (Place::Quoted, _) | (Place::FieldStart | Place::AfterQuote, '"') => Place::Quoted,
                (_, '#')
                    if self.tidied.is_empty()
                        || self.literal.binary_search(&self.column).is_err() =>
                {
                    break;
                }
                (Place::FieldStart, _) if is_space => continue,
                _ if character == self.separator => {
                    self.column += 1;
                    Place::FieldStart
                }
                (Place::FieldStart, _) if is_padding(character) => continue,
                // `"1"7` must not close up to 17.
                (Place::AfterQuote, _) => {
                    self.tidied.push(' ');
                    Place::Bare
                }
                _ => Place::Bare,
            };
            self.tidied.push(character);
        }
        place
    }

    /// Any row has a cell and a level.
    fn is_like_a_row(&self, text: &str) -> bool {
        let is_number = |field: &&str| numbers::indices("cell", field.trim()).is_ok();
        let fields = text.split(self.separator);
        fields.clone().count() >= 3 && fields.filter(is_number).count() >= 2
    }

    /// A quote that has text after it, or starts a field of what looks like a row, closes no earlier
    /// line's quote: it belongs to a row of its own, which would be lost.
    fn may_continue_quoted(&self, text: &str) -> bool {
        let text = text.replace("\"\"", "''");
        text.split_once('"').is_none_or(|(inside, after)| {
            let rest_of_field = after.split(self.separator).next().unwrap_or(after);
            let starts_field = inside.trim_end_matches(' ').ends_with(self.separator)
                || inside.ends_with(self.separator);
            !(starts_field && self.is_like_a_row(inside))
                && before_comment(rest_of_field).is_empty()
        })
    }
}

/// Good enough to recognise a line by; a separator within quotes only makes more fields.
pub(super) fn rough_fields(text: &str, separator: char) -> Vec<&str> {
    match separator {
        SPACES => text.split_whitespace().map(|field| field.trim_matches('"')).collect(),
        _ => text.split(separator).map(|field| trimmed(field).trim_matches('"')).collect(),
    }
}

fn stray_quote(line: u32) -> ReadError {
    let cause = "a quote (\") opens here and is not closed properly, which would hide the rows \
                 below: close it or remove it";
    ReadError::at(line, cause)
}
