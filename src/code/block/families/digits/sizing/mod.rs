//! Sizes the digit code for a map.
//!
//! The defects' demands pick the blocks worth serving. Each layer's windows are chosen on the
//! heaviest of those, and its length on all. In the end the code itself judges a fresh sample.

mod fitter;
mod sample;

use self::fitter::{Fitter, lengthened, with_digits};
use self::sample::{Sample, cells_for};
use super::Digits;
use super::digit::Digit;
use super::spelling::Spelling;
use crate::code::block::BLOCK_BYTES;
use crate::code::block::families::layered::{Mask, MaskLayout, Shuffle, bases, has_runs};
use crate::code::block::families::masking::{Masking, message_bits, most_cells};
use crate::code::block::families::survey::{MOST_GIVEN_UP, Survey, cost};

/// For a 4 KiB block, so that a few defects that come later cost no block.
const LEAST_DIGITS: usize = 32;
const MOST_TRIALS: usize = 6;
/// Interleaving costs time, and must shorten the masks by this share.
const WORTH_THE_TIME: f64 = 0.08;

pub(in crate::code::block) fn size(survey: &dyn Survey) -> Result<MaskLayout, String> {
    let levels = survey.levels();
    if levels.is_power_of_two() {
        return Err("with a power of two of levels, the plane code does the same faster".into());
    }
    let sizer = |bases: &[u32]| Sizer { survey, digits: Digit::all(bases) };
    let mut drafts = vec![sizer(&[levels.count()]).draft(usize::MAX)];
    if bases(levels).len() > 1 {
        // Deep defects in cells of many levels are cheaper as equations on small digits.
        let to_beat = drafts[0].as_ref().map_or(usize::MAX, |draft| draft.sample.cells);
        drafts.push(sizer(&bases(levels)).draft(to_beat));
    }
    let sized = drafts.into_iter().flatten().filter_map(Draft::finish);
    let cheapest = sized.min_by(|one, other| one.1.total_cmp(&other.1));
    cheapest
        .map(|(layout, _)| layout)
        .ok_or_else(|| "the defects are so dense that most blocks could not be masked".into())
}

/// For one way of splitting a level into digits.
struct Sizer<'a> {
    survey: &'a dyn Survey,
    digits: Vec<Digit>,
}

/// Rough masks, and a sample of blocks of about the length that they make.
struct Draft<'a> {
    sizer: Sizer<'a>,
    masks: Vec<Mask>,
    interleaved: bool,
    sample: Sample,
}

impl<'a> Sizer<'a> {
    fn sample(&self, cells: usize) -> Option<Sample> {
        Sample::new(self.survey, &self.digits, cells)
    }

    fn sample_to_fit(&self, cells: usize, most_cells: usize) -> Option<Sample> {
        let sample = self.sample(Some(cells).filter(|&it| it <= most_cells)?)?;
        Some(if self.survey.is_of_one_rung() { sample.with_lookalikes() } else { sample })
    }

    fn fitter(&self, number: usize, cells: usize, interleaved: bool) -> Fitter {
        let (digit, bytes) = (self.digits[number], self.survey.message_bytes());
        let least = LEAST_DIGITS * bytes.min(BLOCK_BYTES) / BLOCK_BYTES;
        Fitter {
            number,
            digit,
            shuffle: interleaved.then(|| Shuffle::new(number, 0, cells)),
            is_of_one_rung: self.survey.is_of_one_rung(),
            least_digits: least.max(4) as u32,
            block_digits: message_bits(bytes) as f64 * std::f64::consts::LN_2
                / f64::from(digit.nats()),
        }
    }

    /// What so many digits of each layer hold.
    fn nats(&self, counts: impl Iterator<Item = f64>) -> f64 {
        self.digits.iter().zip(counts).map(|(digit, count)| f64::from(digit.nats()) * count).sum()
    }

    /// Each layer's, and their price in nats.
    fn rough_masks(&self, sample: &mut Sample, interleaved: bool) -> Option<(Vec<Mask>, f64)> {
        sample.blocks.iter_mut().for_each(|block| block.settled.fill(0));
        let fit = |number| {
            let fitter = self.fitter(number, sample.cells, interleaved);
            let (mask, price) = fitter.rough_mask(sample)?;
            fitter.settle(mask, sample).map(|()| (mask, price))
        };
        let (masks, prices): (Vec<Mask>, Vec<f64>) =
            (0..self.digits.len()).map(fit).collect::<Option<_>>()?;
        Some((masks, self.nats(prices.into_iter())))
    }

    /// `None` if a block would take more than `most_cells`.
    fn draft(self, most_cells: usize) -> Option<Draft<'a>> {
        let cells = self.sample(cells_for(self.survey, 0.0)?)?.cells_needed;
        let mut sample = self.sample_to_fit(cells, most_cells)?;
        // A run that falls on the mask is too rare to show among the heaviest blocks.
        let defects = sample.blocks.iter().map(|block| &block.defects[..]);
        let plain =
            if has_runs(defects, cells) { None } else { self.rough_masks(&mut sample, false) };
        let demands = sample.blocks[sample.blocks.len() - 1].demands;
        let expected =
            self.nats(demands.into_iter().map(|it| 1.5 * f64::from(it) + LEAST_DIGITS as f64));
        let (masks, interleaved) = match plain {
            Some((masks, price)) if price <= expected => (masks, false),
            _ => match (plain, self.rough_masks(&mut sample, true)) {
                (Some(plain), Some(other)) if other.1 < (1.0 - WORTH_THE_TIME) * plain.1 => {
                    (other.0, true)
                }
                (Some(plain), _) => (plain.0, false),
                (None, other) => (other?.0, true),
            },
        };
        let (cells, masks) = self.rescaled(&masks, cells)?;
        let sample = self.sample_to_fit(cells, most_cells)?;
        Some(Draft { sizer: self, masks, interleaved, sample })
    }

    /// The cells that hold the message, with masks in the same proportion as these are to `cells`.
    fn rescaled(&self, masks: &[Mask], cells: usize) -> Option<(usize, Vec<Mask>)> {
        let nats = self.nats(masks.iter().map(|it| it.digits.into()));
        let needed = cells_for(self.survey, nats / cells as f64)?;
        let scaled = |&mask: &Mask| {
            let digits = (f64::from(mask.digits) * needed as f64 / cells as f64).round() as u32;
            with_digits(
                mask,
                digits.max(mask.digits.min(LEAST_DIGITS as u32)).max(mask.band as u32 / 4),
            )
        };
        Some((needed, masks.iter().map(scaled).collect()))
    }

    /// With the fewest cells that hold the message beside these masks.
    fn layout(&self, masks: Vec<Mask>, interleaved: bool) -> Option<MaskLayout> {
        let bytes = self.survey.message_bytes();
        let holds = |cells: &usize| {
            let bits = |(digit, mask): (&Digit, &Mask)| {
                Some(Spelling::new(digit.modulus, cells.checked_sub(mask.digits as usize)?).bits)
            };
            self.digits.iter().zip(&masks).map(bits).sum::<Option<usize>>()
                >= Some(message_bits(bytes))
        };
        let bits = self.nats(masks.iter().map(|it| it.digits.into())) / std::f64::consts::LN_2;
        let least = (message_bits(bytes) as f64 + bits) / self.survey.levels().bits();
        let cells = (least as usize..=most_cells(bytes)).find(holds)? as u32;
        Some(MaskLayout { cells, masks, interleaved })
    }
}

impl Draft<'_> {
    /// The layout, and the cells that it spends for each usable block.
    fn finish(self) -> Option<(MaskLayout, f64)> {
        let Self { sizer, mut masks, interleaved, mut sample } = self;
        for (number, mask) in masks.iter_mut().enumerate() {
            let fitter = sizer.fitter(number, sample.cells, interleaved);
            *mask = fitter.fine_mask(*mask, &sample);
            fitter.settle(*mask, &mut sample)?;
        }
        let masks = sizer.rescaled(&masks, sample.cells)?.1;
        let (survey, mut best) = (sizer.survey, None::<(MaskLayout, f64)>);
        for trial in 0..MOST_TRIALS {
            // Other lengths also put a small or regular map's defects on other columns.
            let longer = |&mask: &Mask| {
                let more =
                    trial as f64 + f64::from(mask.digits).sqrt() * (trial * trial) as f64 / 8.0;
                lengthened(mask, more as u32)
            };
            let Some(layout) = sizer.layout(masks.iter().map(longer).collect(), interleaved) else {
                break;
            };
            let cells = layout.cells as usize;
            let Some(code) = Digits::new(&layout, survey.levels(), survey.message_bytes()) else {
                break;
            };
            let Some(sample) = sizer.sample(cells) else { break };
            let failed = sample.blocks.iter().filter(|block| !code.serves(&block.defects)).count();
            let served = 1.0 - failed as f64 / sample.blocks.len() as f64;
            let given_up = 1.0 - (1.0 - sample.given_up) * served;
            if given_up <= MOST_GIVEN_UP
                && best.as_ref().is_none_or(|it| cost(cells, given_up) < it.1)
            {
                best = Some((layout, cost(cells, given_up)));
            }
            // One or two in a long sample are what the length was chosen for.
            if failed <= sample.blocks.len() / 400 {
                break;
            }
        }
        best
    }
}
