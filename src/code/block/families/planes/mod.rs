//! The plane code: masks any mix of ranges where q is a power of two, and pays only for the usual
//! case. It has no worst-case guarantee. docs/format-planes.md has the layout.
//!
//! A block is one bit plane for each bit of the level, encoded from the most significant down:
//!
//! ```text
//! | body: message XOR zH | mask z | parity |
//! ```
//!
//! Given its higher bits, a defective cell is *forced* in a plane if only one value of the bit
//! leaves a level in its range. That is a hard equation on z. If one value merely leaves more
//! levels, it is a soft one, and a search meets as many of those as it can, which spares the lower
//! planes equations. The parity covers the plane as stored, so wrong cells are corrected before
//! they can spread through the mask.

mod bch;
mod design;
mod encoder;
mod equations;
mod kernel;
mod matrix;
mod message;
mod row;
mod search;
mod solver;
#[cfg(test)]
mod tests;
pub(in crate::code::block) mod v1;

use std::cell::RefCell;
use std::ops::Range;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use self::bch::Bch;
pub(in crate::code::block) use self::design::size;
use self::kernel::Kernel;
use self::matrix::Matrix;
use self::row::BANDS;
use super::layered::{self, Layered, MOST_LAYERS, Mask, MaskLayout, Shuffle};
use super::masking::{Masking, message_bits, most_cells};
use crate::cell::packed::Shape;
use crate::cell::{Defect, Levels};
use crate::code::CannotMask;
use crate::code::block::bits::{BitWriter, or_bits, swap_bits};

/// The most wrong cells that the planes' own parity can be made to correct.
pub(in crate::code::block) const MOST_CORRECTED: u32 = 64;

/// All that fixes a plane code.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Spec {
    layout: MaskLayout,
    pub(in crate::code::block) correct: u32,
}

impl Spec {
    /// Gives every plane the further cells for its mask.
    pub(in crate::code::block) fn widened_to(&self, cells: usize) -> Option<Self> {
        let mut layout = MaskLayout { cells: u32::try_from(cells).ok()?, ..self.layout.clone() };
        let further = layout.cells.checked_sub(self.layout.cells)?;
        layout.masks.iter_mut().for_each(|mask| mask.digits += further);
        // The lowest plane has no search, and is strongest if every row spans its whole mask.
        let lowest = layout.masks.last_mut()?;
        if let Some(&band) = BANDS.iter().find(|&&band| u32::from(band) >= lowest.digits) {
            *lowest =
                Mask { band, overhang: 0, lead: lowest.digits.saturating_sub(1) as u16, ..*lowest };
        }
        Some(Self { layout, ..*self })
    }
}

struct Plane {
    /// The bit of the level that it holds.
    bit: usize,
    body_bits: usize,
    mask_bits: usize,
    /// The words of the message that fill the body's whole words.
    message: Range<usize>,
    /// Where in the message the body's remaining bits are, which follow all planes' whole words.
    rest_at: usize,
    /// `None` if there is no mask.
    matrix: Option<Matrix>,
    /// `None` unless the code is interleaved.
    shuffle: Option<Shuffle>,
    /// For each parity bit, the mask bits that flip it. Only encoding needs them.
    parity_rows: OnceLock<Vec<u64>>,
}

impl Plane {
    const fn body_words(&self) -> usize {
        self.body_bits.div_ceil(64)
    }

    const fn covered_bits(&self) -> usize {
        self.body_bits + self.mask_bits
    }
}

pub(in crate::code::block) struct Planes {
    shape: Shape,
    data_bytes: usize,
    /// Most significant first.
    planes: Vec<Plane>,
    bch: Option<Bch>,
    /// Of each plane.
    parity_bits: usize,
    kernel: Kernel,
}

/// Room to work in, kept so that coding a block allocates nothing.
#[derive(Default)]
struct Scratch {
    message: Vec<u64>,
    /// A plane with its cells put back in order.
    unshuffled: Vec<u64>,
    matrix: matrix::Scratch,
    encoder: encoder::Scratch,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl Planes {
    /// `None` if the spec describes no code for these levels.
    pub(in crate::code::block) fn new(
        &Spec { ref layout, correct }: &Spec,
        levels: Levels,
        data_bytes: usize,
    ) -> Option<Self> {
        let shape = Shape { levels, cells: layout.cells as usize };
        let plausible = levels.is_power_of_two()
            && layout.masks.len() == levels.bit_planes()
            && layout.masks.iter().all(|mask| mask.is_valid(&BANDS))
            && shape.cells <= most_cells(data_bytes)
            && correct <= MOST_CORRECTED;
        if !plausible {
            return None;
        }
        let parity_bits = bch::parity_bits(shape.cells, correct);
        let body_bits = |mask: &Mask| shape.cells.checked_sub(parity_bits + mask.digits as usize);
        let bodies: Vec<usize> = layout.masks.iter().map(body_bits).collect::<Option<_>>()?;
        if bodies.iter().sum::<usize>() != message_bits(data_bytes) {
            return None;
        }
        let (mut word, mut rest_at) = (0, bodies.iter().map(|bits| bits / 64 * 64).sum());
        let mut planes = Vec::new();
        for ((bit, &mask), body_bits) in (0..bodies.len()).rev().zip(&layout.masks).zip(bodies) {
            let matrix = || Matrix::new(bit, mask, body_bits.div_ceil(64), layout.interleaved);
            planes.push(Plane {
                bit,
                body_bits,
                mask_bits: mask.digits as usize,
                message: word..word + body_bits / 64,
                rest_at,
                matrix: (mask.digits > 0).then(matrix),
                shuffle: layout
                    .interleaved
                    .then(|| Shuffle::new(bit, body_bits, shape.cells - parity_bits)),
                parity_rows: OnceLock::new(),
            });
            (word, rest_at) = (word + body_bits / 64, rest_at + body_bits % 64);
        }
        let bch = (correct > 0).then(|| Bch::exact(shape.cells, correct));
        Some(Self { shape, data_bytes, planes, bch, parity_bits, kernel: Kernel::best() })
    }

    fn words_of(&self, plane: &Plane) -> Range<usize> {
        let length = self.shape.plane_words();
        plane.bit * length..(plane.bit + 1) * length
    }

    /// With one to spare.
    const fn message_words(&self) -> usize {
        message_bits(self.data_bytes).div_ceil(64) + 1
    }

    #[inline(always)]
    fn unmask(&self, cells: &[u64], scratch: &mut Scratch) {
        let Scratch { message, unshuffled, matrix: scratch, .. } = scratch;
        message.resize(self.message_words(), 0);
        let mut rests = [0; MOST_LAYERS];
        for (plane, rest) in self.planes.iter().zip(&mut rests) {
            let mut stored = &cells[self.words_of(plane)];
            if let Some(shuffle) = &plane.shuffle {
                stored.clone_into(unshuffled);
                shuffle.swaps().rev().for_each(|pair| swap_bits(unshuffled, pair));
                stored = unshuffled;
            }
            let body = &mut message[plane.message.start..][..plane.body_words()];
            if let Some(matrix) = &plane.matrix {
                or_bits(stored, plane.body_bits, matrix.blank_mask(scratch), 0, plane.mask_bits);
                matrix.add_mask(self.kernel, scratch, &stored[..body.len()], body);
            } else {
                body.copy_from_slice(&stored[..body.len()]);
            }
            or_bits(
                body,
                64 * plane.message.len(),
                std::slice::from_mut(rest),
                0,
                plane.body_bits % 64,
            );
        }
        let mut tail = BitWriter::new(&mut message[self.planes[0].rest_at / 64..]);
        self.planes
            .iter()
            .zip(rests)
            .for_each(|(plane, rest)| tail.put(rest, plane.body_bits % 64));
    }
}

impl Masking for Planes {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn data_bytes(&self) -> usize {
        self.data_bytes
    }

    fn encode(
        &self,
        data: &[u8],
        check: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        self.encode_or_blame(data, check, defects, cells).map_err(|_| CannotMask)
    }

    fn decode(&self, cells: &[u64], data: &mut [u8]) -> Option<u64> {
        SCRATCH.with_borrow_mut(|scratch| {
            self.kernel.run(
                #[inline(always)]
                || self.unmask(cells, scratch),
            );
            Some(message::split(self.kernel, &scratch.message, data))
        })
    }

    fn correct(&self, cells: &mut [u64]) -> Option<u32> {
        let Some(bch) = &self.bch else { return Some(0) };
        let mut wrong_cells = Vec::new();
        for plane in &self.planes {
            let stored = &mut cells[self.words_of(plane)];
            wrong_cells.extend(bch.correct_exact(
                stored,
                plane.covered_bits(),
                self.parity_bits,
            )?);
        }
        wrong_cells.sort_unstable();
        wrong_cells.dedup();
        Some(wrong_cells.len() as u32)
    }

    fn parity_bits(&self) -> usize {
        self.parity_bits * self.planes.len()
    }

    fn load(&self, defects: &[Defect]) -> f64 {
        layered::load(self.shape.levels, self.planes.iter().map(|it| it.mask_bits), defects)
    }

    fn description(&self) -> String {
        let masks: Vec<_> = self.planes.iter().map(|it| it.mask_bits.to_string()).collect();
        let mut text = format!("bit planes with {} mask bits", masks.join(" + "));
        let bands = self.planes.iter().filter_map(|it| Some(it.matrix.as_ref()?.band_words()));
        if let Some(words @ 2..) = bands.max() {
            text += &format!(", a band of {}", 64 * words);
        }
        if self.planes[0].shuffle.is_some() {
            text += ", interleaved";
        }
        if self.bch.is_some() {
            text += &format!(", {} BCH parity bits a plane", self.parity_bits);
        }
        text
    }
}
