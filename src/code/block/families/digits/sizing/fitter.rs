//! Fits one layer's mask to a sample, by putting the blocks' defects to the solver.

use super::sample::{Block, Sample};
use crate::base::seeded::{Fixed, Generator};
use crate::cell::Defect;
use crate::code::block::families::digits::digit::Digit;
use crate::code::block::families::digits::matrix::{Matrix, Rows};
use crate::code::block::families::digits::solver::{Effort, Tables, try_out};
use crate::code::block::families::layered::{Mask, Shuffle};

/// Bands, each with a lead and an overhang, and what its time is worth as a share of the mask. The
/// search is content with the first. Many equations need room to wait, at the ends too.
const WINDOWS: [([u16; 3], f64); 8] = [
    ([16, 0, 1], 0.0),
    ([16, 11, 2], 0.012),
    ([32, 14, 3], 0.02),
    ([32, 21, 7], 0.02),
    ([64, 28, 6], 0.05),
    ([64, 38, 18], 0.05),
    ([128, 68, 36], 0.09),
    ([256, 128, 72], 0.14),
];
/// The lead offers the search at least e to this power candidates to start with.
const LEAD_NATS: f32 = 6.5;
/// Equations are to be dependent by chance in no more than one block in so many.
const BLOCKS_PER_MISHAP: f32 = 3000.0;
/// Windows are compared on the heaviest blocks: as many as have this many defects, within bounds.
const EXEMPLAR_DEFECTS: usize = 16_000;
/// The share of the mask that it is worth to test each rule once less.
const PRICE_OF_WORK: f64 = 0.007;
/// Likewise on a ladder, where all blocks of a code are about as hard as its hardest.
const PRICE_ON_A_RUNG: f64 = 0.015;
/// With fewer blocks a survey is the chip itself, and has no tail that it does not show.
const SAMPLE_OF_MORE: usize = 32;

#[derive(Default)]
struct Trial {
    failed: usize,
    /// The search's, in the mean, for each rule and column.
    work: f64,
}

pub(super) struct Fitter {
    pub(super) number: usize,
    pub(super) digit: Digit,
    pub(super) shuffle: Option<Shuffle>,
    pub(super) least_digits: u32,
    /// Whether the sample stands for a class of blocks, of which it has the hardest.
    pub(super) is_of_one_rung: bool,
    /// The digits of this layer that a block which is given up costs.
    pub(super) block_digits: f64,
}

/// `mask` with so many digits, and as much of its lead as they have room for.
pub(super) fn with_digits(mask: Mask, digits: u32) -> Mask {
    let room = (digits + u32::from(mask.overhang)).saturating_sub(u32::from(mask.band) / 4);
    let lead = u32::from(mask.lead).min(room).min(digits.saturating_sub(1)).min(digits * 2 / 3);
    Mask { digits, lead: lead as u16, ..mask }
}

/// `mask` with more digits. Some go to the lead, since no others help the top of the mask.
pub(super) fn lengthened(mask: Mask, more: u32) -> Mask {
    let lead = (u32::from(mask.lead) + more / 6).min(u32::from(mask.band) * 3 / 4) as u16;
    with_digits(Mask { lead: lead.max(mask.lead), ..mask }, mask.digits + more)
}

impl Fitter {
    /// Stops when more than `most` have failed.
    fn trial(&self, cells: usize, mask: Mask, blocks: &[&Block], most: usize) -> Trial {
        let Some(matrix) = self.matrix(cells, mask) else {
            return Trial { failed: blocks.len(), work: 0.0 };
        };
        let (tables, mut settled, mut trial) = (Tables::new(&matrix), Vec::new(), Trial::default());
        let mut random = Generator::fixed(Fixed::TrialMessage, u64::MAX);
        for block in blocks {
            settled.clone_from(&block.settled);
            let (code, block) =
                ((self.digit, &matrix, &tables), (&block.defects[..], &mut settled[..]));
            match try_out(code, self.shuffle.as_ref(), block, Effort::Foresee, &mut random) {
                Ok(work) => trial.work += f64::from(work) / blocks.len() as f64,
                Err(_) => trial.failed += 1,
            }
            if trial.failed > most {
                break;
            }
        }
        trial
    }

    fn matrix(&self, cells: usize, mask: Mask) -> Option<Matrix> {
        let body = cells.checked_sub(mask.digits as usize).filter(|_| Rows::Led.admits(mask))?;
        Some(Matrix::new(self.number, self.digit.modulus, Rows::Led, mask, body))
    }

    /// Gives the defects their digits of this layer, for the layers below.
    pub(super) fn settle(&self, mask: Mask, sample: &mut Sample) -> Option<()> {
        if self.digit.step > 1 {
            let matrix = self.matrix(sample.cells, mask)?;
            let code = (self.digit, &matrix, &Tables::new(&matrix));
            let mut random = Generator::fixed(Fixed::TrialMessage, self.number as u64);
            for Block { defects, settled, .. } in &mut sample.blocks {
                // A block that fails here has its digits by chance, which is as good.
                let _ = try_out(
                    code,
                    self.shuffle.as_ref(),
                    (defects, settled),
                    Effort::Foresee,
                    &mut random,
                );
            }
        }
        Some(())
    }

    fn heaviest_first<'a>(&self, sample: &'a Sample) -> Vec<&'a Block> {
        let mut blocks: Vec<&Block> = sample.blocks.iter().collect();
        blocks
            .sort_by(|one, other| other.demands[self.number].total_cmp(&one.demands[self.number]));
        blocks
    }

    /// The cheapest mask that serves most of the heaviest blocks, and its price in digits.
    pub(super) fn rough_mask(&self, sample: &Sample) -> Option<(Mask, f64)> {
        let blocks = self.heaviest_first(sample);
        let wanted = (EXEMPLAR_DEFECTS / (blocks[0].defects.len() + 1)).clamp(4, 32);
        let pool = &blocks[..(blocks.len() / 12).max(blocks.len().min(12))];
        let exemplars: Vec<&Block> =
            pool.iter().step_by(pool.len().div_ceil(wanted)).copied().collect();
        let serves = |mask, digits| {
            let (mask, most) = (with_digits(mask, digits), exemplars.len() / 6);
            Rows::Led.admits(mask)
                && self.trial(sample.cells, mask, &exemplars, most).failed <= most
        };
        let expected = exemplars[exemplars.len() / 2].demands[self.number];
        let fewest = ((0.7 * expected) as u32).max(self.least_digits);
        let mut best: Option<(Mask, f64)> = None;
        for (mask, price) in self.windows(exemplars[0]) {
            let priced = |digits: u32| f64::from(digits) + price * f64::from(digits + 50);
            let enough = match best {
                Some((_, cost)) => Some(((cost - 0.01 - 50.0 * price) / (1.0 + price)) as u32)
                    .filter(|&digits| digits >= fewest && serves(mask, digits)),
                None => {
                    let first = ((1.1 * expected) as u32 + u32::from(mask.lead)).max(fewest);
                    let longer = std::iter::successors(Some(first), |it| Some(it + it / 2 + 1));
                    let most = sample.cells as u32 / 16 * 15;
                    let within = longer.take_while(|&it| it < most).take(8).chain([most]);
                    within.into_iter().find(|&digits| serves(mask, digits))
                }
            };
            let Some(mut enough) = enough else { continue };
            let mut too_few = fewest - 1;
            while enough > too_few + 1 + enough / 256 {
                let middle = too_few.midpoint(enough);
                *(if serves(mask, middle) { &mut enough } else { &mut too_few }) = middle;
            }
            best = Some((with_digits(mask, enough), priced(enough)));
        }
        best
    }

    /// Those in which this block's stuck cells are rarely dependent, which few trials cannot show.
    fn windows(&self, block: &Block) -> impl Iterator<Item = (Mask, f64)> {
        let is_stuck = |&(defect, &settled): &(&Defect, &u8)| {
            self.digit.constraint(defect.range, settled).is_some_and(|it| it.allowed.count == 1)
        };
        let stuck = block.defects.iter().zip(&block.settled).filter(is_stuck).count() as f32;
        let base = self.digit.modulus.value();
        // Two rows agree in a column by one chance in this many, modulo some factor of the base.
        let agreement = f32::from((2..7).find(|&it| base.is_multiple_of(it)).unwrap_or(7)).ln();
        let per_column = stuck / block.demands[self.number].max(self.least_digits as f32);
        let columns_for = |rows: f32| (rows * BLOCKS_PER_MISHAP).max(1.0).ln() / agreement;
        let least_lead = columns_for(per_column).max(LEAD_NATS / self.digit.nats()).ceil() as u16;
        let least_band = columns_for(stuck) as u16 + 2;
        // A short lead serves the search, and leaves a mask full of equations no room to end in.
        let suits = move |&([band, lead, _], _): &([u16; 3], f64)| {
            band >= least_band && (per_column < 0.95 || 2 * lead >= band)
        };
        WINDOWS.into_iter().filter(suits).map(move |(window, price)| {
            let [band, lead, overhang] = window;
            (Mask { digits: 0, band, overhang, lead: lead.max(least_lead) }, price)
        })
    }

    /// Lengthens a rough mask until further digits cost more than the blocks and time they save.
    pub(super) fn fine_mask(&self, rough: Mask, sample: &Sample) -> Mask {
        let blocks = self.heaviest_first(sample);
        let (all, root) = (blocks.len() as f64, f64::from(rough.digits).sqrt());
        let (mut more, mut step, mut best) = (0, (root / 5.0).max(1.0), (0, f64::INFINITY));
        let share = if self.is_of_one_rung { PRICE_ON_A_RUNG } else { PRICE_OF_WORK };
        let (mut curve, price) = (Vec::new(), share * f64::from(rough.digits));
        while f64::from(more) + price < best.1 && ((rough.digits + more) as usize) < sample.cells {
            let Trial { failed, work } =
                self.trial(sample.cells, lengthened(rough, more), &blocks, blocks.len());
            let cost = f64::from(more) + self.block_digits * failed as f64 / all + price * work;
            if cost < best.1 {
                best = (more, cost);
            }
            curve.push((f64::from(more), failed as f64 / all));
            (more, step) = (more + step.round() as u32, 1.25 * step);
        }
        // Failures too rare for the sample still cost more than digits do. They fall off
        // about exponentially, at a scale that the last well-counted ones show. Further out, those
        // of the search fall more slowly, and those of equations, which widen the band, faster.
        let caution = if rough.band == WINDOWS[0].0[0] { 2.0 } else { 0.7 };
        let from = curve.iter().rposition(|it| it.1 * all >= 10.0).unwrap_or(0);
        let area: f64 =
            curve[from..].array_windows().map(|[a, b]| (b.0 - a.0) * (a.1 + b.1) / 2.0).sum();
        let (start, share) = curve.get(from).copied().unwrap_or_default();
        let wanted = match area / share {
            scale if scale > 0.0 => {
                start + scale * (caution * share * self.block_digits / scale).ln()
            }
            _ => 0.0,
        };
        let unseen = if self.is_of_one_rung || blocks.len() < SAMPLE_OF_MORE { 0.0 } else { root };
        lengthened(rough, wanted.clamp(best.0.into(), f64::from(best.0) + unseen).round() as u32)
    }
}
