//! A test log into defects: a cell that ever read above what was written has a floor at its lowest
//! reading, and one that ever read below has a ceiling at its highest.

use std::cmp::{Ordering, Reverse};
use std::collections::{BTreeMap, BinaryHeap};
use std::ops::RangeInclusive;

use super::ReadError;
use super::rows::Rows;
use crate::cell::{LevelRange, Levels};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Reading {
    end: u64,
    first: u64,
    line: u32,
    written: u8,
    read: u8,
}

#[derive(Default)]
pub(super) struct TestLog {
    readings: Vec<Reading>,
}

/// How many readings of a cell came out below, at and above what was written.
#[derive(Clone, Copy, Default, PartialEq)]
struct Tally {
    below: u32,
    right: u32,
    above: u32,
}

impl Tally {
    fn of(&mut self, reading: &Reading) -> &mut u32 {
        match reading.read.cmp(&reading.written) {
            Ordering::Less => &mut self.below,
            Ordering::Equal => &mut self.right,
            Ordering::Greater => &mut self.above,
        }
    }
}

/// The readings that cover one cell.
#[derive(Default)]
struct Evidence {
    all: Tally,
    by_level_read: BTreeMap<u8, Tally>,
    /// How often each level was written.
    tried: BTreeMap<u8, u32>,
}

impl Evidence {
    fn add(&mut self, reading: &Reading) {
        *self.all.of(reading) += 1;
        *self.by_level_read.entry(reading.read).or_default().of(reading) += 1;
        *self.tried.entry(reading.written).or_default() += 1;
    }

    fn remove(&mut self, reading: &Reading) {
        *self.all.of(reading) -= 1;
        let tally = self.by_level_read.entry(reading.read).or_default();
        *tally.of(reading) -= 1;
        if *tally == Tally::default() {
            self.by_level_read.remove(&reading.read);
        }
        let times = self.tried.entry(reading.written).or_default();
        *times -= 1;
        if *times == 0 {
            self.tried.remove(&reading.written);
        }
    }

    /// The cell's range, and the wrong readings that clamping to it would not have given.
    fn verdict(&self, levels: Levels) -> Option<(LevelRange, u32)> {
        let (&lowest, at_lowest) = self.by_level_read.first_key_value()?;
        let (&highest, at_highest) = self.by_level_read.last_key_value()?;
        let min = if self.all.above > 0 { lowest } else { 0 };
        let max = if self.all.below > 0 { highest } else { levels.top() };
        let unexplained = self.all.above - at_lowest.above + self.all.below - at_highest.below;
        Some((LevelRange::new(min, max, levels).ok()?, unexplained))
    }
}

impl TestLog {
    /// `rows` has checked the cells.
    pub(super) fn add(
        &mut self,
        cells: RangeInclusive<u64>,
        [written, read]: [u8; 2],
        line: u32,
    ) -> Result<(), ReadError> {
        let (first, end) = (*cells.start(), cells.end() + 1);
        super::rows::push(&mut self.readings, Reading { end, first, line, written, read }, line)
    }

    pub(super) fn len(&self) -> usize {
        self.readings.len()
    }

    /// Sweeps up the cells, adds their defects to `rows`, and notes what is in doubt.
    pub(super) fn finish(self, levels: Levels, rows: &mut Rows) -> Result<(), ReadError> {
        let mut waiting = self.readings;
        waiting.sort_unstable_by_key(|reading| Reverse(reading.first));
        let (mut open, mut evidence) = (BinaryHeap::new(), Evidence::default());
        let (mut cell, mut unexplained, mut first_unexplained) = (0, 0u128, None);
        let (mut defects, mut half_tried, mut first_half_tried) = (0, 0, None);
        loop {
            while let Some(reading) = waiting.pop_if(|reading| reading.first == cell) {
                evidence.add(&reading);
                open.push(Reverse(reading));
            }
            let next_first = waiting.last().map(|reading| reading.first);
            let Some((&Reverse(soonest), (range, wrong))) =
                open.peek().zip(evidence.verdict(levels))
            else {
                let Some(first) = next_first else { break };
                cell = first;
                continue;
            };
            let end = soonest.end.min(next_first.unwrap_or(u64::MAX));
            if !range.is_healthy(levels) {
                rows.add(cell..=end - 1, range, soonest.line)?;
                defects += end - cell;
                if evidence.tried.len() < levels.count() as usize {
                    half_tried += end - cell;
                    first_half_tried.get_or_insert(cell);
                }
            }
            unexplained += u128::from(wrong) * u128::from(end - cell);
            first_unexplained = first_unexplained.or((wrong > 0).then_some(cell));
            cell = end;
            while let Some(&Reverse(reading)) = open.peek().filter(|it| it.0.end == cell) {
                evidence.remove(&reading);
                open.pop();
            }
        }
        let (readings, are) =
            if unexplained == 1 { ("reading", "is") } else { ("readings", "are") };
        if let Some(cell) = first_unexplained {
            rows.sum_up(format!(
                "{unexplained} wrong {readings} {are} not explained by a floor or a ceiling, and \
                 not in the map; the first is of cell {cell}"
            ));
        }
        if let Some(cell) = first_half_tried {
            let rest = if half_tried == 1 {
                "rests on a cell that was"
            } else {
                "rest on cells that were"
            };
            rows.sum_up(format!(
                "{half_tried} of the {defects} defects {rest} tried at only some of the {} levels, \
                 first cell {cell}; a level that drifted, as in a retention test, looks the same, \
                 so write every level to tell the two apart",
                levels.count()
            ));
        }
        Ok(())
    }
}
