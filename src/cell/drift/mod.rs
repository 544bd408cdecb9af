//! Drift: cells move to other levels after they are written, and stay as healthy as they were.
//!
//! ```
//! use psmcfs::cell::Levels;
//! use psmcfs::cell::drift::{Direction, DriftModel};
//!
//! let drift = DriftModel::slips(0.01, Direction::Both)?;
//! // The lowest level cannot slip down, nor the highest up.
//! assert!((drift.error_rate(Levels::new(4)?) - 0.0075).abs() < 1e-12);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod confusion;
mod slips;

use serde::{Deserialize, Serialize};

use self::confusion::ConfusionMatrix;
pub use self::slips::Direction;
pub(crate) use self::slips::Drift;
use self::slips::picked_cells;
use super::{Cells, Defect, Levels};
use crate::base::seeded::Generator;

/// Why numbers describe no drift.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum DriftError {
    /// The rate is not from 0 to 1.
    #[error("a drift rate is from 0 to 1, not {0}")]
    Rate(f64),
    /// The numbers are no confusion matrix, for this reason.
    #[error("{0}")]
    Matrix(String),
    /// The matrix is for other cells.
    #[error(
        "the confusion matrix is {matrix} by {matrix}, but the cells have {cells} levels: it needs \
         a row and a column for each level"
    )]
    Levels {
        /// The rows of the matrix.
        matrix: u32,
        /// The levels of the cells.
        cells: u32,
    },
}

/// How a chip's cells move between a write and a read, each by itself. A defective cell moves only
/// as far as its range allows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DriftModel(Kind);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Kind {
    Slips { rate: f64, direction: Direction },
    Measured(ConfusionMatrix),
}

/// What `plan` and `info` say of a drift. An image keeps this much, and no matrix.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct DriftFigures {
    /// The rate and direction; `None` for a matrix.
    pub(crate) slips: Option<(f64, Direction)>,
    pub(crate) error_rate: f64,
    pub(crate) redundancy: f64,
}

impl DriftFigures {
    /// Of cells that do not drift.
    pub(crate) const STILL: Self =
        Self { slips: Some((0.0, Direction::Down)), error_rate: 0.0, redundancy: 0.0 };

    pub(crate) fn of(drift: &DriftModel, levels: Levels) -> Self {
        let (error_rate, redundancy) = (drift.error_rate(levels), drift.redundancy(levels));
        Self { slips: drift.as_slips(), error_rate, redundancy }
    }
}

impl DriftModel {
    /// Each cell tries to slip by one level, by the chance `rate`.
    pub fn slips(rate: f64, direction: Direction) -> Result<Self, DriftError> {
        let model = Self(Kind::Slips { rate, direction });
        if (0.0..=1.0).contains(&rate) { Ok(model) } else { Err(DriftError::Rate(rate)) }
    }

    /// A measured confusion matrix of q by q counts or shares. Shares are read the way in which
    /// they sum to 1, or to 100. Otherwise a row is a level held, and a column a level read.
    pub fn from_matrix(rows: &[impl AsRef<[f64]>]) -> Result<Self, DriftError> {
        let rows: Vec<&[f64]> = rows.iter().map(AsRef::as_ref).collect();
        ConfusionMatrix::new(&rows).map(Kind::Measured).map(Self).map_err(DriftError::Matrix)
    }

    /// Fails if this is a matrix for cells with another number of levels.
    pub fn check_levels(&self, levels: Levels) -> Result<(), DriftError> {
        match &self.0 {
            Kind::Measured(matrix) if matrix.levels() != levels => {
                Err(DriftError::Levels { matrix: matrix.levels().count(), cells: levels.count() })
            }
            _ => Ok(()),
        }
    }

    /// The rate and direction as given; `None` for a matrix.
    pub(crate) const fn as_slips(&self) -> Option<(f64, Direction)> {
        match self.0 {
            Kind::Slips { rate, direction } => Some((rate, direction)),
            Kind::Measured(_) => None,
        }
    }

    /// Whether no cell ever moves.
    pub(crate) fn is_still(&self) -> bool {
        self.picking_rate() == 0.0
    }

    /// No level is left by a higher chance.
    fn picking_rate(&self) -> f64 {
        match &self.0 {
            Kind::Slips { rate, .. } => *rate,
            Kind::Measured(matrix) => matrix.highest_error_rate(),
        }
    }

    /// The other levels that a healthy cell which holds `held` is read as, each with its chance.
    pub(crate) fn moves_from(&self, held: u8, levels: Levels) -> Vec<(u8, f64)> {
        let mut moves = match &self.0 {
            Kind::Slips { rate, direction } => {
                let up = rate * direction.upward_share();
                let ends = [(held.checked_sub(1), rate - up), (held.checked_add(1), up)];
                ends.into_iter().filter_map(|(read, chance)| Some((read?, chance))).collect()
            }
            Kind::Measured(matrix) => matrix.moves_from(held).collect::<Vec<_>>(),
        };
        moves.retain(|&(read, chance)| read <= levels.top() && chance > 0.0);
        moves
    }

    /// The share of healthy cells that read wrong, over evenly used levels.
    pub fn error_rate(&self, levels: Levels) -> f64 {
        self.mean_over(levels, |chances| chances.iter().sum())
    }

    /// The chance that any of so many such cells reads wrong.
    pub(crate) fn any_error_rate(&self, levels: Levels, cells: usize) -> f64 {
        -(cells as f64 * (-self.error_rate(levels).min(1.0)).ln_1p()).exp_m1()
    }

    /// The entropy of the level read given the level held, as a share of log2 q: what a code with
    /// evenly used levels must spend on the drift.
    pub fn redundancy(&self, levels: Levels) -> f64 {
        let entropy = |chances: &[f64]| {
            let stays = 1.0 - chances.iter().sum::<f64>();
            let all = chances.iter().chain([&stays]).filter(|&&it| it > 0.0);
            all.map(|it| -it * it.log2()).sum()
        };
        self.mean_over(levels, entropy) / levels.bits()
    }

    /// `figure` gets the chances of one level's moves.
    fn mean_over(&self, levels: Levels, figure: impl Fn(&[f64]) -> f64) -> f64 {
        let of_level =
            |held| figure(&self.moves_from(held, levels).iter().map(|it| it.1).collect::<Vec<_>>());
        // An empty sum of floats is -0.
        (0..=levels.top()).map(of_level).fold(0.0, |sum, it| sum + it) / f64::from(levels.count())
    }

    /// Lets `cells` drift, those in `defects` within their ranges, and tells how many have moved.
    /// The same seed moves the same cells.
    pub fn move_cells(
        &self,
        cells: &mut Cells,
        defects: &[Defect],
        seed: u64,
    ) -> Result<u64, DriftError> {
        let (shape, mut held) = (cells.shape, cells.to_levels());
        self.check_levels(shape.levels)?;
        let moved = self.apply(seed, 0, shape.levels, defects, &mut held);
        held.iter_mut().for_each(|level| *level = shape.levels.top().min(*level));
        shape.pack(&held, &mut cells.words);
        Ok(moved)
    }

    /// Whether [`apply`](Self::apply) would leave a block of so many cells alone, whatever it holds.
    pub(crate) fn spares(&self, seed: u64, block: u64, cells: u32) -> bool {
        picked_cells(Generator::stream(seed, block), self.picking_rate(), cells, false)
            .next()
            .is_none()
    }

    /// Moves the levels that a block's cells hold, and tells how many have moved. The same seed
    /// and block move the same cells.
    pub(crate) fn apply(
        &self,
        seed: u64,
        block: u64,
        levels: Levels,
        defects: &[Defect],
        held: &mut [u8],
    ) -> u64 {
        match &self.0 {
            &Kind::Slips { rate, direction } => {
                Drift { rate, direction, seed }.apply(block, levels, defects, held)
            }
            Kind::Measured(matrix) => matrix.apply(seed, block, defects, held),
        }
    }
}
