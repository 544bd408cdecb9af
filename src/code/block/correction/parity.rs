//! Adds the tail to a body, and corrects the body by it.

use std::cell::RefCell;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::labels::tail_planes;
use super::tail::{Echelon, MOST_MASK_BITS, TailMask, equations_of};
use crate::cell::Defect;
use crate::cell::packed::Shape;
use crate::code::CannotMask;
use crate::code::block::bch::{Bch, Divider};
use crate::code::block::bits::{or_bits, xor_into};

/// With so many more unknowns than equations, all but one system in 16 million has a solution.
const AMPLE_SURPLUS: usize = 24;

/// All that fixes the correction round a masking code.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ParitySpec {
    /// The wrong bits that are corrected.
    pub(in crate::code::block) strength: u32,
    pub(in crate::code::block) tail_cells: u32,
    /// A block with no more wrong bits than this is as good as the drift leaves it.
    pub(in crate::code::block) usual_bits: u32,
    /// The cells of a block that may favour some levels, as sizing found them.
    pub(in crate::code::block) uneven_cells: u32,
}

pub(in crate::code::block) struct Parity {
    pub(in crate::code::block) spec: ParitySpec,
    pub(in crate::code::block) shape: Shape,
    body: Shape,
    bch: Bch,
    parity_bits: usize,
    // Most codes that are built only ever judge blocks, and some not even that.
    tail_mask: OnceLock<TailMask>,
    divider: OnceLock<Divider>,
}

/// A body whose cells have been set right.
pub(in crate::code::block) struct Repaired {
    pub(in crate::code::block) body: Vec<u64>,
    /// Those of the tail too.
    pub(in crate::code::block) cells: u32,
    /// Whether that is more than the drift usually leaves.
    pub(in crate::code::block) is_decayed: bool,
}

/// Room to work in, kept so that encoding, and decoding a clean block, allocate nothing.
#[derive(Default)]
struct Scratch {
    body: Vec<u64>,
    word: Vec<u64>,
    plane: Vec<u64>,
    tail: Vec<u64>,
    echelon: Echelon,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

/// The BCH code for a block with this body and tail, if there is one.
pub(super) fn bch_for(body: Shape, tail_cells: usize, strength: usize) -> Option<Bch> {
    let bits = body.cells * body.levels.bit_planes() + tail_cells * tail_planes(body.levels);
    Bch::for_words_of(bits, strength)
}

impl Parity {
    /// `None` if the spec describes no code round such a body, within `most_cells` in all.
    pub(in crate::code::block) fn new(
        spec: ParitySpec,
        body: Shape,
        most_cells: usize,
    ) -> Option<Self> {
        let shape = Shape { cells: body.cells + spec.tail_cells as usize, ..body };
        let bch = bch_for(body, spec.tail_cells as usize, spec.strength as usize)?;
        let (parity_bits, (tail_mask, divider)) = (bch.parity_bits(), Default::default());
        let parity = Self { spec, shape, body, bch, parity_bits, tail_mask, divider };
        let mask_bits = parity.tail_bits().checked_sub(parity_bits)?;
        (spec.strength > 0 && mask_bits <= MOST_MASK_BITS && shape.cells <= most_cells)
            .then_some(parity)
    }

    const fn body_bits(&self) -> usize {
        self.body.cells * self.shape.levels.bit_planes()
    }

    const fn tail(&self) -> Shape {
        Shape { cells: self.spec.tail_cells as usize, ..self.shape }
    }

    const fn tail_bits(&self) -> usize {
        self.tail().cells * tail_planes(self.shape.levels)
    }

    const fn mask_bits(&self) -> usize {
        self.tail_bits() - self.parity_bits
    }

    fn tail_mask(&self) -> &TailMask {
        self.tail_mask.get_or_init(|| {
            TailMask::new(self.tail(), self.body.cells, self.bch.generator(), self.parity_bits)
        })
    }

    fn divider(&self) -> &Divider {
        self.divider.get_or_init(|| Divider::new(self.tail_mask().generator(), self.parity_bits))
    }

    /// The cells that the parity takes, without the tail's mask.
    pub(in crate::code::block) fn parity_cells(&self) -> f64 {
        self.parity_bits as f64 / tail_planes(self.shape.levels) as f64
    }

    pub(in crate::code::block) fn description(&self) -> String {
        let (parity, mask) = (self.parity_bits, self.mask_bits());
        format!("{parity} BCH parity bits on Gray labels, with {mask} mask bits of their own")
    }

    /// Those of the body, and those of the tail.
    pub(in crate::code::block) fn split<'a>(
        &self,
        defects: &'a [Defect],
    ) -> (&'a [Defect], &'a [Defect]) {
        defects.split_at(defects.partition_point(|it| (it.cell as usize) < self.body.cells))
    }

    fn equations(&self, in_tail: &[Defect]) -> usize {
        in_tail.iter().map(|defect| equations_of(defect, self.shape.levels)).sum()
    }

    /// The share of the tail's mask that its defects take.
    pub(in crate::code::block) fn load(&self, in_tail: &[Defect]) -> f64 {
        self.equations(in_tail) as f64 / (self.mask_bits() as f64).max(0.5)
    }

    /// Whether the tail's defects can be masked, whatever the data.
    pub(in crate::code::block) fn serves(&self, in_tail: &[Defect]) -> bool {
        match self.equations(in_tail) {
            0 => true,
            count if count > self.mask_bits() => false,
            count if count + AMPLE_SURPLUS <= self.mask_bits().min(self.parity_bits) => true,
            _ => SCRATCH.with_borrow_mut(|it| self.tail_mask().serves(in_tail, &mut it.echelon)),
        }
    }

    /// Fills `cells` with the body that `encode_body` makes for its defects, and with the tail.
    pub(in crate::code::block) fn encode(
        &self,
        defects: &[Defect],
        cells: &mut [u64],
        encode_body: impl FnOnce(&[Defect], &mut [u64]) -> Result<(), CannotMask>,
    ) -> Result<(), CannotMask> {
        let (in_body, in_tail) = self.split(defects);
        SCRATCH.with_borrow_mut(|Scratch { body, word, plane, tail, echelon }| {
            body.resize(self.body.words(), 0);
            encode_body(in_body, body)?;
            cells.fill(0);
            let planes = cells.chunks_mut(self.shape.plane_words());
            for (stored, of_body) in planes.zip(body.chunks(self.body.plane_words())) {
                or_bits(of_body, 0, stored, 0, self.body.cells);
            }
            self.spell(cells, self.parity_bits, plane, word);
            tail.clear();
            tail.extend(self.divider().divide(word));
            tail.resize(self.tail_bits().div_ceil(64), 0);
            self.tail_mask().apply(in_tail, echelon, tail);
            self.store_tail(tail, plane, cells);
            in_tail.iter().try_for_each(|defect| self.fit(defect, cells))
        })
    }

    /// The zeros that go before the word, so that its body ends with a whole 64 bits.
    const fn lead(&self) -> usize {
        self.body_bits().next_multiple_of(64) - self.body_bits()
    }

    /// Makes `word` the lead, the body's labels, and the first `tail_bits` of the tail's.
    fn spell(&self, cells: &[u64], tail_bits: usize, labels: &mut Vec<u64>, word: &mut Vec<u64>) {
        let (body_cells, tail_cells) = (self.body.cells, self.tail().cells);
        let tail_start = self.lead() + self.body_bits();
        word.clear();
        word.resize((tail_start + tail_bits).div_ceil(64), 0);
        for (plane, bits) in cells.chunks(self.shape.plane_words()).enumerate() {
            bits.clone_into(labels);
            xor_into(labels, &cells[(plane + 1) * bits.len()..]);
            or_bits(labels, 0, word, self.lead() + plane * body_cells, body_cells);
            let is_top = plane + 1 == tail_planes(self.shape.levels);
            let count = tail_bits.saturating_sub(plane * tail_cells).min(tail_cells);
            let start = tail_start + plane * tail_cells;
            or_bits(if is_top { bits } else { labels }, body_cells, word, start, count);
        }
    }

    /// Gives each tail cell the lowest level that has its label.
    fn store_tail(&self, tail: &[u64], levels: &mut Vec<u64>, cells: &mut [u64]) {
        let (count, words) = (self.tail().cells, self.tail().plane_words());
        levels.clear();
        levels.resize(2 * words, 0);
        let (bits, labels) = levels.split_at_mut(words);
        let planes = cells.chunks_mut(self.shape.plane_words()).enumerate();
        for (plane, stored) in planes.take(tail_planes(self.shape.levels)).rev() {
            labels.fill(0);
            or_bits(tail, plane * count, labels, 0, count);
            xor_into(bits, labels);
            or_bits(bits, 0, stored, self.body.cells, count);
        }
    }

    /// Moves a defective tail cell to the level of the same label that it can hold.
    fn fit(&self, defect: &Defect, cells: &mut [u64]) -> Result<(), CannotMask> {
        let lowest = self.shape.level(cells, defect.cell as usize);
        let other = u8::try_from(u32::from(lowest) + (1 << tail_planes(self.shape.levels))).ok();
        let level =
            [Some(lowest), other].into_iter().flatten().find(|&it| defect.range.contains(it));
        self.shape.set_level(cells, defect.cell as usize, level.ok_or(CannotMask)?);
        Ok(())
    }

    /// Hands `read` the body as it stands.
    pub(in crate::code::block) fn with_body<T>(
        &self,
        cells: &[u64],
        read: impl FnOnce(&[u64]) -> T,
    ) -> T {
        SCRATCH.with_borrow_mut(|Scratch { body, .. }| {
            self.copy_body(cells, body);
            read(body)
        })
    }

    fn copy_body(&self, cells: &[u64], body: &mut Vec<u64>) {
        body.clear();
        body.resize(self.body.words(), 0);
        let planes = body.chunks_mut(self.body.plane_words());
        for (of_body, stored) in planes.zip(cells.chunks(self.shape.plane_words())) {
            or_bits(stored, 0, of_body, 0, self.body.cells);
        }
    }

    /// `None` if there are visibly too many wrong bits.
    pub(in crate::code::block) fn correct(&self, cells: &[u64]) -> Option<Repaired> {
        let (body_bits, tail_bits) = (self.body_bits(), self.tail_bits());
        let wrong = SCRATCH.with_borrow_mut(|Scratch { word, plane, .. }| {
            self.spell(cells, tail_bits, plane, word);
            let padding = tail_bits.next_multiple_of(64) - tail_bits;
            self.bch.wrong_bits(self.divider().divide(word), body_bits + tail_bits, padding)
        })?;
        let (mut body, mut wrong_cells) = (Vec::new(), Vec::with_capacity(wrong.len()));
        self.copy_body(cells, &mut body);
        for &place in &wrong {
            if let Some(in_tail) = place.checked_sub(body_bits) {
                wrong_cells.push(self.body.cells + in_tail % self.tail().cells);
                continue;
            }
            // A bit of a Gray label flips its own bit of the level, and all lower ones.
            let (plane, cell) = (place / self.body.cells, place % self.body.cells);
            for bits in body.chunks_mut(self.body.plane_words()).take(plane + 1) {
                bits[cell / 64] ^= 1 << (cell % 64);
            }
            wrong_cells.push(cell);
        }
        wrong_cells.sort_unstable();
        wrong_cells.dedup();
        let is_decayed = wrong.len() > self.spec.usual_bits as usize;
        Some(Repaired { body, cells: wrong_cells.len() as u32, is_decayed })
    }
}
