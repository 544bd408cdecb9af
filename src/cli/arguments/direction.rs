//! Which way cells drift.

use crate::cell::drift::Direction;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum DirectionName {
    Down,
    Up,
    Both,
}

impl From<DirectionName> for Direction {
    fn from(name: DirectionName) -> Self {
        match name {
            DirectionName::Down => Self::Down,
            DirectionName::Up => Self::Up,
            DirectionName::Both => Self::Both,
        }
    }
}
