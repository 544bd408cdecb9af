//! Checking and repairing a filesystem that is not mounted.
//!
//! Both take a [`census`] of what is readable and derive [`fault`]s from it, each with its remedy.
//! A check reports them. A repair applies them a stage at a time, and looks again after each.

mod blocks;
mod census;
mod diagnosis;
mod fault;
mod findings;
mod items;
mod names;
mod rebuild;
mod repair;

pub(crate) use self::findings::{Findings, Loss, Problem};
pub(crate) use self::repair::repair;

use self::census::Census;
use super::error::Result;
use super::runs::RunSet;
use crate::device::{Device, LogicalBlock};

/// Verifies every structure, and changes nothing. `unreadable` is what a scan of the device found.
pub(crate) fn check(device: &Device, unreadable: &[LogicalBlock]) -> Result<Findings> {
    Ok(Findings::new(&Census::take(device, &RunSet::of(unreadable))?))
}
