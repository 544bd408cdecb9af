//! The constructions themselves, on vectors of symbols. Each is written once, for floors;
//! [`Side`] turns it to ceilings.

mod additive;
mod appended;
mod one;
mod partitioned;
mod shift;
mod side;
mod solver;
mod three;
mod tolerant;
mod trivial;

pub(crate) use additive::Additive;
pub(crate) use appended::{Appended, Spelled};
pub(crate) use one::One;
pub(crate) use partitioned::{Multiples, Narrowed, Pairs};
pub use shift::ShiftStore;
pub(crate) use shift::{Parted, Shifter};
pub(crate) use side::Side;
pub(crate) use solver::MaskSolver;
pub(crate) use three::Three;
pub(crate) use tolerant::Tolerant;
pub(crate) use trivial::Trivial;

use crate::cell::{Defect, Levels};
use crate::code::CannotMask;

/// `count` digits, each below `base`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Digits {
    pub(crate) count: usize,
    pub(crate) base: u32,
}

impl Digits {
    pub(crate) const NONE: Self = Self { count: 0, base: 1 };

    pub(crate) fn admits(self, digits: &[u8]) -> bool {
        let highest = digits.iter().fold(0, |highest, &digit| digit.max(highest));
        digits.len() == self.count && u32::from(highest) < self.base
    }
}

/// What a codeword carries: the paper's m and m'.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CodewordLayout {
    pub(crate) cells: usize,
    pub(crate) symbols: Digits,
    pub(crate) extra: Digits,
}

impl CodewordLayout {
    /// In cells. Whole numbers come out exactly.
    pub(crate) fn redundancy(self, levels: Levels) -> f64 {
        let worth = |it: Digits| it.count as f64 * (f64::from(it.base).log2() / levels.bits());
        self.cells as f64 - worth(self.symbols) - worth(self.extra)
    }
}

/// Every slice has the length that the layout gives, and every digit and level is in range.
pub(crate) trait Scheme: Send + Sync {
    fn layout(&self) -> CodewordLayout;

    /// `defects` are sorted and lie in the word. They may be any: the word fits all, or it fails.
    /// Only the schemes within a [`Tolerant`] may leave that check to it.
    fn encode(
        &self,
        symbols: &[u8],
        extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask>;

    /// `None` if the word is no codeword. It serves as scratch space.
    fn decode(&self, word: &mut [u8], symbols: &mut [u8], extra: &mut [u8]) -> Option<()>;
}

/// `(a + b) mod q`, in a form that vectorises.
#[inline(always)]
pub(crate) fn plus(levels: Levels, a: u8, b: u8) -> u8 {
    let room = levels.top().wrapping_sub(b);
    if a > room { a.wrapping_sub(room).wrapping_sub(1) } else { a.wrapping_add(b) }
}

/// `(a - b) mod q`.
#[inline(always)]
pub(crate) fn minus(levels: Levels, a: u8, b: u8) -> u8 {
    a.wrapping_sub(b).wrapping_add(if a < b { levels.top().wrapping_add(1) } else { 0 })
}
