//! Theorems 2 and 3: the least redundancy that any code can have, and two that are reached.

use super::field::Field;
use super::linear::search;
use super::{Design, DesignError};
use crate::cell::LevelRange;

/// Bounds on the least redundancy of a design, in cells.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bounds {
    /// Theorem 2: the information that the defective cells cannot hold.
    pub lower_counting: f64,
    /// Theorem 3, for the mildest of the defects. Either lower bound can be the higher.
    pub lower_improved: f64,
    /// The redundancy of the trivial code.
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
        Ok(Self {
            lower_counting: (floors.counts.iter())
                .fold(0.0, |sum, &(floor, count)| sum + count as f64 * loss(floor)),
            lower_improved: ((masks as f64 + 1.0) / (1.0 + masks as f64 * always_fitting)).log(q),
            upper_trivial: cells * loss(floors.deepest()),
            upper_stuck_at: inner.map(|(_, rows)| rows as f64),
        })
    }
}
