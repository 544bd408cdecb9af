//! Codes that mask partially stuck-at memory cells, an emulated memory that has such cells, and a
//! reliable block device on top of both.
//!
//! | module | has |
//! |---|---|
//! | [`cell`] | levels, and the range of them that a defective cell still holds |
//! | [`defects`] | a chip's defect map: generated, listed, or read from a file |
//! | [`code::paper`] | the codes and bounds of Wachter-Zeh and Yaakobi, for single codewords |
//! | [`code::capacity`] | the channel's capacity, and the rates that those codes reach |
//! | [`code::block`] | codes for 4 KiB blocks, sized for a map |
//! | [`medium`] | the emulated chip, in an image file |
//! | [`device`] | reliable blocks with atomic commits |

#[cfg(not(all(target_os = "linux", target_endian = "little", target_pointer_width = "64")))]
compile_error!("psmcfs needs 64-bit little-endian Linux");

mod base;
pub mod cell;
#[doc(hidden)]
pub mod cli;
pub mod code;
pub mod defects;
pub mod device;
mod faults;
mod fs;
pub mod medium;
mod mount;
#[cfg(feature = "python")]
mod python;
mod simulation;

#[cfg(test)]
mod testing;
mod volume;

#[cfg(doctest)]
#[doc = include_str!("../docs/recipes.md")]
struct Recipes;
