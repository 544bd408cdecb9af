//! The plane code of format version 1, which its images still read and write. Nothing sizes it.
//!
//! It counts in words, draws the free bits of a mask at random, and has another matrix:
//!
//! ```text
//! | mask z | message words XOR zH | parity |
//! ```

mod encoder;
mod matrix;

use std::cell::RefCell;
use std::ops::Range;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use self::matrix::{Matrix, Windows};
use super::MOST_CORRECTED;
use super::bch::{self, Bch};
use super::kernel::Kernel;
use crate::cell::packed::Shape;
use crate::cell::{Defect, Levels};
use crate::code::CannotMask;
use crate::code::block::BLOCK_BYTES;
use crate::code::block::families::layered;
use crate::code::block::families::masking::{
    Masking, join_message, message_bits, most_cells, split_message,
};

const MESSAGE_WORDS: usize = message_bits(BLOCK_BYTES) / 64;

/// All that fixes a plane code.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Spec {
    plane_words: u16,
    /// Most significant plane first.
    mask_words: Vec<u16>,
    pub(in crate::code::block) correct: u32,
}

struct Plane {
    /// The bit of the level that it holds.
    bit: usize,
    /// With none, the plane is scrambled by the top plane's first mask word.
    mask_words: usize,
    /// The words of the message that it holds.
    message: Range<usize>,
    matrix: Matrix,
    /// For each parity bit, the mask bits that flip it. Only encoding needs them.
    parity_rows: OnceLock<Vec<u64>>,
}

pub(in crate::code::block) struct Planes {
    shape: Shape,
    /// Most significant first.
    planes: Vec<Plane>,
    bch: Option<Bch>,
    pub(super) kernel: Kernel,
}

/// Room to work in, kept so that coding a block allocates nothing.
struct Scratch {
    message: [u64; MESSAGE_WORDS],
    windows: Windows,
    encoder: encoder::Scratch,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::new(Scratch {
        message: [0; MESSAGE_WORDS],
        windows: Windows::default(),
        encoder: encoder::Scratch::default(),
    });
}

impl Planes {
    /// `None` if the spec describes no code for these levels.
    pub(in crate::code::block) fn new(spec: &Spec, levels: Levels) -> Option<Self> {
        let shape = Shape { levels, cells: usize::from(spec.plane_words) * 64 };
        let plausible = levels.is_power_of_two()
            && spec.mask_words.len() == levels.bit_planes()
            && spec.mask_words[0] > 0
            && (64..=most_cells(BLOCK_BYTES)).contains(&shape.cells)
            && spec.correct <= MOST_CORRECTED;
        if !plausible {
            return None;
        }
        let covered_words =
            shape.plane_words().checked_sub(bch::parity_words(shape.cells, spec.correct))?;
        let (mut planes, mut placed) = (Vec::new(), 0);
        for (bit, &mask_words) in (0..levels.bit_planes()).rev().zip(&spec.mask_words) {
            let mask_words = usize::from(mask_words);
            let message = placed..placed + covered_words.checked_sub(mask_words)?;
            placed = message.end;
            let matrix = Matrix::new(bit, mask_words.max(1), message.len());
            planes.push(Plane { bit, mask_words, message, matrix, parity_rows: OnceLock::new() });
        }
        (placed == MESSAGE_WORDS).then(|| {
            let bch = (spec.correct > 0).then(|| Bch::in_words(shape.cells, spec.correct));
            Self { shape, planes, bch, kernel: Kernel::best() }
        })
    }

    fn words_of(&self, plane: &Plane) -> Range<usize> {
        let length = self.shape.plane_words();
        plane.bit * length..(plane.bit + 1) * length
    }

    /// Where the z that masks this plane stands among the block's words.
    fn mask_of(&self, plane: &Plane) -> Range<usize> {
        let owner = if plane.mask_words == 0 { &self.planes[0] } else { plane };
        let first = self.words_of(owner).start;
        first..first + plane.mask_words.max(1)
    }

    /// Where the plane's part of the message stands among the block's words.
    fn body_of(&self, plane: &Plane) -> Range<usize> {
        let first = self.words_of(plane).start + plane.mask_words;
        first..first + plane.message.len()
    }

    /// Fills `data`, and gives the check word that follows it in the message.
    fn unmask(&self, cells: &[u64], windows: &mut Windows, data: &mut [u64]) -> u64 {
        let mut check = 0;
        for plane in self.planes.iter().filter(|plane| !plane.message.is_empty()) {
            plane.matrix.spread(&cells[self.mask_of(plane)], windows);
            let body = &cells[self.body_of(plane)];
            let part = plane.message.start..plane.message.end.min(data.len());
            plane.matrix.add_mask(self.kernel, windows, body, &mut data[part]);
            if plane.message.end == MESSAGE_WORDS {
                check = body[body.len() - 1] ^ plane.matrix.last_pattern(self.kernel, windows);
            }
        }
        check
    }
}

impl Masking for Planes {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn data_bytes(&self) -> usize {
        BLOCK_BYTES
    }

    fn encode(
        &self,
        data: &[u8],
        check: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        SCRATCH.with_borrow_mut(|scratch| {
            join_message(data, check, &mut scratch.message);
            self.encode_message(scratch, defects, cells)
        })
    }

    fn decode(&self, cells: &[u64], data: &mut [u8]) -> Option<u64> {
        SCRATCH.with_borrow_mut(|Scratch { message, windows, .. }| {
            if let Ok(words) = bytemuck::try_cast_slice_mut(data) {
                return Some(self.unmask(cells, windows, words));
            }
            let [words @ .., check] = message;
            *check = self.unmask(cells, windows, words);
            Some(split_message(message, data))
        })
    }

    fn correct(&self, cells: &mut [u64]) -> Option<u32> {
        let Some(bch) = &self.bch else { return Some(0) };
        let mut wrong_cells = Vec::new();
        for plane in &self.planes {
            wrong_cells.extend(bch.correct(&mut cells[self.words_of(plane)])?);
        }
        wrong_cells.sort_unstable();
        wrong_cells.dedup();
        Some(wrong_cells.len() as u32)
    }

    fn parity_bits(&self) -> usize {
        self.bch.as_ref().map_or(0, |bch| 64 * bch.parity_words() * self.planes.len())
    }

    fn load(&self, defects: &[Defect]) -> f64 {
        let masks = self.planes.iter().map(|plane| plane.mask_words * 64);
        layered::load(self.shape.levels, masks, defects)
    }

    fn description(&self) -> String {
        let masks: Vec<_> = self.planes.iter().map(|it| (it.mask_words * 64).to_string()).collect();
        let parity = (self.bch.as_ref())
            .map(|bch| format!(", {} BCH parity bits a plane", bch.parity_words() * 64));
        format!("bit planes with {} mask bits{}", masks.join(" + "), parity.unwrap_or_default())
    }
}
