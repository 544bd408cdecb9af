//! The names by which block codes are asked for.

use std::fmt;

use crate::cell::Levels;

/// A family of block codes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CodeName {
    /// Whichever spends least on the map, counting the blocks that it gives up.
    #[default]
    Auto,
    /// The plane code: any defects, where the levels are a power of two.
    Planes,
    /// The digit code: any defects, for the other numbers of levels.
    Digits,
    /// The paper's Construction I: a few floors, or a few ceilings, in each short codeword.
    Construction1,
    /// The paper's Construction II: floors or ceilings, where the levels are a prime power.
    Construction2,
    /// The paper's Construction III: floors or ceilings.
    Construction3,
    /// Theorem 1's code: any defects, treated as stuck, where the levels are a prime power.
    StuckAt,
    /// Uses only the levels that every cell has.
    Trivial,
    /// The control experiment: a device stores user data raw, and only its metadata through a code.
    None,
}

impl CodeName {
    /// The codes that [`Auto`](Self::Auto) chooses among; of equals it takes the first.
    pub(crate) const CANDIDATES: [Self; 7] = [
        Self::Planes,
        Self::Digits,
        Self::Construction1,
        Self::Construction2,
        Self::Construction3,
        Self::StuckAt,
        Self::Trivial,
    ];

    /// The code that masks defects of any kind in these cells.
    pub(crate) const fn general(levels: Levels) -> Self {
        if levels.is_power_of_two() { Self::Planes } else { Self::Digits }
    }

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        [Self::Auto].into_iter().chain(Self::CANDIDATES).chain([Self::None])
    }

    /// The name on the command line.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Planes => "planes",
            Self::Digits => "digits",
            Self::Construction1 => "construction-1",
            Self::Construction2 => "construction-2",
            Self::Construction3 => "construction-3",
            Self::StuckAt => "stuck-at",
            Self::Trivial => "trivial",
            Self::None => "none",
        }
    }

    /// Whether it can be sized either way. The trivial code has nothing past its guarantee.
    pub(crate) const fn has_both_sizings(self) -> bool {
        self.has_guarantee() && !matches!(self, Self::Trivial)
    }

    /// Whether healthy cells hold every level equally often, whatever the data.
    pub(crate) const fn uses_levels_evenly(self) -> bool {
        matches!(self, Self::Planes | Self::Digits)
    }

    /// Whether a stated number of defects is masked wherever they are, whatever the data.
    pub(crate) const fn has_guarantee(self) -> bool {
        !matches!(self, Self::Auto | Self::Planes | Self::Digits | Self::None)
    }
}

impl fmt::Display for CodeName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}

/// How strong one of the paper's codes is made for a map.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Sizing {
    /// A block is used only if the code's theorem covers its defects, whatever the data.
    Guarantee,
    /// A block is used if the encoder masks it for trial messages, as with the default codes.
    Trial,
}

impl Sizing {
    pub(crate) const BOTH: [Self; 2] = [Self::Guarantee, Self::Trial];

    /// The name on the command line.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Guarantee => "guarantee",
            Self::Trial => "trial",
        }
    }
}
