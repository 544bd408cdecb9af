//! The outer half of Construction III: choose the shift z, store it, and find it again.
//!
//! After the shift every cell gains a correction from 0 to Q - 1. A defective cell is *critical*
//! if some correction would take it out of its range; the inner code must then fix that correction.

use super::{CodewordLayout, Digits, minus, plus};
use crate::cell::{Defect, LevelRange, Levels};
use crate::code::paper::linear::CellConstraint;

/// How Construction III keeps its shift z in cells that may be defective themselves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ShiftStore {
    /// The paper's way, for q >= 2Q. The last cell holds z, or z + q - Q if z is 0 or below the
    /// cell's floor. One redundancy cell carries no extra symbol, and tells the two apart.
    Marker,
    /// The last cell holds z, and z is chosen to fit it. Every redundancy cell carries an extra
    /// symbol, but with fewer shifts to choose from the inner code may have to be stronger.
    Plain,
    /// The last few cells hold z in digits that lie above every floor.
    Digits,
    /// In no cell of its own, for q = 2^m and floors of 1. The shift is added by XOR, and shows in
    /// the higher bits of a redundancy cell. This is not the paper's.
    Implicit,
}

/// Past the guarantee a shift may fail. The encoder tries this many, the most promising first.
const MOST_SHIFTS_TRIED: usize = 4;

/// A codeword's defects, as the choice of a shift needs them. It can serve one word after another.
#[derive(Default)]
pub(crate) struct Parted {
    /// The inner code's defective cells, with their levels before the shift.
    cells: Vec<CellConstraint>,
    /// Of every cell of the tail.
    ranges: Vec<LevelRange>,
    critical: Vec<CellConstraint>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shifter {
    levels: Levels,
    /// Q - 1.
    largest_correction: u8,
    deepest_floor: u8,
    store: ShiftStore,
}

impl Shifter {
    /// `None` unless the floors lie below Q, Q is at most q, and the store can work.
    pub(crate) fn new(
        levels: Levels,
        inner_order: u32,
        deepest_floor: u8,
        store: ShiftStore,
    ) -> Option<Self> {
        let fits = (u32::from(deepest_floor.max(1)) + 1..=levels.count()).contains(&inner_order)
            && match store {
                ShiftStore::Marker => 2 * inner_order <= levels.count(),
                ShiftStore::Plain => true,
                ShiftStore::Implicit => false,
                ShiftStore::Digits => deepest_floor < levels.top(),
            };
        let largest_correction = fits.then(|| inner_order - 1)? as u8;
        Some(Self { levels, largest_correction, deepest_floor, store })
    }

    pub(crate) const fn levels(self) -> Levels {
        self.levels
    }

    pub(crate) const fn store(self) -> ShiftStore {
        self.store
    }

    /// Q.
    pub(crate) const fn inner_order(self) -> u32 {
        self.largest_correction as u32 + 1
    }

    const fn digit_base(self) -> u32 {
        self.levels.count() - self.deepest_floor as u32
    }

    /// The cells after the inner code's that hold the shift.
    pub(crate) const fn tail_cells(self) -> usize {
        match self.store {
            ShiftStore::Digits => (self.levels.top() as u32).ilog(self.digit_base()) as usize + 1,
            _ => 1,
        }
    }

    /// The redundancy cells, at the end of them all, that carry no extra symbol.
    pub(crate) fn reference_cells(self) -> usize {
        usize::from(self.store == ShiftStore::Marker)
    }

    /// With an inner code of this length and redundancy.
    pub(crate) fn layout(self, length: usize, rows: usize) -> CodewordLayout {
        let base = self.levels.count();
        CodewordLayout {
            cells: length + self.tail_cells(),
            symbols: Digits { count: length - rows, base },
            extra: Digits { count: rows - self.reference_cells(), base: base / self.inner_order() },
        }
    }

    /// The paper's sigma: under how many shifts a cell with this floor is critical.
    pub(crate) fn exposure(self, floor: u8) -> usize {
        (usize::from(self.largest_correction) + usize::from(floor)).min(self.levels.count() as _)
    }

    /// How many critical cells the best shift leaves at most, by the pigeonhole principle, of
    /// `defects` with this total exposure, if the last cell has this floor.
    pub(crate) fn most_critical(self, defects: usize, exposure: usize, last_floor: u8) -> usize {
        let barred = if self.store == ShiftStore::Plain { last_floor } else { 0 };
        defects.min(exposure / (self.levels.count() as usize - usize::from(barred)))
    }

    /// Parts the defects into those of the inner code's `length` cells and those of the tail.
    pub(crate) fn part(
        self,
        length: usize,
        defects: &[Defect],
        level_of: impl Fn(usize) -> u8,
        Parted { cells, ranges, .. }: &mut Parted,
    ) {
        cells.clear();
        ranges.clear();
        ranges.resize(self.tail_cells(), LevelRange::healthy(self.levels));
        for &Defect { cell, range } in defects {
            let cell = cell as usize;
            match cell.checked_sub(length) {
                Some(index) => ranges[index] = range,
                None if range.is_healthy(self.levels) => {}
                None => cells.push(CellConstraint { cell, level: level_of(cell), range }),
            }
        }
    }

    /// Chooses a shift, has `solve` find corrections for its critical cells, and fills `tail`.
    /// Gives the shift and the solution.
    pub(crate) fn choose<T>(
        self,
        Parted { cells, ranges, critical }: &mut Parted,
        tail: &mut [u8],
        mut solve: impl FnMut(&[CellConstraint]) -> Option<T>,
    ) -> Option<(u8, T)> {
        let safe = self.safe_cells_by_shift(cells);
        let mut shifts: [u8; 256] = std::array::from_fn(|shift| shift as u8);
        let shifts = &mut shifts[..self.levels.count() as usize];
        shifts.sort_unstable_by_key(|&shift| (-safe[usize::from(shift)], shift));
        let tries = shifts.iter().filter_map(|&shift| {
            self.write(shift, ranges, tail)?;
            self.list_critical(cells, shift, critical)?;
            Some(solve(critical).map(|solution| (shift, solution)))
        });
        tries.take(MOST_SHIFTS_TRIED).flatten().next()
    }

    /// Only the first q counts mean anything.
    fn safe_cells_by_shift(self, cells: &[CellConstraint]) -> [i32; 512] {
        // A cell is safe under a run of shifts. Runs are marked at their ends, on two laps.
        let (lap, mut steps) = (self.levels.count() as usize, [0; 512]);
        for cell in cells {
            let first = usize::from(minus(self.levels, cell.range.min(), cell.level));
            steps[first] += 1;
            let count = cell.range.width().saturating_sub(self.largest_correction.into());
            steps[first + count as usize] -= 1;
        }
        for index in 1..2 * lap {
            steps[index] += steps[index - 1];
        }
        (0..lap).for_each(|shift| steps[shift] += steps[shift + lap]);
        steps
    }

    /// Each as a cell of the inner code that is stuck at the least correction that makes it fit.
    /// `None` if there is a cell that none does.
    fn list_critical(
        self,
        cells: &[CellConstraint],
        shift: u8,
        critical: &mut Vec<CellConstraint>,
    ) -> Option<()> {
        critical.clear();
        for &CellConstraint { cell, level, range } in cells {
            let level = plus(self.levels, level, shift);
            let fits = range.contains(level);
            if fits && range.max() - level >= self.largest_correction {
                continue;
            }
            let correction = if fits { 0 } else { minus(self.levels, range.min(), level) };
            if correction > self.largest_correction {
                return None;
            }
            critical.push(CellConstraint { cell, level: 0, range: LevelRange::stuck(correction) });
        }
        Some(())
    }

    /// `None` if the tail cannot hold this shift.
    fn write(self, shift: u8, ranges: &[LevelRange], tail: &mut [u8]) -> Option<()> {
        match self.store {
            ShiftStore::Marker if shift == 0 || !ranges[0].contains(shift) => {
                let lift = self.levels.top() - self.largest_correction;
                tail[0] = (shift <= self.largest_correction).then(|| shift + lift)?;
            }
            ShiftStore::Marker | ShiftStore::Plain | ShiftStore::Implicit => tail[0] = shift,
            ShiftStore::Digits => {
                let mut rest = u32::from(shift);
                for level in tail.iter_mut() {
                    *level = (rest % self.digit_base()) as u8 + self.deepest_floor;
                    rest /= self.digit_base();
                }
            }
        }
        ranges.iter().zip(tail).all(|(range, level)| range.contains(*level)).then_some(())
    }

    /// The shift, from the tail and the level of the last redundancy cell, if there is one.
    pub(crate) fn read(self, tail: &[u8], reference: Option<u8>) -> Option<u8> {
        match self.store {
            ShiftStore::Marker => {
                // The reference cell holds the shift plus a correction.
                let lifted = self.levels.top() - self.largest_correction;
                let mut readings = [Some(tail[0]), tail[0].checked_sub(lifted)].into_iter();
                let reference = reference?;
                readings.find_map(|shift| {
                    shift.filter(|&it| minus(self.levels, reference, it) <= self.largest_correction)
                })
            }
            ShiftStore::Plain | ShiftStore::Implicit => Some(tail[0]),
            ShiftStore::Digits => {
                let shift = tail.iter().try_rfold(0, |higher, level| {
                    let digit = level.checked_sub(self.deepest_floor)?;
                    Some(higher * self.digit_base() + u32::from(digit))
                })?;
                (shift < self.levels.count()).then_some(shift as u8)
            }
        }
    }
}
