//! Independent defects, worked out from a recipe for any stretch of cells and never stored.

use serde::{Deserialize, Serialize};

use super::{Gaps, MapError, check_rate};
use crate::base::seeded::Generator;
use crate::cell::{Defect, LevelRange, Levels};

/// How a generated defect limits its cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum DefectKind {
    /// The cell holds its level and all above: "partially stuck-at". The default level is 1.
    Floor,
    /// The cell holds its level and all below. The default level is q - 2.
    Ceiling,
    /// The cell holds one level, by default a uniformly drawn one.
    Stuck,
    /// A third of each kind, at uniformly drawn levels.
    Mixed,
}

impl DefectKind {
    /// One defect of this kind, at `level` or else at the kind's default; a stuck cell's is 0.
    pub(crate) fn range(self, level: Option<u8>, levels: Levels) -> Result<LevelRange, MapError> {
        let top = levels.top();
        let checked = |kind, default, lowest, highest| {
            let level = level.unwrap_or(default);
            let fits = (lowest..=highest).contains(&level);
            fits.then_some(level).ok_or(MapError::KindLevel { kind, level, lowest, highest })
        };
        Ok(match self {
            Self::Floor => LevelRange::floor(checked("floor", 1, 1, top)?, levels),
            Self::Ceiling => LevelRange::ceiling(checked("ceiling", top - 1, 0, top - 1)?),
            Self::Stuck => LevelRange::stuck(checked("stuck", 0, 0, top)?),
            Self::Mixed => return Err(MapError::MixedLevel),
        })
    }
}

/// All that it takes to generate a map of independent defects.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    pub(crate) rate: f64,
    pub(crate) kind: DefectKind,
    pub(crate) level: Option<u8>,
    pub(crate) seed: u64,
}

impl Recipe {
    /// Each cell is defective with probability `rate`, at the kind's default level, with seed 0.
    pub const fn new(rate: f64, kind: DefectKind) -> Self {
        Self { rate, kind, level: None, seed: 0 }
    }

    /// Puts every defect at `level`. Mixed defects take no level.
    #[must_use]
    pub const fn with_level(self, level: u8) -> Self {
        Self { level: Some(level), ..self }
    }

    /// Chooses another chip with the same statistics.
    #[must_use]
    pub const fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The ranges that a defect can have; a range listed twice is twice as likely.
    fn ranges(&self, levels: Levels) -> Result<Vec<LevelRange>, MapError> {
        let top = levels.top();
        Ok(match (self.kind, self.level) {
            (DefectKind::Stuck, None) => (0..=top).map(LevelRange::stuck).collect(),
            (DefectKind::Mixed, None) => {
                // Each kind gets q (q - 1) entries, which both its own level counts divide.
                let share = (levels.count() * u32::from(top)) as usize;
                let floors = (1..=top).map(|level| LevelRange::floor(level, levels));
                let ceilings = (0..top).map(LevelRange::ceiling);
                let stuck = (0..=top).map(LevelRange::stuck);
                (floors.cycle().take(share))
                    .chain(ceilings.cycle().take(share))
                    .chain(stuck.cycle().take(share))
                    .collect()
            }
            (kind, level) => vec![kind.range(level, levels)?],
        })
    }
}

/// Every chunk has a random sequence of its own, so that any can be worked out alone.
const CHUNK_CELLS: u64 = Gaps::LONGEST;

#[derive(Clone, Debug)]
pub(super) struct Generated {
    pub(super) recipe: Recipe,
    pub(super) ranges: Vec<LevelRange>,
    gaps: Gaps,
    /// A chunk whose first word is below this is healthy.
    healthy_below: u64,
}

impl Generated {
    pub(super) fn new(levels: Levels, recipe: Recipe) -> Result<Self, MapError> {
        check_rate(recipe.rate)?;
        // Scaling by a power of two is exact, and the cast saturates at a rate of 1.
        let gaps = Gaps::new((recipe.rate * (1u128 << 64) as f64) as u64);
        Ok(Self {
            recipe,
            ranges: recipe.ranges(levels)?,
            healthy_below: gaps.longest_below(),
            gaps,
        })
    }

    #[inline]
    pub(super) fn draw_range(&self, random: &mut Generator) -> LevelRange {
        match self.ranges[..] {
            [only] => only,
            _ => self.ranges[random.below(self.ranges.len() as u64) as usize],
        }
    }

    pub(super) fn append(&self, first: u64, end: u64, defects: &mut Vec<Defect>) {
        for chunk in first / CHUNK_CELLS..end.div_ceil(CHUNK_CELLS) {
            let mut random = Generator::stream(self.recipe.seed, chunk);
            let word = random.word();
            // Sparse maps are laid over one another by the hundred, and their tables stay cold.
            if word < self.healthy_below {
                continue;
            }
            let stop = end.min((chunk + 1) * CHUNK_CELLS);
            let mut cell = chunk * CHUNK_CELLS + self.gaps.gap(word);
            while cell < stop {
                let range = self.draw_range(&mut random);
                if cell >= first {
                    defects.push(Defect { cell: (cell - first) as u32, range });
                }
                cell += 1 + self.gaps.gap(random.word());
            }
        }
    }
}
