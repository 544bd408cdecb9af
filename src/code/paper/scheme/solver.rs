//! What the schemes with a matrix share: a way to find a mask, and room to work in.

use std::cell::RefCell;

use super::shift::Parted;
use crate::code::paper::linear::{CellConstraint, Matrix, find_mask};

/// A matrix H, and a way to solve for it. All ways give the same mask.
pub(crate) trait MaskSolver: Send + Sync {
    fn matrix(&self) -> &Matrix;

    /// Sets `mask` to a z for which adding zH meets every demand.
    fn find_mask(&self, demands: &[CellConstraint], mask: &mut Vec<u8>) -> Option<()>;
}

/// The plain way.
impl MaskSolver for Matrix {
    fn matrix(&self) -> &Matrix {
        self
    }

    fn find_mask(&self, demands: &[CellConstraint], mask: &mut Vec<u8>) -> Option<()> {
        find_mask(self, demands).map(|found| *mask = found)
    }
}

/// Kept so that coding a block allocates nothing.
#[derive(Default)]
pub(super) struct Scratch {
    pub(super) demands: Vec<CellConstraint>,
    pub(super) parted: Parted,
    pub(super) mask: Vec<u8>,
    pub(super) product: Vec<u8>,
}

thread_local! {
    pub(super) static SCRATCH: RefCell<Scratch> = RefCell::default();
}
