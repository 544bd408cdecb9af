//! Finds z such that `w + zH` fits the defects: the proof of Theorems 1, 7 and 11.
//!
//! The defective columns are brought to echelon form afresh for each word. Each column belongs to
//! its lowest row that is not zero, so the rows' multipliers can be chosen from the top down, and
//! no later choice disturbs a cell that is served already. A cell rules out one multiplier for
//! each level that it lacks, so a row succeeds if its cells lack fewer than q levels in all.
//! Independent columns have a row each, and then any ranges can be served.

use super::Matrix;
use crate::cell::LevelRange;
use crate::code::paper::field::Field;

/// A cell that holds `level` before the mask is added, and must end up in `range`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CellConstraint {
    pub(crate) cell: usize,
    pub(crate) level: u8,
    pub(crate) range: LevelRange,
}

/// A direction in the span of the defective columns, and the cells whose lowest row it is.
struct Row {
    /// 1 at `pivot`; zero before it, and at the pivots of all earlier rows.
    direction: Vec<u8>,
    pivot: usize,
    /// Each with its column's coordinates in this row and those above; the last is not zero.
    cells: Vec<(CellConstraint, Vec<u8>)>,
}

/// A row's multiplier serves fewer than q cells for sure, and this many next to never. Giving up
/// there spares a wholly defective word an elimination that could take minutes.
pub(crate) const fn hopeless_surplus(order: u32) -> usize {
    4 * order as usize + 64
}

/// The order of `demands` decides the echelon form. Entries of z that are left free are zero.
pub(crate) fn find_mask(matrix: &Matrix, demands: &[CellConstraint]) -> Option<Vec<u8>> {
    let field = matrix.field();
    let rows = echelon(matrix, demands)?;
    let mut multipliers = Vec::with_capacity(rows.len());
    for row in &rows {
        multipliers.push(choose_multiplier(field, row, &multipliers)?);
    }
    // z times each row's direction must be that row's multiplier.
    let mut mask = vec![0; matrix.rows()];
    for (index, row) in rows.iter().enumerate().rev() {
        let later = rows[index + 1..].iter().map(|it| (mask[it.pivot], row.direction[it.pivot]));
        mask[row.pivot] = field.subtract(multipliers[index], dot(field, later));
    }
    Some(mask)
}

/// `None` if a row is hopeless, or a cell that no mask reaches does not fit as it is.
fn echelon(matrix: &Matrix, demands: &[CellConstraint]) -> Option<Vec<Row>> {
    let field = matrix.field();
    let mut rows: Vec<Row> = Vec::new();
    for &demand in demands {
        // Padded to whole vectors: on short columns an odd end would take most of the time.
        let mut rest = vec![0; matrix.rows().next_multiple_of(32)];
        rest.iter_mut().zip(matrix.column(demand.cell)).for_each(|(it, entry)| *it = entry);
        let mut coordinates = Vec::with_capacity(rows.len() + 1);
        for row in &rows {
            coordinates.push(field.eliminate(&mut rest, row.pivot, &row.direction));
        }
        if let Some((pivot, coordinate)) = field.normalise(&mut rest) {
            coordinates.push(coordinate);
            rows.push(Row { direction: rest, pivot, cells: vec![(demand, coordinates)] });
        } else if let Some(lowest) = coordinates.iter().rposition(|&it| it != 0) {
            coordinates.truncate(lowest + 1);
            rows[lowest].cells.push((demand, coordinates));
            if rows[lowest].cells.len() > hopeless_surplus(field.order()) {
                return None;
            }
        } else if !demand.range.contains(demand.level) {
            return None;
        }
    }
    Some(rows)
}

fn choose_multiplier(field: &Field, row: &Row, above: &[u8]) -> Option<u8> {
    // The cell's level is `offset + slope * multiplier`.
    let line = |(demand, coordinates): &(CellConstraint, Vec<u8>)| {
        let terms = above.iter().copied().zip(coordinates.iter().copied());
        (field.add(demand.level, dot(field, terms)), coordinates[above.len()], demand.range)
    };
    let (offset, slope, range) = line(&row.cells[0]);
    let others: Vec<_> = row.cells[1..].iter().map(line).collect();
    (range.min()..=range.max())
        .map(|level| field.multiply(field.subtract(level, offset), field.inverse(slope)))
        .find(|&multiplier| {
            others.iter().all(|&(offset, slope, range)| {
                range.contains(field.add(offset, field.multiply(slope, multiplier)))
            })
        })
}

fn dot(field: &Field, pairs: impl Iterator<Item = (u8, u8)>) -> u8 {
    let products = pairs.map(|(a, b)| field.multiply(a, b));
    if field.order().is_power_of_two() {
        // A chain of look-ups would wait for each in turn.
        products.fold(0, |sum, product| sum ^ product)
    } else {
        products.fold(0, |sum, product| field.add(sum, product))
    }
}
