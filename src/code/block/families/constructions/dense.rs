//! [`find_mask`] for a matrix that serves word after word: the same mask, with no allocation.
//!
//! Each new row of the echelon form is cleared from all later columns at once, so the vector
//! kernel never waits for its own result.

use std::cell::RefCell;

use crate::base::vectors::VECTOR;
use crate::code::paper::linear::{CellConstraint, Matrix, find_mask, hopeless_surplus};
use crate::code::paper::scheme::MaskSolver;

pub(super) struct Dense {
    matrix: Matrix,
    /// The matrix's columns, each filled up to `height` with zeros.
    columns: Vec<u8>,
    height: usize,
}

/// A row of the echelon form.
#[derive(Clone, Copy)]
struct Row {
    /// The number of the demand whose column began it.
    demand: usize,
    pivot: usize,
    multiplier: u8,
}

#[derive(Default)]
struct Scratch {
    /// Each demand's column, less its parts in the rows so far.
    columns: Vec<u8>,
    rows: Vec<Row>,
    /// For each row, the vector that has -1 at its pivot.
    directions: Vec<u8>,
    /// For each row, each demand's coordinate in it.
    coordinates: Vec<u8>,
    /// Each demand that began no row, with its lowest row.
    dependent: Vec<(usize, usize)>,
    /// Each demand's level under the multipliers so far.
    levels: Vec<u8>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl MaskSolver for Dense {
    fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    fn find_mask(&self, demands: &[CellConstraint], mask: &mut Vec<u8>) -> Option<()> {
        SCRATCH.with_borrow_mut(|scratch| self.solve(demands, scratch, mask))
    }
}

impl Dense {
    pub(super) fn new(matrix: Matrix) -> Self {
        let height = matrix.rows().max(1).next_multiple_of(VECTOR);
        let padded = |column| matrix.column(column).chain(std::iter::repeat(0)).take(height);
        let columns = (0..matrix.period()).flat_map(padded).collect();
        Self { matrix, columns, height }
    }

    fn solve(
        &self,
        demands: &[CellConstraint],
        scratch: &mut Scratch,
        mask: &mut Vec<u8>,
    ) -> Option<()> {
        // Only the generic elimination gives up early on a word that is all but hopeless.
        let surplus = hopeless_surplus(self.matrix.field().order());
        if demands.len() >= self.matrix.rows() + surplus
            || self.reduce(demands, scratch)? >= surplus
        {
            return find_mask(&self.matrix, demands).map(|found| *mask = found);
        }
        self.choose_multipliers(demands, scratch)?;
        let (field, Scratch { rows, directions, .. }) = (self.matrix.field(), scratch);
        mask.clear();
        mask.resize(self.matrix.rows(), 0);
        while let Some(Row { pivot, multiplier, .. }) = rows.pop() {
            mask[pivot] = multiplier;
            for (number, row) in rows.iter_mut().enumerate() {
                let term = field.multiply(multiplier, directions[number * self.height + pivot]);
                row.multiplier = field.add(row.multiplier, term);
            }
        }
        Some(())
    }

    /// Tells how many demands began no row. `None` if one that no mask reaches does not fit.
    fn reduce(&self, demands: &[CellConstraint], scratch: &mut Scratch) -> Option<usize> {
        let Scratch { columns, rows, directions, coordinates, dependent, .. } = scratch;
        let (field, height) = (self.matrix.field(), self.height);
        let stride = demands.len().next_multiple_of(VECTOR);
        columns.clear();
        for demand in demands {
            let column = demand.cell as u32 % self.matrix.period() as u32;
            columns.extend_from_slice(&self.columns[column as usize * height..][..height]);
        }
        rows.clear();
        dependent.clear();
        for (room, length) in [(&mut *directions, height), (&mut *coordinates, stride)] {
            room.clear();
            room.resize(demands.len().min(self.matrix.rows()) * length, 0);
        }
        for (number, demand) in demands.iter().enumerate() {
            let (column, later) = columns[number * height..].split_at_mut(height);
            let Some(pivot) = first_not_zero(column) else {
                match (0..rows.len()).rfind(|row| coordinates[row * stride + number] != 0) {
                    Some(lowest) => dependent.push((number, lowest)),
                    None if demand.range.contains(demand.level) => {}
                    None => return None,
                }
                continue;
            };
            let direction = &mut directions[rows.len() * height..][..height];
            field.add_scaled(direction, field.negate(field.inverse(column[pivot])), column);
            let own = &mut coordinates[rows.len() * stride..][number..demands.len()];
            own[0] = column[pivot];
            for (index, coordinate) in own[1..].iter_mut().enumerate() {
                *coordinate = later[index * height + pivot];
            }
            field.add_multiples(later, &own[1..], direction);
            rows.push(Row { demand: number, pivot, multiplier: 0 });
        }
        Some(dependent.len())
    }

    fn choose_multipliers(&self, demands: &[CellConstraint], scratch: &mut Scratch) -> Option<()> {
        let (field, Scratch { rows, coordinates, dependent, levels, .. }) =
            (self.matrix.field(), scratch);
        let stride = demands.len().next_multiple_of(VECTOR);
        levels.clear();
        levels.extend(demands.iter().map(|demand| demand.level));
        levels.resize(stride, 0);
        for (number, row) in rows.iter_mut().enumerate() {
            let (slopes, first) = (&coordinates[number * stride..][..stride], row.demand);
            let serves_others = |&multiplier: &u8| {
                dependent.iter().filter(|it| it.1 == number).all(|&(other, _)| {
                    let level = field.add(levels[other], field.multiply(slopes[other], multiplier));
                    demands[other].range.contains(level)
                })
            };
            let (range, inverse) = (demands[first].range, field.inverse(slopes[first]));
            row.multiplier = (range.min()..=range.max())
                .map(|level| field.multiply(inverse, field.subtract(level, levels[first])))
                .find(serves_others)?;
            field.add_multiples(levels, &[row.multiplier], slopes);
        }
        Some(())
    }
}

/// Of whole words of entries.
fn first_not_zero(entries: &[u8]) -> Option<usize> {
    let words = entries.as_chunks().0.iter().map(|&eight| u64::from_le_bytes(eight));
    let (index, word) = words.enumerate().find(|&(_, word)| word != 0)?;
    Some(8 * index + word.trailing_zeros() as usize / 8)
}
