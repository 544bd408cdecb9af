//! Sizes the tail for a body: its parity for the drift, and its mask for the defects.

use super::labels::tail_planes;
use super::parity::{ParitySpec, bch_for};
use super::request::Correction;
use super::risk::{Errors, Exposure, Population};
use super::tail::{MOST_MASK_BITS, equations_of};
use crate::cell::packed::Shape;
use crate::cell::{Defect, Levels};
use crate::code::block::BLOCK_BYTES;
use crate::code::block::bch::MOST_STRENGTH;
use crate::code::block::families::masking::{Masking, message_bits, most_cells};
use crate::code::block::families::planes;
use crate::code::block::families::survey::{Survey, cost};

/// For a 4 KiB block, so that a few defects that come later cost no block.
const LEAST_MASK_BITS: usize = 8;
/// A body whose defects take more of its mask than this is given up, whatever its tail.
const HIGHEST_LOAD: f64 = 1.1;
/// The plane code solves one slow equation for each defect among its parity cells.
const MOST_INLINE_DEFECTS: f64 = 24.0;

/// The cells that a block's message alone takes.
fn message_cells(survey: &dyn Survey) -> usize {
    (message_bits(survey.message_bytes()) as f64 / survey.levels().bits()).ceil() as usize
}

/// Whether the plane code should keep its own parity, for any `cells` wrong cells. Its shorter
/// words and single mask save a little, but it has no threshold for drift, and is slow on dense maps.
pub(in crate::code::block) fn is_inline_cheaper(
    correction: &Correction,
    survey: &dyn Survey,
) -> Option<u32> {
    let cells = correction.cells().filter(|&it| it <= planes::MOST_CORRECTED)?;
    let defects_in_parity = || {
        let block_cells = message_cells(survey);
        let mut counts: Vec<usize> = survey.blocks(block_cells).iter().map(Vec::len).collect();
        counts.sort_unstable();
        let median = counts.get(counts.len() / 2).copied().unwrap_or(0);
        f64::from(cells * (block_cells.ilog2() + 1)) * median as f64 / block_cells as f64
    };
    let is_light = || defects_in_parity() <= MOST_INLINE_DEFECTS;
    (correction.moving_drift().is_none() && is_light()).then_some(cells)
}

/// The bodies of a chip's blocks, on which a masking code is sized.
pub(in crate::code::block) struct BodySurvey<'a> {
    chip: &'a dyn Survey,
    /// A guess, which only decides where the sampled blocks start.
    pub(in crate::code::block) tail_cells: usize,
}

impl<'a> BodySurvey<'a> {
    /// Fails if even a body without a mask could not be given this correction.
    pub(in crate::code::block) fn new(
        chip: &'a dyn Survey,
        correction: &Correction,
    ) -> Result<Self, String> {
        let body = Shape { levels: chip.levels(), cells: message_cells(chip) };
        let spec = Sizer::new(correction, body, chip.message_bytes()).settle(0, &|_| 0)?;
        Ok(Self { chip, tail_cells: spec.tail_cells as usize })
    }
}

impl Survey for BodySurvey<'_> {
    fn levels(&self) -> Levels {
        self.chip.levels()
    }

    fn message_bytes(&self) -> usize {
        self.chip.message_bytes()
    }

    fn blocks(&self, cells_per_block: usize) -> Vec<Vec<Defect>> {
        let mut blocks = self.chip.blocks(cells_per_block + self.tail_cells);
        blocks.iter_mut().for_each(|it| it.truncate(count_below(it, cells_per_block)));
        blocks
    }

    fn is_of_one_rung(&self) -> bool {
        self.chip.is_of_one_rung()
    }
}

fn count_below(defects: &[Defect], cell: usize) -> usize {
    defects.partition_point(|it| (it.cell as usize) < cell)
}

/// The tail for a body that was sized on `survey`; `None` if the drift is too rare to need one.
/// `is_even` tells whether the body's healthy cells use all levels alike.
pub(in crate::code::block) fn size_parity(
    survey: &BodySurvey<'_>,
    (body, is_even): (&dyn Masking, bool),
    correction: &Correction,
) -> Result<Option<ParitySpec>, String> {
    let (shape, bytes) = (body.shape(), body.data_bytes());
    let cells = shape.cells + survey.tail_cells;
    let mut blocks = survey.chip.blocks(cells);
    blocks.retain(|it| body.load(&it[..count_below(it, shape.cells)]) <= HIGHEST_LOAD);
    // A stuck cell never moves, so it does no worse than a healthy one.
    let movable = |block: &Vec<Defect>| block.iter().filter(|it| it.range.width() > 1).count();
    let most_movable = blocks.iter().map(movable).max().unwrap_or(0);
    let spare_cells = shape.cells.saturating_sub(message_cells(survey));
    let uneven = most_movable + if is_even { spare_cells } else { shape.cells };
    let stretches = Stretches::new(&blocks, Shape { cells, ..shape });
    let least = LEAST_MASK_BITS * bytes.min(BLOCK_BYTES) / BLOCK_BYTES;
    let mask_bits = |tail_cells| stretches.cheapest_mask(tail_cells).max(least);
    let spec = Sizer::new(correction, shape, bytes).settle(uneven, &mask_bits)?;
    Ok((spec.strength > 0).then_some(spec))
}

struct Sizer<'a> {
    correction: &'a Correction,
    exposure: Option<Exposure>,
    body: Shape,
    most_cells: usize,
}

impl<'a> Sizer<'a> {
    fn new(correction: &'a Correction, body: Shape, data_bytes: usize) -> Self {
        let exposure = correction.moving_drift().map(|it| Exposure::in_bits(it, body.levels));
        Self { correction, exposure, body, most_cells: most_cells(data_bytes) }
    }

    /// A longer tail has more errors and defects of its own, so it grows until it serves itself.
    fn settle(
        &self,
        uneven: usize,
        mask_bits: &dyn Fn(usize) -> usize,
    ) -> Result<ParitySpec, String> {
        let (planes, mut tail) = (tail_planes(self.body.levels), 0);
        loop {
            let cells = Population { body: self.body.cells, tail, uneven };
            let errors = self.exposure.as_ref().map(|exposure| exposure.errors(cells));
            let too_much = || self.too_much(errors.as_ref());
            let strength = self.strength(errors.as_ref()).ok_or_else(too_much)?;
            // A very short word may have to grow before it has room for so many roots.
            let bch = bch_for(self.body, tail.max(2 * strength / planes), strength);
            let (parity, mask) = (bch.ok_or_else(too_much)?.parity_bits(), mask_bits(tail));
            let needed = if strength == 0 { 0 } else { (parity + mask).div_ceil(planes) };
            if needed <= tail {
                let usual = errors.map_or(0, |errors| self.usual_bits(&errors, strength));
                let [strength, tail_cells, usual_bits, uneven_cells] =
                    [strength, tail, usual, uneven].map(|it| it as u32);
                return Ok(ParitySpec { strength, tail_cells, usual_bits, uneven_cells });
            } else if mask + planes > MOST_MASK_BITS {
                return Err("the defects are too dense to mask the parity cells".into());
            } else if self.body.cells + needed > self.most_cells {
                return Err(too_much());
            }
            tail = needed;
        }
    }

    fn strength(&self, errors: Option<&Errors>) -> Option<usize> {
        match (self.correction.cells(), errors) {
            (Some(cells), _) => Some(cells as usize * self.body.levels.bit_planes()),
            (None, Some(errors)) => errors.quantile(self.correction.block_error_rate()),
            (None, None) => Some(0),
        }
    }

    /// The chance of more is halfway, by orders of magnitude, between 1 and that of a loss.
    fn usual_bits(&self, errors: &Errors, strength: usize) -> usize {
        let loss = self.correction.block_error_rate().max(errors.chance_beyond(strength));
        errors.quantile(loss.sqrt()).unwrap_or(0).min(strength.saturating_sub(1))
    }

    fn too_much(&self, errors: Option<&Errors>) -> String {
        let levels = self.body.levels;
        match (self.correction.cells(), self.correction.drift().zip(errors)) {
            (Some(cells), _) if cells as usize * levels.bit_planes() > MOST_STRENGTH => format!(
                "at most {} wrong cells of {} levels can be corrected in a block",
                MOST_STRENGTH / levels.bit_planes(),
                levels.count()
            ),
            (None, Some((drift, errors))) => format!(
                "the drift is too strong: {:.3}% of the cells read wrong, which makes at least \
                 {:.0} wrong bits in a block and its parity, and no code for it corrects enough",
                100.0 * drift.error_rate(levels),
                errors.mean
            ),
            _ => "so much parity does not fit a block of this length".into(),
        }
    }
}

/// The equations in stretches of the sampled blocks. Any stretch could be a tail, and taking them
/// all makes a small sample a larger one.
struct Stretches {
    /// For each block, its defects' cells, each with the equations up to and with its own.
    blocks: Vec<Vec<(usize, usize)>>,
    shape: Shape,
}

impl Stretches {
    const MOST_IN_BLOCK: usize = 16;

    fn new(blocks: &[Vec<Defect>], shape: Shape) -> Self {
        let sums = |defects: &Vec<Defect>| {
            let add = |sum: &mut usize, defect: &Defect| {
                *sum += equations_of(defect, shape.levels);
                Some((defect.cell as usize, *sum))
            };
            defects.iter().scan(0, add).collect()
        };
        Self { blocks: blocks.iter().map(sums).collect(), shape }
    }

    /// In order.
    fn counts(&self, tail_cells: usize) -> Vec<usize> {
        let length = tail_cells.clamp(1, self.shape.cells);
        let stretches = (self.shape.cells / length).min(Self::MOST_IN_BLOCK);
        let mut counts = Vec::with_capacity(self.blocks.len() * stretches);
        for sums in &self.blocks {
            let below =
                |cell| sums[..sums.partition_point(|it| it.0 < cell)].last().map_or(0, |it| it.1);
            let ends =
                (0..stretches).map(|it| self.shape.cells - it * (self.shape.cells / stretches));
            counts.extend(ends.map(|end| (below(end) - below(end - length)) * tail_cells / length));
        }
        counts.sort_unstable();
        counts
    }

    /// The mask that spends the fewest bits for each block whose tail it serves.
    fn cheapest_mask(&self, tail_cells: usize) -> usize {
        let counts = self.counts(tail_cells);
        let Some(&median) = counts.get(counts.len() / 2) else { return 0 };
        // A small sample does not show what chance can do.
        let least = median + (3.0 * (median as f64).sqrt()) as usize;
        let block_bits = self.shape.cells * tail_planes(self.shape.levels);
        let alike: Vec<&[usize]> = counts.chunk_by(PartialEq::eq).filter(|it| it[0] > 0).collect();
        let cost_of = |&bits: &usize| {
            // Each unknown beyond the equations halves the chance that they are dependent.
            let failing =
                |it: &&[usize]| it.len() as f64 * 0.5_f64.powi(bits.saturating_sub(it[0]) as i32);
            let given_up = alike.iter().map(failing).sum::<f64>() / counts.len() as f64;
            (cost(block_bits + bits, given_up), bits)
        };
        let mut choices: Vec<usize> = alike.iter().flat_map(|it| it[0]..it[0] + 16).collect();
        choices.retain(|&bits| bits > least && bits < MOST_MASK_BITS / 2);
        choices.sort_unstable();
        choices.dedup();
        let costs = [least].iter().chain(&choices).map(cost_of).collect::<Vec<_>>();
        costs.into_iter().min_by(|one, other| one.0.total_cmp(&other.0)).map_or(least, |it| it.1)
    }
}
