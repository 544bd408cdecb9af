//! Lines into fields.
//!
//! The `csv` crate splits a record. It knows nothing of trailing comments or of spaces before a
//! quote, and lets a stray quote swallow rows, so each record is found and tidied here first.

use std::collections::VecDeque;

use csv::StringRecord;

use super::lines::{Lines, MAX_LINE_BYTES};
use super::{ReadError, before_comment, is_padding};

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
}

impl Splitter {
    /// `separator` is ASCII.
    pub(super) fn new(separator: char) -> Self {
        let reader = csv::ReaderBuilder::new()
            .delimiter(separator as u8)
            .has_headers(false)
            .flexible(true)
            .from_reader(VecDeque::new());
        Self { separator, reader, tidied: String::new(), fields: StringRecord::new() }
    }

    pub(super) fn separator(&self) -> char {
        self.separator
    }

    /// The fields of the record that starts on the current line. Leaves `lines` on its last one.
    pub(super) fn split(&mut self, lines: &mut Lines) -> Result<&StringRecord, ReadError> {
        let (line, text) = (lines.number(), lines.text());
        self.tidied.clear();
        if self.separator == SPACES {
            self.fields = before_comment(text).split_whitespace().collect();
            return Ok(&self.fields);
        } else if text.bytes().all(|byte| byte.is_ascii() && byte != b'"' && byte != b'#') {
            self.tidied.push_str(text);
        } else {
            self.tidy_record(lines)?;
        }
        // The space keeps an empty record from being skipped; fields are trimmed later.
        self.tidied.push_str(" \n");
        self.reader.get_mut().extend(self.tidied.as_bytes());
        match self.reader.read_record(&mut self.fields) {
            Ok(true) => Ok(&self.fields),
            _ => Err(stray_quote(line)),
        }
    }

    fn tidy_record(&mut self, lines: &mut Lines) -> Result<(), ReadError> {
        let line = lines.number();
        let mut place = self.tidy_line(lines.text(), Place::FieldStart);
        while place == Place::Quoted {
            if self.tidied.len() > MAX_LINE_BYTES
                || !lines.advance()?
                || !self.may_continue_quoted(lines.text())
            {
                return Err(stray_quote(line));
            }
            self.tidied.push('\n');
            place = self.tidy_line(lines.text(), place);
        }
        Ok(())
    }

    /// Appends `text`, less its comment and the padding before each field.
    fn tidy_line(&mut self, text: &str, mut place: Place) -> Place {
        for character in text.chars() {
            place = match (place, character) {
                (Place::Quoted, '"') => Place::AfterQuote,
                (Place::Quoted, _) | (Place::FieldStart | Place::AfterQuote, '"') => Place::Quoted,
                (_, '#') => break,
                _ if character == self.separator => Place::FieldStart,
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

    /// A quote that starts a field, or has text after it, closes no earlier line's quote: it
    /// belongs to a row of its own, which would be lost.
    fn may_continue_quoted(&self, text: &str) -> bool {
        let text = text.replace("\"\"", "''");
        text.split_once('"').is_none_or(|(inside, after)| {
            let rest_of_field = after.split(self.separator).next().unwrap_or(after);
            !inside.trim_end_matches(' ').ends_with(self.separator)
                && before_comment(rest_of_field).is_empty()
        })
    }
}

fn stray_quote(line: u32) -> ReadError {
    let cause = "a quote (\") opens here and is not closed properly, which would hide the rows \
                 below: close it or remove it";
    ReadError::at(line, cause)
}
