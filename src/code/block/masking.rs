//! What every family of block codes provides.

use super::{BLOCK_BITS, BLOCK_BYTES, Block};
use crate::base::seeded::{Fixed, Generator};
use crate::cell::Defect;
use crate::cell::packed::Shape;
use crate::code::CannotMask;

/// A block's message is its data, then a 64-bit check word.
pub(super) const MESSAGE_BITS: usize = BLOCK_BITS + 64;

/// No code may take more cells than this for a block, which bounds what an image can ask for.
pub(super) const MAX_BLOCK_CELLS: usize = 1 << 18;

/// Maps messages to packed cells that fit the defects, and back without knowing them.
pub(super) trait Masking: Send + Sync {
    fn shape(&self) -> Shape;

    /// Fills all of `cells`. The result depends on the arguments alone.
    fn encode(
        &self,
        data: &Block,
        check: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask>;

    /// Fills `data` and gives the check word, or `None` if the cells are visibly no codeword.
    /// `cells` has the right length, but may hold any bits.
    fn decode(&self, cells: &[u64], data: &mut Block) -> Option<u64>;

    /// Sets wrong cells right and counts them; `None` if there are visibly too many.
    /// A code without error correction changes nothing.
    fn correct(&self, _cells: &mut [u64]) -> Option<u32> {
        Some(0)
    }

    /// The share of the code's masking budget that these defects take: 0 for none, 1 for all that
    /// it was sized for. It is infinite if they are of a kind that the code cannot serve.
    fn load(&self, defects: &[Defect]) -> f64;

    /// The construction and its parameters in one line, for people.
    fn description(&self) -> String;
}

/// Whether the code masks these defects for a random message that depends on `number` alone.
pub(super) fn masks_trial(code: &dyn Masking, defects: &[Defect], number: u64) -> bool {
    let (mut random, mut data) = (Generator::fixed(Fixed::TrialMessage, number), [0; BLOCK_BYTES]);
    random.fill(&mut data);
    code.encode(&data, random.word(), defects, &mut vec![0; code.shape().words()]).is_ok()
}

/// The messages never change, so that the planner and the device agree on which blocks are usable.
pub(super) fn passes_trials(code: &dyn Masking, defects: &[Defect]) -> bool {
    defects.is_empty() || (0..2).all(|number| masks_trial(code, defects, number))
}

/// A message as words, lowest bit first.
pub(super) type Message = [u64; MESSAGE_BITS / 64];

#[inline]
pub(super) fn join_message(data: &Block, check: u64, message: &mut Message) {
    let [words @ .., last] = message;
    bytemuck::cast_slice_mut(words).copy_from_slice(data);
    *last = check;
}

/// Fills `data` and gives the check word.
#[inline]
pub(super) fn split_message(message: &Message, data: &mut Block) -> u64 {
    let [words @ .., check] = message;
    data.copy_from_slice(bytemuck::cast_slice(words));
    *check
}
