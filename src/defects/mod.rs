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
mod error;
pub mod file;
pub(crate) mod floorplan;
mod gaps;
mod generated;
mod listed;
mod map;
mod stored;
mod stretch;

pub(crate) use aged::AgedMap;
pub use array::ArrayShape;
pub use error::MapError;
pub(crate) use error::{MAX_CELLS, check_rate};
pub(crate) use gaps::Gaps;
pub use generated::{DefectKind, Recipe};
pub use listed::DefectRun;
pub use map::DefectMap;
pub(crate) use map::{Severity, overlay};
