//! What the plane code and the digit code share. Both write a level digit by digit, most
//! significant first. Each *layer* of digits has a mask, on which every cell whose digit is not
//! free puts one equation, and a band matrix keeps those quick to solve.

mod demand;
mod shuffle;
mod sizing;

use serde::{Deserialize, Serialize};

pub(in crate::code::block) use self::demand::{bits_needed, load};
pub(in crate::code::block) use self::shuffle::{Shuffle, has_runs};
pub(in crate::code::block) use self::sizing::size;
use super::masking::Masking;
use crate::base::seeded::Generator;
use crate::cell::{Defect, Levels};
use crate::code::paper::field::prime_factors;

/// 256 levels make eight binary digits, and no number of levels makes more.
pub(in crate::code::block) const MOST_LAYERS: usize = 8;

/// Each layer's base: the prime factors of q, largest first.
pub(in crate::code::block) fn bases(levels: Levels) -> Vec<u32> {
    prime_factors(levels.count()).into_iter().rev().collect()
}

/// All that fixes a layered code, but for its error correction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct MaskLayout {
    pub(in crate::code::block) cells: u32,
    /// Most significant layer first.
    pub(in crate::code::block) masks: Vec<Mask>,
    /// Whether neighbouring cells are given unrelated rows, which costs time.
    pub(in crate::code::block) interleaved: bool,
}

/// The length of one layer's mask, and how the rows' windows lie on its columns.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(in crate::code::block) struct Mask {
    pub(in crate::code::block) digits: u32,
    /// The columns in a window.
    pub(in crate::code::block) band: u16,
    /// The first window starts this far below column 0.
    pub(in crate::code::block) overhang: u16,
    /// No window starts in this many highest columns.
    pub(in crate::code::block) lead: u16,
}

impl Mask {
    /// Over how many columns the windows' starts are spread.
    pub(in crate::code::block) fn span(self) -> usize {
        (self.digits as usize + usize::from(self.overhang)).saturating_sub(self.lead.into())
    }

    /// Whether every window has a column of the mask, if there is any.
    pub(in crate::code::block) fn is_valid(self, bands: &[u16]) -> bool {
        bands.contains(&self.band)
            && self.overhang < self.band
            && (self.digits == 0 || u32::from(self.lead) < self.digits)
    }
}

/// What sizing needs to know of a family's masks.
pub(in crate::code::block) struct Banding {
    /// The widths that a band can have, each with the time that it costs, as a share of the mask.
    pub(in crate::code::block) bands: &'static [(u16, f64)],
    /// So many cells share a window.
    pub(in crate::code::block) group: f64,
    /// For a 4 KiB block, so that a few defects that come later cost no block.
    pub(in crate::code::block) least_digits: usize,
    pub(in crate::code::block) admits: fn(Mask) -> bool,
}

/// A layered code whose layout is still to be chosen.
pub(in crate::code::block) trait Design {
    type Code: Layered;
    const BANDING: Banding;

    /// The cells of each layer that hold neither message nor mask.
    fn parity_cells(&self, _cells: usize) -> usize {
        0
    }

    /// The bits that a layer's body of so many cells holds.
    fn bits_in(&self, layer: usize, cells: usize) -> usize;

    fn build(&self, layout: &MaskLayout) -> Option<Self::Code>;
}

/// What sizing asks of a code that it has built.
pub(in crate::code::block) trait Layered: Masking {
    /// As [`Masking::encode`], but fails with the number of the layer that had no solution.
    fn encode_or_blame(
        &self,
        data: &[u8],
        check: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), usize>;

    /// Each layer's equations for a random message, as far down as they can be had.
    fn count_forced(&self, defects: &[Defect], random: &mut Generator) -> Vec<usize>;
}
