//! Theorem 15: a code for floors masks ceilings if every level y is stored as q - 1 - y.

use serde::{Deserialize, Serialize};

use crate::cell::{Defect, LevelRange, Levels};

/// The end of the scale at which defective cells lack levels. Images store it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Side {
    Floor,
    Ceiling,
}

impl Side {
    pub(crate) const BOTH: [Self; 2] = [Self::Floor, Self::Ceiling];

    /// How many levels the range lacks, if it lacks them all on this side: the paper's s.
    #[inline]
    pub(crate) fn depth(self, range: LevelRange, levels: Levels) -> Option<u8> {
        match self {
            Self::Floor => (range.max() == levels.top()).then_some(range.min()),
            Self::Ceiling => (range.min() == 0).then_some(levels.top() - range.max()),
        }
    }

    /// Between the levels in the cells and those that a code for floors sees, either way.
    pub(crate) fn turn_word(self, word: &mut [u8], levels: Levels) {
        if self == Self::Ceiling {
            word.iter_mut().for_each(|level| *level = levels.top().wrapping_sub(*level));
        }
    }

    /// The defect as a code for floors sees it. Its range must fit the levels.
    #[inline]
    pub(crate) fn turn_defect(self, defect: Defect, levels: Levels) -> Defect {
        if self == Self::Floor {
            return defect;
        }
        let (min, max) = (levels.top() - defect.range.max(), levels.top() - defect.range.min());
        let range = LevelRange::new(min, max, levels).expect("a mirrored range is a range");
        Defect { range, ..defect }
    }

    /// The deepest defect that a code serves, for people.
    pub(crate) fn describe(self, depth: u8, levels: Levels) -> String {
        match self {
            Self::Floor => format!("floors up to {depth}"),
            Self::Ceiling => format!("ceilings down to {}", levels.top() - depth),
        }
    }
}
