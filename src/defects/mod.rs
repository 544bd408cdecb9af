//! Defect maps: which cells of a chip are defective, and how.
//!
//! ```
//! use psmcfs::cell::Levels;
//! use psmcfs::defects::{DefectKind, DefectMap, Recipe};
//!
//! let recipe = Recipe::new(0.01, DefectKind::Mixed).with_seed(7);
//! let map = DefectMap::generated(Levels::new(4)?, recipe)?;
//! let mut defects = Vec::new();
//! map.defects_in(0, 100_000, &mut defects);
//! assert!((900..1100).contains(&defects.len()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod aged;
mod array;
pub mod file;
mod gaps;
mod generated;
mod listed;
mod map;
mod stored;
mod stretch;

pub(crate) use aged::AgedMap;
pub use array::ArrayShape;
pub(crate) use gaps::Gaps;
pub use generated::{DefectKind, Recipe};
pub use listed::DefectRun;
pub use map::{DefectMap, MapError};
pub(crate) use map::{MAX_CELLS, Severity, check_rate, overlay};
