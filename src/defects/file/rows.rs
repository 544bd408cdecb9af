//! Rows in any order, which may overlap, into sorted and disjoint runs.
//!
//! A row is never expanded: time and memory follow the number of rows, not of cells.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::RangeInclusive;

use super::ReadError;
use crate::cell::{LevelRange, Levels};
use crate::defects::{DefectRun, MAX_CELLS};

/// Memory goes back in steps of this many rows as they become runs, so that it is not held twice.
const RELEASE_ROWS: usize = 1 << 20;
/// As many as a file may have lines. A grid, or a range of an array's rows, makes several a line.
const MAX_ROWS: usize = 100_000_000;
const MAX_NOTES: usize = 10;

#[derive(Clone, Copy)]
struct Row {
    first: u64,
    end: u64,
    line: u32,
    range: LevelRange,
}

pub(super) struct Rows {
    levels: Levels,
    tile_cells: Option<u64>,
    rows: Vec<Row>,
    notes: Vec<String>,
}

impl Rows {
    pub(super) fn new(levels: Levels, tile_cells: Option<u64>) -> Self {
        Self { levels, tile_cells, rows: Vec::new(), notes: Vec::new() }
    }

    pub(super) fn add(
        &mut self,
        cells: RangeInclusive<u64>,
        range: LevelRange,
        line: u32,
    ) -> Result<(), ReadError> {
        self.check(&cells, line)?;
        push(&mut self.rows, Row { first: *cells.start(), end: cells.end() + 1, line, range }, line)
    }

    /// For a file without lines.
    pub(super) fn add_cell(&mut self, cell: u64, range: LevelRange) -> Result<(), ReadError> {
        match self.rows.last_mut() {
            Some(last) if last.end == cell && last.range == range => last.end += 1,
            _ => self.add(cell..=cell, range, 0)?,
        }
        Ok(())
    }

    pub(super) fn check(&self, cells: &RangeInclusive<u64>, line: u32) -> Result<(), ReadError> {
        let last = *cells.end();
        let cause = match self.tile_cells {
            Some(tile_cells) if last >= tile_cells => format!(
                "cell {last} is out of range: the tile has {tile_cells} cells, counted from 0; \
                 correct it, or give a larger tile"
            ),
            _ if last >= MAX_CELLS => format!("cell {last} is out of range: no chip has over 2^56"),
            _ => return Ok(()),
        };
        Err(ReadError::at(line, cause))
    }

    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    /// The highest cell, and the first line that lists it.
    pub(super) fn highest(&self) -> Option<(u64, u32)> {
        self.rows.iter().min_by_key(|row| Reverse(row.end)).map(|row| (row.end - 1, row.line))
    }

    /// Tells the user of something that was left out, merged or assumed.
    pub(super) fn note(&mut self, note: String) {
        if self.notes.len() < MAX_NOTES && !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// As [`note`](Self::note), for the few that sum up the file, which no others may crowd out.
    pub(super) fn sum_up(&mut self, note: String) {
        self.notes.push(note);
    }

    pub(super) fn note_repeated_cells(&mut self) {
        self.sort();
        let mut covered = 0;
        let mut repeats = self.rows.iter().rev().filter(|row| {
            let is_repeat = row.first < covered;
            covered = covered.max(row.end);
            is_repeat
        });
        if let Some(&Row { first, line, .. }) = repeats.next() {
            let others = match repeats.count() {
                0 => String::new(),
                count => format!(", and {count} more rows do the like"),
            };
            self.sum_up(format!(
                "line {line} lists cell {first}, as another line does{others}; a cell keeps the \
                 levels that all its rows allow"
            ));
        }
    }

    pub(super) fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }

    /// The lowest cell comes last.
    fn sort(&mut self) {
        self.rows.sort_unstable_by_key(|row| Reverse((row.first, row.line)));
    }

    /// Sweeps up the cells. Of the rows over a cell, only the one with the highest `min` and the
    /// one with the lowest `max` matter, and a heap for each keeps it on top.
    pub(super) fn into_runs(mut self) -> Result<Vec<DefectRun>, ReadError> {
        self.sort();
        let Self { levels, mut rows, .. } = self;
        let (mut mins, mut maxes) = (BinaryHeap::new(), BinaryHeap::new());
        let (mut runs, mut cell) = (Vec::new(), 0);
        loop {
            while let Some(row) = rows.pop_if(|row| row.first == cell) {
                mins.push((row.range.min(), row.end, row.line));
                maxes.push((Reverse(row.range.max()), row.end, row.line));
            }
            if rows.capacity() - rows.len() > RELEASE_ROWS {
                rows.shrink_to_fit();
            }
            let next_first = rows.last().map(|row| row.first);
            let tops = top_over(&mut mins, cell).zip(top_over(&mut maxes, cell));
            let Some(((min, min_end, min_line), (Reverse(max), max_end, max_line))) = tops else {
                let Some(first) = next_first else { return Ok(runs) };
                cell = first;
                continue;
            };
            let range = LevelRange::new(min, max, levels)
                .map_err(|_| contradiction(cell, (min, min_line), (max, max_line)))?;
            let end = min_end.min(max_end).min(next_first.unwrap_or(u64::MAX));
            runs.push(DefectRun { first: cell, count: end - cell, range });
            cell = end;
        }
    }
}

/// Adds to a list that the input makes grow.
pub(super) fn push<T>(list: &mut Vec<T>, item: T, line: u32) -> Result<(), ReadError> {
    check_count(list.len() + 1, line)?;
    list.try_reserve(1).map_err(|_| ReadError::at(line, "there is no memory for more rows"))?;
    list.push(item);
    Ok(())
}

pub(super) fn check_count(stretches: usize, line: u32) -> Result<(), ReadError> {
    if stretches > MAX_ROWS {
        let cause = "the limit is 100 million stretches of cells: repeat a smaller map as a tile";
        return Err(ReadError::at(line, cause));
    }
    Ok(())
}

/// Drops the rows on top that end before `cell`, and gives the first that does not.
fn top_over<T: Copy + Ord>(
    heap: &mut BinaryHeap<(T, u64, u32)>,
    cell: u64,
) -> Option<(T, u64, u32)> {
    while heap.peek()?.1 <= cell {
        heap.pop();
    }
    heap.peek().copied()
}

fn contradiction(cell: u64, (min, min_line): (u8, u32), (max, max_line): (u8, u32)) -> ReadError {
    let cause = format!(
        "cell {cell} is listed twice and the rows contradict: line {min_line} allows no level \
         below {min}, and line {max_line} none above {max}; delete or correct one"
    );
    ReadError::at(min_line.max(max_line), cause)
}
