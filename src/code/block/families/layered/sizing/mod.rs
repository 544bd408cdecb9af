//! Sizes a layered code for a map.
//!
//! A model of the defects' demands picks the blocks worth serving and gives first masks. The code
//! itself then counts each layer's equations in those blocks, and the masks are chosen again. In
//! the end the encoder has its say, and a layer that fails too often is lengthened.

mod need;
mod sample;

use self::need::{Counts, Need};
use self::sample::Sample;
use super::{Design, Layered, MOST_LAYERS, Mask, MaskLayout, bases};
use crate::base::seeded::{Fixed, Generator};
use crate::code::block::BLOCK_BYTES;
use crate::code::block::families::masking::{Masking, message_bits, most_cells};
use crate::code::block::families::survey::{MOST_GIVEN_UP, Survey, cost};

const COUNTING_ROUNDS: usize = 2;
const MOST_TRIALS: usize = 6;
/// The share of the blocks worth serving that a code may fail on before a longer one is tried.
const TOLERATED_FAILURES: f64 = 0.002;
/// Failing on this share, a code has met a pattern that its model knows nothing of.
const PATTERNED_FAILURES: f64 = 0.25;

pub(in crate::code::block) fn size<D: Design>(
    design: &D,
    survey: &dyn Survey,
) -> Result<MaskLayout, String> {
    let bases = bases(survey.levels());
    let mut sizer =
        Sizer { design, survey, bases, margins: [0.0; MOST_LAYERS], interleaves: false };
    sizer
        .size()
        .ok_or_else(|| "the defects are so dense that most blocks could not be masked".into())
}

struct Sizer<'a, D> {
    design: &'a D,
    survey: &'a dyn Survey,
    bases: Vec<u32>,
    /// Added to each layer's counts, where the encoder has shown them to be too low.
    margins: [f64; MOST_LAYERS],
    interleaves: bool,
}

impl<D: Design> Sizer<'_, D> {
    fn size(&mut self) -> Option<MaskLayout> {
        let mut layout = self.first_guess()?;
        let mut best: Option<(f64, MaskLayout)> = None;
        for round in 0..COUNTING_ROUNDS + MOST_TRIALS {
            let (Some(code), Some(sample)) =
                (self.design.build(&layout), self.sample(layout.cells as usize))
            else {
                break;
            };
            if round >= COUNTING_ROUNDS {
                let failures = self.try_out(&code, &sample);
                let failed: f64 = failures.iter().sum();
                let given_up = 1.0 - (1.0 - sample.given_up) * (1.0 - failed);
                let cost = cost(sample.cells, given_up);
                if given_up <= MOST_GIVEN_UP && best.as_ref().is_none_or(|best| cost < best.0) {
                    best = Some((cost, layout.clone()));
                }
                if failed <= TOLERATED_FAILURES {
                    break;
                }
                self.learn_from(&layout, &sample, &failures);
            }
            let Some(next) = self.fit(&sample, self.count_forced(&code, &sample)) else { break };
            layout = next;
        }
        best.map(|(_, layout)| layout)
    }

    /// All that a block of so many cells holds beside its masks.
    fn fixed_bits(&self, cells: usize) -> f64 {
        let parity = self.design.parity_cells(cells) as f64 * self.survey.levels().bits();
        message_bits(self.survey.message_bytes()) as f64 + parity
    }

    fn sample(&self, cells: usize) -> Option<Sample> {
        Sample::new(self.survey, cells, self.fixed_bits(cells))
    }

    /// By the model alone, and with room for chance, so that few counts are cut short.
    fn first_guess(&self) -> Option<MaskLayout> {
        let least = self.fixed_bits(0) / self.survey.levels().bits();
        let sample = self.sample(self.sample(least.ceil() as usize)?.cells_needed)?;
        let counts = (0..self.bases.len()).map(|layer| {
            let forced = sample.blocks.iter().map(|block| block.demands[layer].forced);
            forced.map(|it| if layer == 0 { it } else { it + it.sqrt() }).collect()
        });
        self.fit(&sample, counts.collect())
    }

    /// For each layer, a count for each block. Where a layer above failed, the model's stands in.
    fn count_forced(&self, code: &D::Code, sample: &Sample) -> Vec<Vec<f64>> {
        let mut random = Generator::fixed(Fixed::TrialMessage, u64::MAX);
        let mut counts = vec![Vec::new(); self.bases.len()];
        for block in sample.in_turns() {
            let counted = code.count_forced(&block.defects, &mut random);
            for (layer, counts) in counts.iter_mut().enumerate() {
                counts
                    .push(counted.get(layer).map_or(block.demands[layer].forced, |&it| it as f64));
            }
        }
        counts
    }

    /// The share of the sample that each layer fails on.
    fn try_out(&self, code: &D::Code, sample: &Sample) -> [f64; MOST_LAYERS] {
        let mut random = Generator::fixed(Fixed::TrialMessage, u64::MAX - 1);
        let (mut data, mut cells) = (vec![0; code.data_bytes()], vec![0; code.shape().words()]);
        random.fill(&mut data);
        let (mut failures, mut tried, mut failed_defects) = ([0.0; MOST_LAYERS], 0.0, 0);
        for block in sample.in_turns() {
            tried += 1.0;
            if let Err(layer) =
                code.encode_or_blame(&data, random.word(), &block.defects, &mut cells)
            {
                failures[layer] += 1.0;
                failed_defects += block.defects.len();
                // Failures take the longest, and so many say enough.
                if failures[layer] >= 32.0 || failures[layer] >= 4.0 && failed_defects > 50_000 {
                    break;
                }
            }
        }
        failures.map(|count| count / tried)
    }

    fn learn_from(&mut self, layout: &MaskLayout, sample: &Sample, failures: &[f64]) {
        let is_patterned = sample.has_runs || failures.iter().sum::<f64>() > PATTERNED_FAILURES;
        if !layout.interleaved && is_patterned {
            self.interleaves = true;
            return;
        }
        for ((margin, failed), mask) in self.margins.iter_mut().zip(failures).zip(&layout.masks) {
            let severity = (failed / TOLERATED_FAILURES).max(1.0).ln();
            *margin += severity * (0.5 + 0.15 * f64::from(mask.digits).sqrt());
        }
    }

    /// The code for these counts of equations.
    fn fit(&self, sample: &Sample, counts: Vec<Vec<f64>>) -> Option<MaskLayout> {
        let data_bytes = self.survey.message_bytes();
        let mut searched_above = 0.0;
        let choose = |(layer, mut counts): (usize, Vec<f64>)| {
            counts.iter_mut().for_each(|count| *count += self.margins[layer]);
            let need = Need {
                banding: D::BANDING,
                base: self.bases[layer].into(),
                forced: Counts::new(counts),
                search_bits: sample.search_bits(layer),
                reserve: f64::sqrt(searched_above),
                least_digits: (D::BANDING.least_digits * data_bytes.min(BLOCK_BYTES) / BLOCK_BYTES)
                    as u32,
                cells: sample.cells as f64,
                block_bits: self.fixed_bits(sample.cells),
            };
            searched_above = searched_above / 2.0 + need.search_bits;
            need.cheapest_mask()
        };
        let mut masks: Vec<Mask> = counts.into_iter().enumerate().map(choose).collect();

        // Longer masks make a longer block, which has more defects.
        let in_bits =
            |(mask, &base): (&Mask, &u32)| f64::from(mask.digits) * f64::from(base).log2();
        let mask_bits: f64 = masks.iter().zip(&self.bases).map(in_bits).sum();
        let bits_left = self.survey.levels().bits() - mask_bits / sample.cells as f64;
        let cells = self.fixed_bits(sample.cells) / bits_left.max(0.0);
        if cells > most_cells(data_bytes) as f64 {
            return None;
        }
        for mask in &mut masks {
            let digits = (f64::from(mask.digits) * cells / sample.cells as f64).round() as u32;
            *mask = Some(Mask { digits, ..*mask })
                .filter(|&it| (D::BANDING.admits)(it))
                .unwrap_or(*mask);
        }
        let cells = self.fill(cells as usize, &mut masks)?;
        Some(MaskLayout {
            cells: cells as u32,
            masks,
            // A rung's sample has its worst runs, so that trials show whether they matter.
            interleaved: self.interleaves || sample.has_runs && !self.survey.is_of_one_rung(),
        })
    }

    /// The fewest cells, near `about`, that hold the message beside these masks. What is left over
    /// is added to the masks, from the lowest layer up.
    fn fill(&self, about: usize, masks: &mut [Mask]) -> Option<usize> {
        let data_bytes = self.survey.message_bytes();
        let fits = |cells: usize, masks: &[Mask]| {
            let covered = cells.checked_sub(self.design.parity_cells(cells));
            let carried = |(layer, mask): (usize, &Mask)| {
                Some(self.design.bits_in(layer, covered?.checked_sub(mask.digits as usize)?))
            };
            masks.iter().enumerate().map(carried).sum::<Option<usize>>()
                >= Some(message_bits(data_bytes))
        };
        let mut cells = (about..=most_cells(data_bytes)).find(|&cells| fits(cells, masks))?;
        while fits(cells - 1, masks) {
            cells -= 1;
        }
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for layer in (0..masks.len()).rev() {
                let before = masks[layer];
                masks[layer].digits += 1;
                masks[layer].lead = u32::from(before.lead).min(before.digits) as u16;
                if fits(cells, masks) && (D::BANDING.admits)(masks[layer]) {
                    has_grown = true;
                } else {
                    masks[layer] = before;
                }
            }
        }
        Some(cells)
    }
}
