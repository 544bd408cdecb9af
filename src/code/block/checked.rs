//! A masking code with a checksum inside its message: a block decodes to its data or not at all.

use std::fmt;

use super::bits::radix::Radix;
use super::correction::{Exposure, Parity, Population, Repaired};
use super::families::masking::{Masking, message_bits, most_cells, passes_trials};
use super::{BLOCK_BYTES, Block, CodeName, CodeSpec, Sizing};
use crate::base::checksum::xxh3;
use crate::base::vectors::with_vectors;
use crate::cell::drift::DriftModel;
use crate::cell::packed::Shape;
use crate::cell::{Cells, Defect, LevelRange, Levels};
use crate::code::CannotMask;

/// The cells are no codeword, and error correction, if any, did not make them one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the block has more wrong cells than its code corrects")]
pub struct Undecodable;

/// How closely a decoder looks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verify {
    /// Correct only if the checksum fails, so that clean blocks pay nothing for error correction.
    Data,
    /// Also find wrong cells that leave the data right, such as those that hold parity.
    EveryCell,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Decoded {
    pub(crate) checksum: u64,
    pub(crate) corrected_cells: u32,
    /// Whether those were more than the code expects of drift, so that the block is due a rewrite.
    pub(crate) is_decayed: bool,
}

/// A code that stores a block of data, as a rule 4 KiB, and a 64-bit checksum in a fixed number of cells.
pub struct BlockCode {
    spec: CodeSpec,
    sizing: Sizing,
    masking: Box<dyn Masking>,
    /// The correction round the masking code, whose cells are then only the block's body.
    parity: Option<Parity>,
    pub(super) raw_radix: Radix,
}

impl BlockCode {
    /// `None` if the spec describes no code for these levels.
    pub(crate) fn from_spec(spec: CodeSpec, levels: Levels) -> Option<Self> {
        Self::build(spec, levels, BLOCK_BYTES)
    }

    pub(super) fn build(spec: CodeSpec, levels: Levels, data_bytes: usize) -> Option<Self> {
        let (body, parity) = spec.parts()?;
        let masking = body.build(levels, data_bytes)?;
        let parity = match parity {
            Some(_) if body.correct() > 0 => return None,
            Some(parity) => Some(Parity::new(parity, masking.shape(), most_cells(data_bytes))?),
            None => None,
        };
        let is_guaranteed = matches!(body, CodeSpec::Construction(_));
        let sizing = if is_guaranteed { Sizing::Guarantee } else { Sizing::Trial };
        Some(Self { sizing, masking, parity, spec, raw_radix: Radix::new(levels.count()) })
    }

    pub(crate) fn spec(&self) -> &CodeSpec {
        &self.spec
    }

    /// The code's family.
    pub fn name(&self) -> CodeName {
        self.spec.name()
    }

    /// Whether the blocks that it serves are those that a theorem covers, or those that pass trials.
    pub fn sizing(&self) -> Sizing {
        self.sizing
    }

    /// Whether a block that it serves is masked whatever the data.
    pub(crate) fn has_guarantee(&self) -> bool {
        self.sizing == Sizing::Guarantee
    }

    /// Whether a stated number of defects is masked wherever they are. Parity cells have their own
    /// mask, for which no theorem gives such a number.
    pub(crate) fn guarantees_every_cell(&self) -> bool {
        self.has_guarantee() && self.parity.is_none()
    }

    pub(crate) fn slowness(&self) -> u64 {
        self.masking.slowness()
    }

    pub(crate) fn description(&self) -> String {
        let parity = self.parity.as_ref().map(|it| format!("; {}", it.description()));
        self.masking.description() + &parity.unwrap_or_default()
    }

    /// The wrong cells in a block that are corrected, however far they moved.
    pub fn correctable_cells(&self) -> u32 {
        let planes = self.levels().bit_planes() as u32;
        self.parity.as_ref().map_or(self.spec.correct(), |it| it.spec.strength / planes)
    }

    /// The wrong cells in a block that are corrected, if each moved by one level.
    pub fn correctable_slips(&self) -> u32 {
        self.parity.as_ref().map_or(self.spec.correct(), |it| it.spec.strength)
    }

    /// A block with more slips than this is rewritten when a device reads it.
    pub(crate) fn usual_slips(&self) -> u32 {
        self.parity.as_ref().map_or(0, |it| it.spec.usual_bits)
    }

    /// The chance that this drift leaves a block with more wrong cells than are corrected. It is
    /// a bound from above, for blocks with no more defects than the code was sized for.
    pub fn block_error_rate(&self, drift: &DriftModel) -> f64 {
        let (levels, body) = (self.levels(), self.masking.shape().cells);
        let (exposure, tail, uneven) = match &self.parity {
            Some(Parity { spec, .. }) => {
                (Exposure::in_bits(drift, levels), spec.tail_cells, spec.uneven_cells as usize)
            }
            None => (Exposure::in_cells(drift, levels), 0, self.most_uneven_cells()),
        };
        let errors = exposure.errors(Population { body, tail: tail as usize, uneven });
        errors.chance_beyond(self.correctable_slips() as usize)
    }

    /// No more cells can be kept from a level than the mask has paid for.
    fn most_uneven_cells(&self) -> usize {
        let (levels, cells) = (self.levels(), self.shape().cells);
        let least_loss = LevelRange::floor(1, levels).loss(levels);
        let share = if self.name().uses_levels_evenly() {
            self.mask_redundancy() / least_loss
        } else {
            1.0
        };
        (share * cells as f64).ceil() as usize
    }

    pub(crate) fn shape(&self) -> Shape {
        self.parity.as_ref().map_or_else(|| self.masking.shape(), |parity| parity.shape)
    }

    /// The levels of the cells that it is for.
    pub fn levels(&self) -> Levels {
        self.shape().levels
    }

    /// The bytes of data that one block holds.
    pub fn message_bytes(&self) -> usize {
        self.masking.data_bytes()
    }

    /// The cells that one block takes.
    pub fn cells_per_block(&self) -> u32 {
        self.shape().cells as u32
    }

    /// The share of a block's cells that is not user data: masks, checksum, parity and padding.
    pub fn redundancy(&self) -> f64 {
        self.share_beside(8 * self.message_bytes())
    }

    /// The part of [`redundancy`](Self::redundancy) that masking takes, without checksum and
    /// parity: the figure to hold against the limit.
    pub fn mask_redundancy(&self) -> f64 {
        let parity_cells = self.parity.as_ref().map_or(0.0, Parity::parity_cells);
        self.share_beside(message_bits(self.message_bytes()) + self.masking.parity_bits())
            - parity_cells / self.shape().cells as f64
    }

    fn share_beside(&self, bits: usize) -> f64 {
        1.0 - bits as f64 / (self.shape().cells as f64 * self.levels().bits())
    }

    /// Room for one block's cells.
    pub fn blank_cells(&self) -> Cells {
        Cells::blank(self.shape())
    }

    /// Sets `cells` to levels that the defective cells can hold and that decode to `data`.
    ///
    /// Defects that are not sorted, repeat a cell or do not fit the block cannot be masked.
    pub fn encode(
        &self,
        data: &Block,
        defects: &[Defect],
        cells: &mut Cells,
    ) -> Result<(), CannotMask> {
        self.encode_bytes(data, defects, cells)
    }

    /// As [`encode`](Self::encode), for data of [`message_bytes`](Self::message_bytes) bytes.
    /// Data of another length cannot be masked.
    pub fn encode_bytes(
        &self,
        data: &[u8],
        defects: &[Defect],
        cells: &mut Cells,
    ) -> Result<(), CannotMask> {
        let shape = self.shape();
        let (sorted, highest) = with_vectors(
            #[inline(always)]
            || {
                let pairs = defects.array_windows();
                let sorted = pairs.fold(true, |all, [one, next]| all & (one.cell < next.cell));
                (sorted, defects.iter().fold(0, |highest, it| it.range.max().max(highest)))
            },
        );
        let inside = defects.last().is_none_or(|last| (last.cell as usize) < shape.cells);
        if !sorted || !inside || highest > shape.levels.top() || data.len() != self.message_bytes()
        {
            return Err(CannotMask);
        }
        if cells.shape != shape {
            *cells = self.blank_cells();
        }
        self.encode_tagged(data, 0, defects, &mut cells.words).map(drop)
    }

    /// Recovers `data` from the cells alone, and tells how many wrong cells it had to correct.
    pub fn decode(&self, cells: &Cells, data: &mut Block) -> Result<u32, Undecodable> {
        self.decode_bytes(cells, data)
    }

    /// As [`decode`](Self::decode), into [`message_bytes`](Self::message_bytes) bytes. No cells
    /// decode to data of another length.
    pub fn decode_bytes(&self, cells: &Cells, data: &mut [u8]) -> Result<u32, Undecodable> {
        if cells.shape != self.shape() || data.len() != self.message_bytes() {
            return Err(Undecodable);
        }
        Ok(self.decode_tagged(&cells.words, 0, Verify::Data, data)?.corrected_cells)
    }

    /// Gives the data's checksum. The block decodes only under the same `tag`.
    pub(crate) fn encode_tagged(
        &self,
        data: &[u8],
        tag: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<u64, CannotMask> {
        let checksum = xxh3(data);
        self.encode_unchecked(data, checksum ^ tag, defects, cells).map(|()| checksum)
    }

    /// With any `word` in the check word's place.
    pub(super) fn encode_unchecked(
        &self,
        data: &[u8],
        word: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        let mask =
            |defects: &[Defect], body: &mut [u64]| self.masking.encode(data, word, defects, body);
        match &self.parity {
            Some(parity) => parity.encode(defects, cells, mask),
            None => mask(defects, cells),
        }
    }

    /// Gives that word. With nothing to check the data by, it always corrects first.
    pub(super) fn decode_unchecked(&self, cells: &[u64], data: &mut [u8]) -> Option<u64> {
        match self.correctable_slips() {
            0 => self.masking.decode(cells, data),
            _ => self.masking.decode(&self.repair(cells)?.body, data),
        }
    }

    /// A plane code with longer masks, so that it takes this many cells. `None` for other codes.
    pub(crate) fn widened_to(&self, cells: usize) -> Option<Self> {
        let CodeSpec::Planes(spec) = &self.spec else { return None };
        Self::build(CodeSpec::Planes(spec.widened_to(cells)?), self.levels(), self.message_bytes())
    }

    pub(crate) fn decode_tagged(
        &self,
        cells: &[u64],
        tag: u64,
        verify: Verify,
        data: &mut [u8],
    ) -> Result<Decoded, Undecodable> {
        let unmask = |body: &[u64], data: &mut [u8], corrected_cells, is_decayed| {
            let checksum = self.masking.decode(body, data)? ^ tag;
            (checksum == xxh3(data)).then_some(Decoded { checksum, corrected_cells, is_decayed })
        };
        let as_it_stands = |data: &mut [u8], wrong_cells| match &self.parity {
            Some(parity) => {
                parity.with_body(cells, |it| unmask(it, data, wrong_cells, wrong_cells > 0))
            }
            None => unmask(cells, data, wrong_cells, wrong_cells > 0),
        };
        let corrected = |data: &mut [u8]| {
            let Repaired { body, cells, is_decayed } = self.repair(cells)?;
            unmask(&body, data, cells, is_decayed)
        };
        match verify {
            Verify::Data => as_it_stands(data, 0).or_else(|| corrected(data)),
            Verify::EveryCell if self.correctable_slips() == 0 => as_it_stands(data, 0),
            // Right data under ruined parity has more wrong cells than can be corrected.
            Verify::EveryCell => {
                corrected(data).or_else(|| as_it_stands(data, self.correctable_cells() + 1))
            }
        }
        .ok_or(Undecodable)
    }

    /// `None` without correction, and if there are visibly too many wrong cells.
    fn repair(&self, cells: &[u64]) -> Option<Repaired> {
        if let Some(parity) = &self.parity {
            return parity.correct(cells);
        }
        let mut body = (self.spec.correct() > 0).then(|| cells.to_vec())?;
        let cells = self.masking.correct(&mut body)?;
        Some(Repaired { body, cells, is_decayed: cells > 0 })
    }

    /// The share of the masking budget that these defects take.
    pub(crate) fn load(&self, defects: &[Defect]) -> f64 {
        let Some(parity) = &self.parity else { return self.masking.load(defects) };
        let (in_body, in_tail) = parity.split(defects);
        self.masking.load(in_body).max(parity.load(in_tail))
    }

    /// Whether a block with these defects is worth keeping. The answer never varies.
    pub(crate) fn serves(&self, defects: &[Defect]) -> bool {
        let Some(parity) = &self.parity else { return self.body_serves(defects) };
        let (in_body, in_tail) = parity.split(defects);
        parity.serves(in_tail) && self.body_serves(in_body)
    }

    /// Whether this data can be masked in a block that the code serves. Such a block's tail takes
    /// any parity, so none is computed.
    pub(crate) fn masks_served(&self, data: &[u8], defects: &[Defect]) -> bool {
        let in_body = self.parity.as_ref().map_or(defects, |parity| parity.split(defects).0);
        let mut body = vec![0; self.masking.shape().words()];
        self.masking.encode(data, xxh3(data), in_body, &mut body).is_ok()
    }

    fn body_serves(&self, defects: &[Defect]) -> bool {
        if self.sizing() == Sizing::Guarantee {
            self.masking.load(defects) <= 1.0
        } else if self.name().has_guarantee() {
            // A defect of the wrong kind may pass by luck, and then fail most writes.
            self.masking.load(defects).is_finite() && passes_trials(&*self.masking, defects)
        } else {
            self.masking.serves(defects)
        }
    }
}

impl fmt::Debug for BlockCode {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.name(), self.description())
    }
}
