//! What a code is asked to do, and why that can be refused.

use super::scheme::{ShiftStore, Side};
use crate::cell::{LevelError, LevelRange, Levels};

/// Each takes two check symbols at least.
const MOST_ERRORS: u64 = 1024;

/// The paper's codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Construction {
    /// Theorem 1: masks defects of any ranges. q must be a prime power.
    StuckAt,
    /// Uses only the levels that every defective cell can hold.
    Trivial,
    /// Constructions I and IB (Theorems 4, 5, 10): at most one cell, if the floors sum to under q.
    One,
    /// Construction II (Theorems 7, 8, 11, 12). q must be a prime power.
    Two,
    /// Construction III (Theorems 9, 13, 14). Unless the design says otherwise, it has the paper's
    /// [`ShiftStore::Marker`] if some inner field allows that, and else the store that spends
    /// least; and then the field that spends least.
    Three,
}

/// Why there is no code for a design.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DesignError {
    /// The codeword is empty or too long.
    #[error("a codeword has 1 to {most} cells, not {cells}")]
    Length {
        /// The cells asked for.
        cells: u64,
        /// The limit.
        most: u64,
    },
    /// There are more defects than cells.
    #[error("{cells} cells cannot have {masks} defects: mask fewer, or lengthen the codeword")]
    Masks {
        /// The defects asked for.
        masks: u64,
        /// The cells that there are.
        cells: u64,
    },
    /// A defect's range does not fit the cells.
    #[error(transparent)]
    Level(#[from] LevelError),
    /// The defects are neither all floors nor all ceilings.
    #[error(
        "this is stated for floors alone or for ceilings alone; the stuck-at code masks any defects"
    )]
    Kinds,
    /// The construction computes in GF(q), and there is none.
    #[error(
        "there is no field with {0} elements, as {0} is no prime power; \
         Constructions I and III and the trivial code need none"
    )]
    NoField(u32),
    /// The construction does not reach these parameters, for the reason given.
    #[error("{0}")]
    Unsupported(String),
    /// The inner code would be too large to work with.
    #[error(
        "the inner code would pass the limit of 2048 check symbols or 2^26 matrix entries: \
         mask fewer defects, or shorten the codeword"
    )]
    TooLarge,
    /// The given matrix does not serve, for the reason given.
    #[error("the matrix is refused: {0}")]
    Matrix(String),
}

/// A codeword's cells, and the defects that must be masked wherever they are.
///
/// A code for a design also masks fewer defects, and milder ones of the same kind.
#[derive(Clone, Debug)]
pub struct Design {
    pub(super) levels: Levels,
    pub(super) cells: u64,
    /// Each with how many there are, which is not zero.
    pub(super) defects: Vec<(LevelRange, u64)>,
    pub(super) errors: u64,
    pub(super) matrix: Option<Vec<Vec<u8>>>,
    pub(super) inner_order: Option<u32>,
    pub(super) shift_store: Option<ShiftStore>,
}

impl Design {
    /// A codeword of `cells` cells in all, with no defect to mask yet.
    pub fn new(levels: Levels, cells: u64) -> Self {
        let defects = Vec::new();
        Self {
            levels,
            cells,
            defects,
            errors: 0,
            matrix: None,
            inner_order: None,
            shift_store: None,
        }
    }

    /// Adds `count` defects that leave a cell this range.
    #[must_use]
    pub fn masking(mut self, count: u64, range: LevelRange) -> Self {
        match self.defects.iter_mut().find(|(known, _)| *known == range) {
            Some((_, total)) => *total = total.saturating_add(count),
            None if count == 0 => {}
            None => self.defects.push((range, count)),
        }
        self
    }

    /// Also corrects any `count` wrong cells, which may hold any level. Past the design, each
    /// further defect may take one of these corrections.
    #[must_use]
    pub fn correcting(self, count: u64) -> Self {
        Self { errors: count, ..self }
    }

    /// Uses this parity-check matrix, which is checked and need not be systematic.
    ///
    /// The entry `c0 + c1 p + ...` stands for `c0 + c1 x + ...` in GF(p^e), modulo the primitive
    /// polynomial that makes the smallest such number. For Construction III the field is by
    /// default the smallest that has the entries and exceeds the floors, and the matrix has no
    /// columns for the cells that store the shift.
    #[must_use]
    pub fn with_matrix(self, rows: Vec<Vec<u8>>) -> Self {
        Self { matrix: Some(rows), ..self }
    }

    /// Fixes Q, the size of Construction III's inner field.
    #[must_use]
    pub fn with_inner_field(self, order: u32) -> Self {
        Self { inner_order: Some(order), ..self }
    }

    /// Fixes how Construction III stores its shift.
    #[must_use]
    pub fn with_shift_store(self, store: ShiftStore) -> Self {
        Self { shift_store: Some(store), ..self }
    }

    /// The paper's u.
    pub(super) fn masks(&self) -> u64 {
        self.defects.iter().fold(0, |total, (_, count)| total.saturating_add(*count))
    }

    pub(super) fn validate(&self, most_cells: u64) -> Result<(), DesignError> {
        let (cells, masks) = (self.cells, self.masks());
        if !(1..=most_cells).contains(&cells) {
            return Err(DesignError::Length { cells, most: most_cells });
        }
        if masks > cells {
            return Err(DesignError::Masks { masks, cells });
        }
        let most_errors = ((cells - 1) / 2).min(MOST_ERRORS);
        if self.errors > most_errors {
            return Err(DesignError::Unsupported(format!(
                "a codeword of {cells} cells can correct at most {most_errors} of them, not {}",
                self.errors
            )));
        }
        for (range, _) in &self.defects {
            self.levels.check(range.max())?;
        }
        Ok(())
    }

    /// The defects as floors, turned over if they are ceilings.
    pub(super) fn floors(&self) -> Result<Floors, DesignError> {
        let on_side = |side: Side| {
            let floor = |&(range, count)| Some((side.depth(range, self.levels)?, count));
            let mut counts: Vec<(u8, u64)> =
                self.defects.iter().map(floor).collect::<Option<_>>()?;
            counts.retain(|&(floor, _)| floor > 0);
            counts.sort_unstable_by(|one, other| other.cmp(one));
            Some(Floors { side, counts })
        };
        Side::BOTH.into_iter().find_map(on_side).ok_or(DesignError::Kinds)
    }

    /// The levels that every defective cell can hold.
    pub(super) fn common_range(&self) -> Option<LevelRange> {
        let healthy = LevelRange::healthy(self.levels);
        self.defects.iter().try_fold(healthy, |common, (range, _)| common.intersection(*range))
    }
}

/// The paper's vector s.
pub(super) struct Floors {
    pub(super) side: Side,
    /// Each floor with how many cells have it, the deepest first.
    pub(super) counts: Vec<(u8, u64)>,
}

impl Floors {
    pub(super) fn deepest(&self) -> u8 {
        self.counts.first().map_or(0, |&(floor, _)| floor)
    }

    /// One for each defect, the deepest first.
    pub(super) fn each(&self) -> impl Iterator<Item = u8> {
        self.counts.iter().flat_map(|&(floor, count)| std::iter::repeat_n(floor, count as usize))
    }
}
