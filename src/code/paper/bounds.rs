//! The least redundancy that any code can have, by Theorems 2 and 3 and for wrong cells, and two
//! that are reached.

use super::field::Field;
use super::linear::search;
use super::{Code, Construction, Design, DesignError};
use crate::cell::LevelRange;

/// Bounds on the least redundancy of a design, in cells.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bounds {
    /// Theorem 2: the information that the defective cells cannot hold.
    pub lower_counting: f64,
    /// Theorem 3, for the mildest of the defects. Either lower bound can be the higher.
    pub lower_improved: f64,
    /// The words that the design's wrong cells can make of each codeword must not overlap. Without
    /// wrong cells, this and the next are the counting bound.
    pub lower_sphere_packing: f64,
    /// With t wrong cells, codewords must still differ when any 2t cells are left out.
    pub lower_singleton: f64,
    /// The redundancy of the trivial code. It is the whole length if none corrects the wrong cells.
    pub upper_trivial: f64,
    /// The redundancy of the stuck-at code with the best inner code that this library finds.
    /// `None` if q is no prime power, or if that code has over 2048 check symbols or 2^24 cells.
    pub upper_stuck_at: Option<f64>,
}

impl Bounds {
    /// The defects must be all floors or all ceilings. The codeword may have any length.
    pub fn new(design: &Design) -> Result<Self, DesignError> {
        const MOST_INNER_CELLS: u64 = 1 << 24;
        design.validate(u64::MAX)?;
        let (levels, floors) = (design.levels, design.floors()?);
        let (q, cells) = (f64::from(levels.count()), design.cells as f64);
        let masks: u64 = floors.counts.iter().map(|&(_, count)| count).sum();
        let loss = |floor: u8| LevelRange::floor(floor, levels).loss(levels);
        let mildest = floors.counts.last().map_or(0.0, |&(floor, _)| f64::from(floor));
        // The share of all words that fit wherever the defects are.
        let always_fitting = (1.0 - mildest / q).powf(cells);
        let field = Field::of(levels.count()).filter(|_| design.cells <= MOST_INNER_CELLS);
        let inner = field.and_then(|field| search(field, design.cells as usize, masks as usize));
        let lower_counting = (floors.counts.iter())
            .fold(0.0, |sum, &(floor, count)| sum + count as f64 * loss(floor));
        // The levels that cells have left, with how many cells have that many, the most first.
        let defective =
            floors.counts.iter().rev().map(|&(floor, count)| (q - f64::from(floor), count));
        let widths: Vec<_> = [(q, design.cells - masks)].into_iter().chain(defective).collect();
        let each_width = widths.iter().flat_map(|&(width, count)| (0..count).map(move |_| width));
        let left_out = each_width.take(2 * design.errors as usize).map(|width| width.log(q));
        let mut bounds = Self {
            lower_counting,
            lower_sphere_packing: lower_counting
                + log_sphere(&widths, design.errors as usize) / q.ln(),
            lower_singleton: lower_counting + left_out.sum::<f64>(),
            lower_improved: ((masks as f64 + 1.0) / (1.0 + masks as f64 * always_fitting)).log(q),
            upper_trivial: cells * loss(floors.deepest()),
            upper_stuck_at: inner.map(|(_, rows)| rows as f64),
        };
        if design.errors > 0 {
            let bare =
                Design { matrix: None, inner_order: None, shift_store: None, ..design.clone() };
            let reached = |construction| Some(Code::new(construction, &bare).ok()?.redundancy());
            bounds.upper_trivial = reached(Construction::Trivial).unwrap_or(cells);
            bounds.upper_stuck_at = reached(Construction::StuckAt);
        }
        Ok(bounds)
    }
}

/// The natural logarithm of the number of words within `radius` of one, each cell in its range: of
/// the sum of the coefficients up to x^radius in the product of 1 + (width - 1) x over all cells.
fn log_sphere(widths: &[(f64, u64)], radius: usize) -> f64 {
    let mut shells = vec![0.0];
    for &(width, count) in widths.iter().filter(|it| it.0 > 1.0) {
        let further = (0..count.min(radius as u64)).scan(0.0, |shell, wrong| {
            *shell += ((count - wrong) as f64 * (width - 1.0) / (wrong + 1) as f64).ln();
            Some(*shell)
        });
        let own: Vec<f64> = [0.0].into_iter().chain(further).collect();
        let shell = |wrong: usize| {
            let parts = wrong.saturating_sub(own.len() - 1)..=wrong.min(shells.len() - 1);
            log_sum(parts.map(|part| shells[part] + own[wrong - part]))
        };
        shells = (0..=radius.min(shells.len() + own.len() - 2)).map(shell).collect();
    }
    log_sum(shells.into_iter())
}

fn log_sum(logarithms: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = logarithms.clone().fold(f64::MIN, f64::max);
    largest + logarithms.map(|it| (it - largest).exp()).sum::<f64>().ln()
}
