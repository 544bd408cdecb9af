//! The flags and values that several commands take.

pub(super) mod chip;
pub(super) mod defect_source;
pub(super) mod direction;
pub(super) mod drift;
#[cfg(mount)]
pub(super) mod file_offset;
pub(super) mod plot;
#[cfg(mount)]
pub(super) mod target;
pub(super) mod values;
