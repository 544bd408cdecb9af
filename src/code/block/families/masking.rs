//! What every family of block codes provides.

use crate::base::seeded::{Fixed, Generator};
use crate::cell::Defect;
use crate::cell::packed::Shape;
use crate::code::CannotMask;

/// With so light a load and so few defects, a code without a guarantee all but surely succeeds.
/// The load alone does not tell: runs of defects can overfill one part of a mask.
const LIGHT_LOAD: f64 = 0.3;
const FEW_DEFECTS: usize = 16;

/// The bits that a code must carry for so many bytes of data: a 64-bit check word goes with them.
pub(in crate::code::block) const fn message_bits(data_bytes: usize) -> usize {
    8 * data_bytes + 64
}

/// No code may take more cells than this for a block, which bounds what an image can ask for.
pub(in crate::code::block) const fn most_cells(data_bytes: usize) -> usize {
    64 * if data_bytes < 64 { 64 } else { data_bytes }
}

/// Maps messages to packed cells that fit the defects, and back without knowing them.
pub(in crate::code::block) trait Masking: Send + Sync {
    fn shape(&self) -> Shape;

    /// The length that every `data` has.
    fn data_bytes(&self) -> usize;

    /// Fills all of `cells`. The result depends on the arguments alone.
    fn encode(
        &self,
        data: &[u8],
        check: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask>;

    /// Fills `data` and gives the check word, or `None` if the cells are visibly no codeword.
    /// `cells` has the right length, but may hold any bits.
    fn decode(&self, cells: &[u64], data: &mut [u8]) -> Option<u64>;

    /// Sets wrong cells right and counts them; `None` if there are visibly too many.
    /// A code without error correction changes nothing.
    fn correct(&self, _cells: &mut [u64]) -> Option<u32> {
        Some(0)
    }

    /// The bits of a block that serve error correction.
    fn parity_bits(&self) -> usize {
        0
    }

    /// The share of the code's masking budget that these defects take: 0 for none, 1 for all that
    /// it was sized for. It is infinite if they are of a kind that the code cannot serve.
    fn load(&self, defects: &[Defect]) -> f64;

    /// How many times longer than with a default code it takes to judge a block.
    fn slowness(&self) -> u64 {
        1
    }

    /// Whether a code without a guarantee can be relied on with these defects. The answer never varies.
    fn serves(&self, defects: &[Defect]) -> bool {
        let is_easy = defects.len() <= FEW_DEFECTS && self.load(defects) <= LIGHT_LOAD;
        is_easy || passes_trials(self, defects)
    }

    /// The construction and its parameters in one line, for people.
    fn description(&self) -> String;
}

/// Whether the code masks these defects for a random message that depends on `number` alone.
fn masks_trial(code: &(impl Masking + ?Sized), defects: &[Defect], number: u64) -> bool {
    let mut random = Generator::fixed(Fixed::TrialMessage, number);
    let mut data = vec![0; code.data_bytes()];
    random.fill(&mut data);
    code.encode(&data, random.word(), defects, &mut vec![0; code.shape().words()]).is_ok()
}

/// The messages never change, so that the planner and the device agree on which blocks are usable.
pub(in crate::code::block) fn passes_trials(
    code: &(impl Masking + ?Sized),
    defects: &[Defect],
) -> bool {
    // With so many defects, their number and places count for far more than the data.
    const MANY_DEFECTS: usize = 1000;
    let trials = if defects.len() > MANY_DEFECTS { 1 } else { 2 };
    defects.is_empty() || (0..trials).all(|number| masks_trial(code, defects, number))
}

/// Fills `words` with the data, then the check word, then zeros.
#[inline]
pub(in crate::code::block) fn join_message(data: &[u8], check: u64, words: &mut [u64]) {
    let (front, rest) = bytemuck::cast_slice_mut(words).split_at_mut(data.len());
    front.copy_from_slice(data);
    rest[..8].copy_from_slice(&check.to_le_bytes());
    rest[8..].fill(0);
}

/// Fills `data` and gives the check word.
#[inline]
pub(in crate::code::block) fn split_message(words: &[u64], data: &mut [u8]) -> u64 {
    let (front, rest) = bytemuck::cast_slice(words).split_at(data.len());
    data.copy_from_slice(front);
    bytemuck::pod_read_unaligned(&rest[..8])
}
