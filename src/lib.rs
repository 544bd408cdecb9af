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
//! | `medium` | the emulated chip, in an image file |
//! | `device` | reliable blocks with atomic commits |
//!
//! The last two need Linux and the default feature `mount`. The rest builds on any 64-bit
//! little-endian system.

// Some of what the codes offer has no user but the storage.
#![cfg_attr(not(mount), allow(dead_code, unused_imports))]

#[cfg(not(all(target_endian = "little", target_pointer_width = "64")))]
compile_error!("psmcfs needs a 64-bit little-endian system");

mod base;
pub mod cell;
#[doc(hidden)]
pub mod cli;
pub mod code;
pub mod defects;
mod experiments;
#[cfg(feature = "python")]
mod python;
#[cfg(test)]
mod testing;

// build.rs sets `mount` where the feature is on and the system is Linux.
#[cfg(mount)]
mod crash;
#[cfg(mount)]
pub mod device;
#[cfg(mount)]
mod faults;
#[cfg(mount)]
mod fs;
#[cfg(mount)]
pub mod medium;
#[cfg(mount)]
mod mount;
#[cfg(mount)]
mod volume;

#[cfg(all(doctest, mount))]
#[doc = include_str!("../docs/recipes.md")]
struct Recipes;
