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
}

impl Rows {
    pub(super) fn new(levels: Levels, tile_cells: Option<u64>) -> Self {
        Self { levels, tile_cells, rows: Vec::new() }
    }

    pub(super) fn add(
        &mut self,
        cells: RangeInclusive<u64>,
        range: LevelRange,
        line: u32,
    ) -> Result<(), ReadError> {
        let (first, last) = cells.into_inner();
        let cause = match self.tile_cells {
            Some(tile_cells) if last >= tile_cells => format!(
                "cell {last} is out of range: the tile has {tile_cells} cells, counted from 0; \
                 correct it, or give a larger tile"
            ),
            _ if last >= MAX_CELLS => format!("cell {last} is out of range: no chip has over 2^56"),
            _ if self.rows.try_reserve(1).is_err() => "there is no memory for more rows".into(),
            _ => {
                self.rows.push(Row { first, end: last + 1, line, range });
                return Ok(());
            }
        };
        Err(ReadError::at(line, cause))
    }

    /// The highest cell, and the first line that lists it.
    pub(super) fn highest(&self) -> Option<(u64, u32)> {
        self.rows.iter().min_by_key(|row| Reverse(row.end)).map(|row| (row.end - 1, row.line))
    }

    /// Sweeps up the cells. Of the rows over a cell, only the one with the highest `min` and the
    /// one with the lowest `max` matter, and a heap for each keeps it on top.
    pub(super) fn into_runs(self) -> Result<Vec<DefectRun>, ReadError> {
        let Self { levels, mut rows, .. } = self;
        rows.sort_unstable_by_key(|row| Reverse((row.first, row.line)));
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
