//! A device and its contents together, without mounting.

mod injection;
mod lives;
