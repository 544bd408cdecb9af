//! Levels and defects: the words that the codes and the medium share.
//!
//! ```
//! use psmcfs::cell::{LevelRange, Levels};
//!
//! let levels = Levels::new(4)?;
//! let floor = LevelRange::new(1, levels.top(), levels)?;
//! assert_eq!(floor.clamp(0), 1);
//! # Ok::<(), psmcfs::cell::LevelError>(())
//! ```

pub(crate) mod bytes_and_bits;
pub mod drift;
pub(crate) mod packed;

use serde::{Deserialize, Serialize};

pub use self::packed::Cells;

/// A number of levels, or a level, that no cell can have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LevelError {
    /// The number of levels is not in 2..=256.
    #[error("a cell has 2 to 256 levels, not {0}")]
    Count(u32),
    /// The level is above the cell's highest.
    #[error("level {level} is out of range: these cells have levels 0 to {top}")]
    Level {
        /// The level asked for.
        level: u8,
        /// The highest level that there is.
        top: u8,
    },
    /// The range holds no level.
    #[error("the lowest level, {min}, is above the highest, {max}")]
    Empty {
        /// The lowest level asked for.
        min: u8,
        /// The highest level asked for.
        max: u8,
    },
}

/// How many levels a healthy cell has: q, from 2 to 256.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub struct Levels {
    top: u8,
}

impl Levels {
    /// Cells with levels `0..count`.
    pub fn new(count: u32) -> Result<Self, LevelError> {
        match count {
            2..=256 => Ok(Self { top: (count - 1) as u8 }),
            _ => Err(LevelError::Count(count)),
        }
    }

    /// The number of levels, q.
    pub const fn count(self) -> u32 {
        self.top as u32 + 1
    }

    /// The highest level, q - 1.
    pub const fn top(self) -> u8 {
        self.top
    }

    pub(crate) const fn check(self, level: u8) -> Result<(), LevelError> {
        if level > self.top { Err(LevelError::Level { level, top: self.top }) } else { Ok(()) }
    }

    /// The bits that it takes to write a level down.
    pub(crate) const fn bit_planes(self) -> usize {
        self.top.ilog2() as usize + 1
    }

    /// The information in a healthy cell, log2 q.
    pub(crate) fn bits(self) -> f64 {
        f64::from(self.count()).log2()
    }

    pub(crate) const fn is_power_of_two(self) -> bool {
        self.count().is_power_of_two()
    }
}

impl TryFrom<u32> for Levels {
    type Error = LevelError;

    fn try_from(count: u32) -> Result<Self, LevelError> {
        Self::new(count)
    }
}

impl From<Levels> for u32 {
    fn from(levels: Levels) -> Self {
        levels.count()
    }
}

/// The levels that a defective cell can still hold; never empty.
///
/// A floor at s is `s..=q-1`, a ceiling is `0..=s`, and a stuck cell is `s..=s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LevelRange {
    min: u8,
    max: u8,
}

impl LevelRange {
    /// The range `min..=max` of a cell with these levels.
    pub fn new(min: u8, max: u8, levels: Levels) -> Result<Self, LevelError> {
        levels.check(min.max(max))?;
        if min > max { Err(LevelError::Empty { min, max }) } else { Ok(Self { min, max }) }
    }

    pub(crate) const fn healthy(levels: Levels) -> Self {
        Self { min: 0, max: levels.top }
    }

    pub(crate) fn floor(level: u8, levels: Levels) -> Self {
        debug_assert!(level <= levels.top);
        Self { min: level, max: levels.top }
    }

    pub(crate) const fn ceiling(level: u8) -> Self {
        Self { min: 0, max: level }
    }

    pub(crate) const fn stuck(level: u8) -> Self {
        Self { min: level, max: level }
    }

    /// The lowest level that the cell can hold.
    pub const fn min(self) -> u8 {
        self.min
    }

    /// The highest level that the cell can hold.
    pub const fn max(self) -> u8 {
        self.max
    }

    /// The lowest and the highest level: the order in which ranges are listed.
    pub(crate) const fn ends(self) -> (u8, u8) {
        (self.min, self.max)
    }

    /// Whether the cell can hold `level`.
    pub const fn contains(self, level: u8) -> bool {
        self.min <= level && level <= self.max
    }

    /// What the cell holds after it is programmed to `level`.
    pub fn clamp(self, level: u8) -> u8 {
        level.max(self.min).min(self.max)
    }

    /// How many levels are left.
    pub(crate) const fn width(self) -> u32 {
        (self.max - self.min) as u32 + 1
    }

    pub(crate) const fn is_healthy(self, levels: Levels) -> bool {
        self.min == 0 && self.max >= levels.top
    }

    /// The share of the cell's information that no code can save: log_q(q / width).
    pub(crate) fn loss(self, levels: Levels) -> f64 {
        1.0 - f64::from(self.width()).log2() / levels.bits()
    }

    pub(crate) fn intersection(self, other: Self) -> Option<Self> {
        let (min, max) = (self.min.max(other.min), self.max.min(other.max));
        (min <= max).then_some(Self { min, max })
    }

    /// The range after a further defect: what both allow, or the newer if they do not meet.
    pub(crate) fn worsened_by(self, newer: Self) -> Self {
        self.intersection(newer).unwrap_or(newer)
    }
}

/// A defective cell of a codeword or block. Lists of them are sorted by cell, each cell once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Defect {
    /// The cell's position, counted from the first cell of the codeword or block.
    pub cell: u32,
    /// The levels that it can still hold.
    pub range: LevelRange,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_levels_that_no_cell_has() {
        assert_eq!(Levels::new(1), Err(LevelError::Count(1)));
        assert_eq!(Levels::new(257), Err(LevelError::Count(257)));
        let four = Levels::new(4).unwrap();
        assert_eq!(LevelRange::new(1, 4, four), Err(LevelError::Level { level: 4, top: 3 }));
        assert_eq!(LevelRange::new(2, 1, four), Err(LevelError::Empty { min: 2, max: 1 }));
    }

    #[test]
    fn a_further_defect_intersects_or_replaces() {
        let floor = LevelRange::floor(2, Levels::new(4).unwrap());
        assert_eq!(floor.worsened_by(LevelRange::ceiling(2)), LevelRange::stuck(2));
        assert_eq!(floor.worsened_by(LevelRange::ceiling(1)), LevelRange::ceiling(1));
    }
}
