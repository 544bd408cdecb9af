//! Codes that mask partially stuck-at memory cells, an emulated memory that has such cells, and a
//! reliable block device on top of both.

#[cfg(not(all(target_os = "linux", target_endian = "little", target_pointer_width = "64")))]
compile_error!("psmcfs needs 64-bit little-endian Linux");

pub mod cell;
mod checksum;
#[doc(hidden)]
pub mod cli;
pub mod code;
pub mod defects;
pub mod device;
mod fs;
pub mod medium;
mod mount;
mod seeded;
mod stored;
#[cfg(test)]
mod testing;
mod volume;
