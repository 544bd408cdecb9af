//! What a header says that the columns hold, and the defect that a row under it describes.

use std::ops::RangeInclusive;

use csv::StringRecord;

use super::{before_comment, numbers, shown, trimmed};
use crate::cell::{LevelRange, Levels};

const NAMES: [&str; 5] = ["cell", "min", "max", "kind", "level"];
pub(super) const HEADERS: &str = "`cell,min,max` or `cell,kind,level`";

/// Positions in a row. At least one of the two forms is there.
pub(super) struct Columns {
    count: usize,
    cell: usize,
    min_max: Option<[usize; 2]>,
    kind_level: Option<[usize; 2]>,
}

pub(super) fn is_name(field: &str) -> bool {
    NAMES.iter().any(|name| is_called(field, name))
}

fn is_called(field: &str, name: &str) -> bool {
    trimmed(field).eq_ignore_ascii_case(name)
}

impl Columns {
    /// The columns of a header with these names, or the names that it lacks.
    pub(super) fn find(header: &[&str]) -> Result<Self, &'static str> {
        let [cell, min, max, kind, level] =
            NAMES.map(|name| header.iter().position(|field| is_called(field, name)));
        let (min_max, kind_level) = (min.zip(max).map(Into::into), kind.zip(level).map(Into::into));
        let cell = cell.ok_or("`cell`")?;
        match (min, max, kind, level) {
            _ if min_max.or(kind_level).is_some() => {
                Ok(Self { count: header.len(), cell, min_max, kind_level })
            }
            (Some(_), ..) => Err("`max`"),
            (_, Some(_), ..) => Err("`min`"),
            (.., Some(_), _) => Err("`level`"),
            (.., Some(_)) => Err("`kind`"),
            _ => Err("`min` or `kind`"),
        }
    }

    pub(super) fn of(header: &StringRecord) -> Result<Self, String> {
        let header: Vec<_> = header.iter().collect();
        let columns = Self::find(&header)
            .map_err(|name| format!("the header has no {name} column: write {HEADERS}"))?;
        let forms = columns.min_max.into_iter().chain(columns.kind_level).flatten();
        for column in forms.chain([columns.cell]) {
            let name = trimmed(header[column]);
            if header[column + 1..].iter().any(|field| is_called(field, name)) {
                return Err(format!("two columns are called {}: rename one", shown(name)));
            }
        }
        Ok(columns)
    }

    pub(super) fn defect(
        &self,
        row: &StringRecord,
        levels: Levels,
    ) -> Result<(RangeInclusive<u64>, LevelRange), String> {
        let field = |column| row.get(column).map_or("", before_comment);
        let cells = numbers::cells(present("cell", field(self.cell))?)?;
        self.check_width(row)?;
        let bounded = |columns: [usize; 2]| bounded_range(columns.map(field), levels);
        let named = |columns: [usize; 2]| named_range(columns.map(field), levels);
        let is_blank = |columns: [usize; 2]| columns.map(field) == ["", ""];
        let range = match (self.min_max, self.kind_level) {
            (Some(min_max), Some(kind_level)) if is_blank(min_max) => named(kind_level)?,
            (Some(min_max), Some(kind_level)) if !is_blank(kind_level) => {
                agreed(bounded(min_max)?, named(kind_level)?)?
            }
            (Some(min_max), _) => bounded(min_max)?,
            (None, kind_level) => named(kind_level.expect("a header has one form or both"))?,
        };
        Ok((cells, range))
    }

    /// A row that is too wide may hold a number that its own commas have split.
    fn check_width(&self, row: &StringRecord) -> Result<(), String> {
        if row.len() <= self.count {
            return Ok(());
        }
        let splits_cell = numbers::leads_thousands(trimmed(&row[self.cell]))
            && numbers::is_thousands_group(trimmed(&row[self.cell + 1]));
        if splits_cell || row.iter().skip(self.count).any(|field| !before_comment(field).is_empty())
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
