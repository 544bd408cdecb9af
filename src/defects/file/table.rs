//! The rows of a CSV map or test log, under their header.
//!
//! Only empty rows and comments are skipped, and a note tells of those that could be rows.

use csv::StringRecord;

use super::columns::{Columns, Finding, Place};
use super::header::{CommentedHeader, Opening, header_separator, separator_for, skip_title};
use super::lines::Lines;
use super::records::{Splitter, rough_fields};
use super::remarks::{is_remark, refuse_spreadsheet_error};
use super::rows::{Rows, check_count};
use super::test_log::TestLog;
use super::{ReadError, before_comment, shown, trimmed};
use crate::cell::Levels;
use crate::defects::ArrayShape;

struct Table<'a> {
    levels: Levels,
    array: Option<ArrayShape>,
    rows: &'a mut Rows,
    log: TestLog,
    /// The first comment that would be a row if its # were text, and how many there are.
    commented_rows: Option<(u32, u64)>,
    /// The first cell that is written as R shortens it.
    shortened: Option<String>,
}

/// How the rows under one header are read.
struct Section {
    splitter: Splitter,
    columns: Columns,
    /// NumPy's `savetxt` writes the header as a comment.
    is_commented: bool,
    /// R's `write.table` quotes the names, and has none for the column that names the rows.
    may_name_rows: bool,
}

pub(super) fn read(
    lines: &mut Lines,
    levels: Levels,
    array: Option<ArrayShape>,
    rows: &mut Rows,
) -> Result<(), ReadError> {
    let mut table = Table {
        levels,
        array,
        rows,
        log: TestLog::default(),
        commented_rows: None,
        shortened: None,
    };
    let (mut section, mut is_at_row) = match skip_title(lines)? {
        Opening::Header(separator, title) => {
            let section = table.read_header(lines, separator)?;
            table.refuse_rows_among(&title, &section)?;
            (section, false)
        }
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
    let Table { log, rows, commented_rows, shortened, .. } = table;
    if let Some((line, count)) = commented_rows {
        let others = if count > 1 {
            format!(", and so are {} more like it", count - 1)
        } else {
            String::new()
        };
        rows.sum_up(format!(
            "line {line} starts with # and is left out as a comment{others}; if it is a row, put \
             its first field in quotes"
        ));
    }
    if let Some(text) = shortened {
        rows.sum_up(format!("numbers such as {text} are taken as exact, as R writes them"));
    }
    log.finish(levels, rows)?;
    rows.note_repeated_cells();
    Ok(())
}

impl Table<'_> {
    fn read_row(&mut self, lines: &mut Lines, section: &mut Section) -> Result<(), ReadError> {
        let (line, text) = (lines.number(), trimmed(lines.text()));
        if text.starts_with('#')
            && let Some(row) = section.splitter.split_comment(text)
            && section.columns.entry(row, self.levels, self.array).is_ok()
        {
            self.commented_rows.get_or_insert((line, 0)).1 += 1;
        }
        // R quotes a row's name, and no number.
        let quotes =
            (section.may_name_rows && text.starts_with('"')).then(|| text.matches('"').count());
        let (mut row, unnamed): (_, StringRecord);
        row = section.splitter.split(lines)?;
        if quotes.is_some_and(|quotes| quotes < 2 * row.len())
            && row.len() == section.columns.count() + 1
            && !trimmed(&row[row.len() - 1]).is_empty()
        {
            self.rows.note("rows have one field more than the header: the first is taken as their name, as R writes it".into());
            unnamed = row.iter().skip(1).collect();
            row = &unnamed;
        }
        let entry = (!is_remark(row)).then(|| section.columns.entry(row, self.levels, self.array));
        if let Some(Ok((place, finding))) = entry {
            if self.shortened.is_none() {
                self.shortened = section.columns.shortened(row).map(shown);
            }
            if let Some(hidden) = section.splitter.take_hidden_row() {
                self.rows.note(format!(
                    "line {hidden} looks like a row, but is text inside the quotes that open on line {line}"
                ));
            }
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

    /// What stands above the header is passed over only if it is no row.
    fn refuse_rows_among(
        &self,
        title: &[(u32, String)],
        section: &Section,
    ) -> Result<(), ReadError> {
        let is_row = |(_, text): &&(u32, String)| {
            let row = rough_fields(text, section.splitter.separator()).into();
            section.columns.entry(&row, self.levels, self.array).is_ok()
        };
        title.iter().find(is_row).map_or(Ok(()), |(line, text)| {
            let cause =
                format!("{} is a row above the header: move the header to the top", shown(text));
            Err(ReadError::at(*line, cause))
        })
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
        let (line, may_name_rows) = (lines.number(), trimmed(lines.text()).starts_with('"'));
        // A name may have a # in it, as `chip #` has, if the header needs what follows.
        let is_cut_short =
            Columns::find(&rough_fields(before_comment(lines.text()), separator)).is_err();
        let literal =
            if is_cut_short { 0..lines.text().matches(separator).count() + 1 } else { 0..0 };
        let mut splitter = Splitter::new(separator).with_text_in(literal.collect());
        let columns = self.columns(&splitter.split(lines)?.iter().collect::<Vec<_>>(), line)?;
        let splitter = Splitter::new(separator).with_text_in(columns.gaps());
        Ok(Section { splitter, columns, is_commented: false, may_name_rows })
    }

    /// `savetxt` parts the values by spaces whatever its header has, so the first row decides.
    fn adopt(&mut self, header: &CommentedHeader, row: &str) -> Result<Section, ReadError> {
        let names: Vec<&str> = header.names.iter().map(String::as_str).collect();
        let columns = self.columns(&names, header.line)?;
        let separator = separator_for(before_comment(row), columns.count()).unwrap_or(',');
        let splitter = Splitter::new(separator).with_text_in(columns.gaps());
        Ok(Section { splitter, columns, is_commented: true, may_name_rows: false })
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
