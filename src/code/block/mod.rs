//! Codes for whole blocks, of 4 KiB or another length, and the planner that sizes them for a chip.
//!
//! ```
//! use psmcfs::cell::Levels;
//! use psmcfs::code::block::{BLOCK_BYTES, BlockCode, CodeName};
//! use psmcfs::defects::{DefectKind, DefectMap, Recipe};
//!
//! let map = DefectMap::generated(Levels::new(4)?, Recipe::new(0.01, DefectKind::Floor))?;
//! let code = BlockCode::for_map(&map, CodeName::Planes, 0)?;
//! let mut defects = Vec::new();
//! map.defects_in(0, code.cells_per_block(), &mut defects);
//!
//! let mut cells = code.blank_cells();
//! code.encode(&[0; BLOCK_BYTES], &defects, &mut cells)?;
//! let levels = cells.to_levels();
//! assert!(defects.iter().all(|it| it.range.contains(levels[it.cell as usize])));
//!
//! let mut data = [1; BLOCK_BYTES];
//! code.decode(&cells, &mut data)?;
//! assert_eq!(data, [0; BLOCK_BYTES]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod baselines;
mod bch;
mod bits;
mod checked;
mod correction;
mod families;
#[cfg(test)]
mod format_tests;
mod name;
mod planning;
mod raw;
mod saved;
mod short_check;
mod spec;
#[cfg(test)]
mod tests;

pub(crate) use baselines::groups::{GroupCode, Grouping};
pub(crate) use baselines::plain_bch::PlainBch;
pub(crate) use baselines::pointers::{PlainCode, PointerCode};
pub use checked::{BlockCode, Undecodable};
pub(crate) use checked::{Decoded, Verify};
pub use correction::Correction;
pub(crate) use correction::{MOST_CORRECTED, check_block_error_rate};
pub use name::{CodeName, Sizing};
pub(crate) use planning::bad_blocks::{BadBlockCounter, Until};
pub(crate) use planning::chip::Chip;
pub(crate) use planning::fit::Fit;
pub use planning::ladder::Layout;
pub(crate) use planning::ladder::{Ladder, Spending};
pub(crate) use planning::layout::MediumBlocks;
pub use planning::planner::Refusal;
pub(crate) use planning::planner::{candidates, fit, fit_candidates, fit_sized, least_in_total};
pub(crate) use planning::room;
pub use saved::NotACode;
pub(crate) use short_check::ShortCheck;
pub(crate) use spec::CodeSpec;

/// The bytes of user data in a block.
pub const BLOCK_BYTES: usize = 4096;

pub(crate) const BLOCK_BITS: usize = 8 * BLOCK_BYTES;

/// The lengths that a code can be sized for. Devices use [`BLOCK_BYTES`].
pub const MESSAGE_BYTES: std::ops::RangeInclusive<usize> = 8..=1 << 16;

/// A block of user data.
pub type Block = [u8; BLOCK_BYTES];
