//! What a header says that the columns hold, and what a row under it says of which cells.

use std::ops::RangeInclusive;

use csv::StringRecord;

use super::{before_comment, numbers, shown, trimmed};
use crate::cell::{LevelRange, Levels};
use crate::defects::ArrayShape;

const NAMES: [&str; 9] =
    ["cell", "row", "column", "min", "max", "kind", "level", "written", "read"];
pub(super) const HEADERS: &str = "`cell,min,max`, `cell,kind,level` or `cell,written,read`";

/// Positions in a row. There is a place, `cell` or `row_column`, and at least one other pair.
#[derive(PartialEq)]
pub(super) struct Columns {
    count: usize,
    cell: Option<usize>,
    row_column: Option<[usize; 2]>,
    min_max: Option<[usize; 2]>,
    kind_level: Option<[usize; 2]>,
    /// Only where there is neither of the two above, which state what a log would imply.
    written_read: Option<[usize; 2]>,
}

/// `repeats` stretches of cells, each `stride` after the one before.
pub(super) struct Place {
    cells: RangeInclusive<u64>,
    repeats: u64,
    stride: u64,
}

pub(super) enum Finding {
    Range(LevelRange),
    Reading { written: u8, read: u8 },
}

pub(super) fn is_name(field: &str) -> bool {
    NAMES.iter().any(|name| is_called(field, name))
}

fn is_called(field: &str, name: &str) -> bool {
    trimmed(field).eq_ignore_ascii_case(name) || name == "column" && is_called(field, "col")
}

impl Columns {
    /// The columns of a header with these names, or the names that it lacks.
    pub(super) fn find(header: &[&str]) -> Result<Self, &'static str> {
        let [cell, row, column, min, max, kind, level, written, read] =
            NAMES.map(|name| header.iter().position(|field| is_called(field, name)));
        let pair = |one: Option<usize>, other| one.zip(other).map(<[usize; 2]>::from);
        let (row_column, min_max, kind_level) =
            (pair(row, column), pair(min, max), pair(kind, level));
        let written_read = pair(written, read).filter(|_| min_max.or(kind_level).is_none());
        match (cell, row, column) {
            (None, None, None) => return Err("`cell`"),
            (None, Some(_), None) => return Err("`column`"),
            (None, None, Some(_)) => return Err("`row`"),
            _ => {}
        }
        if min_max.or(kind_level).or(written_read).is_some() {
            let count = header.len();
            return Ok(Self { count, cell, row_column, min_max, kind_level, written_read });
        }
        let partners = [
            (min, "`max`"),
            (max, "`min`"),
            (kind, "`level`"),
            (level, "`kind`"),
            (written, "`read`"),
            (read, "`written`"),
        ];
        Err(partners.iter().find(|it| it.0.is_some()).map_or("`min` or `kind`", |it| it.1))
    }

    pub(super) fn of(header: &[&str]) -> Result<Self, String> {
        let columns = Self::find(header)
            .map_err(|name| format!("the header has no {name} column: write {HEADERS}"))?;
        for column in columns.used() {
            let name = NAMES.iter().find(|name| is_called(header[column], name));
            let name = name.expect("a column is used for its name");
            if header[column + 1..].iter().any(|field| is_called(field, name)) {
                return Err(format!("two columns are called `{name}`: rename one"));
            }
        }
        for (name, other) in [("row", "column"), ("column", "row")] {
            if columns.row_column.is_none() && header.iter().any(|field| is_called(field, name)) {
                return Err(format!(
                    "with `{name}` in the header, is `cell` a {other}? If so, call it `{other}` and \
                     give the array's shape; if it counts through the whole chip, rename `{name}`"
                ));
            }
        }
        Ok(columns)
    }

    fn used(&self) -> impl Iterator<Item = usize> + use<> {
        let pairs = [self.row_column, self.min_max, self.kind_level, self.written_read];
        pairs.into_iter().flatten().flatten().chain(self.cell)
    }

    /// The named columns that say nothing to this reader.
    pub(super) fn unused<'a>(&self, header: &[&'a str]) -> Vec<&'a str> {
        let is_unused = |&(column, _): &(usize, _)| self.used().all(|used| used != column);
        let names = header.iter().enumerate().filter(is_unused).map(|(_, name)| trimmed(name));
        names.filter(|name| !name.is_empty()).collect()
    }

    /// The unused columns that have a used one after them, where a comment would cut a row short.
    pub(super) fn gaps(&self) -> Vec<usize> {
        (0..self.used().max().unwrap_or(0))
            .filter(|&it| self.used().all(|used| used != it))
            .collect()
    }

    /// A field that says where the row's cells are, and leaves out their last digits.
    pub(super) fn shortened<'a>(&self, row: &'a StringRecord) -> Option<&'a str> {
        let places = self.row_column.into_iter().flatten().chain(self.cell);
        let ends = places.filter_map(|column| row.get(column)).filter(|it| it.contains('e'));
        ends.flat_map(|it| it.split('-')).map(trimmed).find(|it| numbers::is_shortened_by_r(it))
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn needs_shape(&self) -> bool {
        self.cell.is_none()
    }

    /// There is a shape if the columns need one.
    pub(super) fn entry(
        &self,
        row: &StringRecord,
        levels: Levels,
        array: Option<ArrayShape>,
    ) -> Result<(Place, Finding), String> {
        // R writes NA where there is no value.
        let field =
            |column| row.get(column).map(before_comment).filter(|&it| it != "NA").unwrap_or("");
        let is_blank = |columns: [usize; 2]| columns.map(field) == ["", ""];
        let counted = |column| indices("cell", field(column)).map(Place::from);
        let place = match (self.cell, self.row_column.zip(array)) {
            (Some(cell), Some((pair, _))) if is_blank(pair) => counted(cell)?,
            (Some(cell), Some((pair, shape))) if !field(cell).is_empty() => {
                counted(cell)?.agreed(&Place::in_array(pair.map(field), shape)?)?
            }
            (_, Some((pair, shape))) => Place::in_array(pair.map(field), shape)?,
            (cell, None) => counted(cell.expect("without a shape there is a cell"))?,
        };
        self.check_width(row)?;
        if let Some([written, read]) = self.written_read.map(|pair| pair.map(field)) {
            let (written, read) =
                (level("written", written, levels)?, level("read", read, levels)?);
            return Ok((place, Finding::Reading { written, read }));
        }
        let bounded = |columns: [usize; 2]| bounded_range(columns.map(field), levels);
        let named = |columns: [usize; 2]| named_range(columns.map(field), levels);
        let range = match (self.min_max, self.kind_level) {
            (Some(min_max), Some(kind_level)) if is_blank(min_max) => named(kind_level)?,
            (Some(min_max), Some(kind_level)) if !is_blank(kind_level) => {
                agreed(bounded(min_max)?, named(kind_level)?)?
            }
            (Some(min_max), _) => bounded(min_max)?,
            (None, kind_level) => named(kind_level.expect("a header has one form or both"))?,
        };
        Ok((place, Finding::Range(range)))
    }

    /// A row that is too wide may hold a number that its own commas have split.
    fn check_width(&self, row: &StringRecord) -> Result<(), String> {
        if row.len() <= self.count {
            return Ok(());
        }
        let is_split = |column: usize| {
            numbers::leads_thousands(trimmed(&row[column]))
                && numbers::is_thousands_group(trimmed(&row[column + 1]))
        };
        // A row before a column of three digits is too common to be taken for one.
        let splits_place = self.cell.is_some_and(is_split)
            || self.row_column.is_some_and(|[_, column]| is_split(column));
        if splits_place
            || row.iter().skip(self.count).any(|field| !before_comment(field).is_empty())
        {
            return Err(format!(
                "the row has {} fields and the header {}: write numbers without thousands \
                 separators or decimal commas, and name every column",
                row.len(),
                self.count
            ));
        }
        Ok(())
    }
}

impl From<RangeInclusive<u64>> for Place {
    fn from(cells: RangeInclusive<u64>) -> Self {
        Self { cells, repeats: 1, stride: 0 }
    }
}

impl Place {
    fn in_array([rows, columns]: [&str; 2], shape: ArrayShape) -> Result<Self, String> {
        let within = |name: &str, text: &str, count: u64| match indices(name, text)? {
            range if *range.end() < count => Ok(range.into_inner()),
            range => Err(format!(
                "{name} {} is out of range: the array has {count} {name}s, counted from 0; \
                 correct it, or the array's shape",
                range.end()
            )),
        };
        let stride = shape.columns();
        let (top, bottom) = within("row", rows, shape.rows())?;
        let (left, right) = within("column", columns, stride)?;
        Ok(if right - left + 1 == stride {
            (top * stride..=bottom * stride + right).into()
        } else {
            let cells = top * stride + left..=top * stride + right;
            Self { cells, repeats: bottom - top + 1, stride }
        })
    }

    fn agreed(self, in_array: &Self) -> Result<Self, String> {
        if self.cells != in_array.cells || in_array.repeats > 1 {
            return Err(format!(
                "`cell` says {}, but `row` and `column` say {}: correct the array's shape, or \
                 keep one of the two",
                self.cells.start(),
                in_array.cells.start()
            ));
        }
        Ok(self)
    }

    pub(super) fn stretches(&self) -> impl ExactSizeIterator<Item = RangeInclusive<u64>> {
        let offsets = (0..self.repeats as usize).map(|repeat| repeat as u64 * self.stride);
        offsets.map(|offset| self.cells.start() + offset..=self.cells.end() + offset)
    }
}

fn indices(column: &str, text: &str) -> Result<RangeInclusive<u64>, String> {
    numbers::indices(column, present(column, text)?)
}

fn present<'a>(column: &str, text: &'a str) -> Result<&'a str, String> {
    if text.is_empty() {
        return Err(format!(
            "the row has no value for `{column}`: fill it in, with the header's separator, or \
             start the line with # if it is no defect"
        ));
    }
    Ok(text)
}

fn level(column: &str, text: &str, levels: Levels) -> Result<u8, String> {
    numbers::level(column, present(column, text)?, levels)
}

fn bounded_range([min, max]: [&str; 2], levels: Levels) -> Result<LevelRange, String> {
    let (min, max) = (level("min", min, levels)?, level("max", max, levels)?);
    LevelRange::new(min, max, levels).map_err(|_| {
        format!(
            "min {min} is above max {max}: give the lowest and highest level that the cell holds"
        )
    })
}

fn named_range([kind, text]: [&str; 2], levels: Levels) -> Result<LevelRange, String> {
    let level = level("level", text, levels);
    match present("kind", kind)? {
        kind if is_called(kind, "floor") => Ok(LevelRange::floor(level?, levels)),
        kind if is_called(kind, "ceiling") => Ok(LevelRange::ceiling(level?)),
        kind if is_called(kind, "stuck") => Ok(LevelRange::stuck(level?)),
        kind => Err(format!("kind {} is unknown: write floor, ceiling or stuck", shown(kind))),
    }
}

fn agreed(bounded: LevelRange, named: LevelRange) -> Result<LevelRange, String> {
    if bounded != named {
        return Err(format!(
            "min and max say levels {} to {}, but kind and level say {} to {}: keep one pair",
            bounded.min(),
            bounded.max(),
            named.min(),
            named.max()
        ));
    }
    Ok(bounded)
}
