//! How a command starts, speaks and ends.

pub(super) mod exit;
pub(super) mod figures;
pub(super) mod launcher;
#[cfg(mount)]
pub(super) mod logging;
pub(super) mod output;
pub(super) mod progress;
