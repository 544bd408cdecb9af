//! Sizes a plane code for a map.
//!
//! A model of the defects' demands picks the blocks worth serving and gives first masks. The real
//! search then counts each plane's forced cells in those blocks, and the masks are chosen again.
//! In the end the real encoder has its say, and a plane that fails too often is lengthened.

mod mask;
mod sample;

use self::mask::{Counts, Need};
use self::sample::Sample;
use super::demand::Model;
use super::matrix::Mask;
use super::{MOST_PLANES, Planes, Spec, bch};
use crate::base::seeded::{Fixed, Generator};
use crate::code::block::BLOCK_BYTES;
use crate::code::block::masking::{message_bits, most_cells};
use crate::code::block::survey::{MOST_GIVEN_UP, Survey, cost};

/// The search after which forced cells are counted. Wider ones are the reserve.
const COUNTING_WIDTH: usize = 32;
/// In each plane of a 4 KiB block, so that a few defects that come later cost no block.
const LEAST_MASK_BITS: usize = 8;
const MOST_TRIALS: usize = 6;
/// The share of the blocks worth serving that a code may fail on before a longer one is tried.
const TOLERATED_FAILURES: f64 = 0.002;

pub(in crate::code::block) fn size(survey: &dyn Survey, correct: u32) -> Result<Spec, String> {
    let levels = survey.levels();
    if !levels.is_power_of_two() {
        return Err(format!("it needs a power of two of levels, not {}", levels.count()));
    }
    let mut sizer = Sizer { survey, correct, model: Model::default(), margins: [0.0; MOST_PLANES] };
    sizer
        .size()
        .ok_or_else(|| "the defects are so dense that most blocks could not be masked".into())
}

struct Sizer<'a> {
    survey: &'a dyn Survey,
    correct: u32,
    model: Model,
    /// Added to each plane's counts, where the encoder has shown them to be too low.
    margins: [f64; MOST_PLANES],
}

impl Sizer<'_> {
    fn size(&mut self) -> Option<Spec> {
        let mut spec = self.first_guess()?;
        let mut best: Option<(f64, Spec)> = None;
        for round in 0..2 + MOST_TRIALS {
            let code = Planes::new(&spec, self.survey.levels(), self.survey.message_bytes())?;
            let sample = self.sample(spec.cells as usize)?;
            if round >= 2 {
                let failures = self.try_out(&code, &sample);
                let given_up = 1.0 - (1.0 - sample.given_up) * (1.0 - failures);
                let cost = cost(sample.cells, given_up);
                if given_up <= MOST_GIVEN_UP && best.as_ref().is_none_or(|best| cost < best.0) {
                    best = Some((cost, spec.clone()));
                }
                if failures <= TOLERATED_FAILURES {
                    break;
                }
            }
            let Some(next) = self.fit(&sample, self.count_forced(&code, &sample)) else { break };
            spec = next;
        }
        best.map(|(_, spec)| spec)
    }

    fn planes(&self) -> usize {
        self.survey.levels().bit_planes()
    }

    /// All that a block of so many cells holds beside its masks.
    fn fixed_bits(&self, cells: usize) -> usize {
        let parity = bch::parity_bits(cells, self.correct);
        message_bits(self.survey.message_bytes()) + self.planes() * parity
    }

    fn sample(&mut self, cells: usize) -> Option<Sample> {
        let fixed_bits = self.fixed_bits(cells);
        Sample::new(self.survey, &mut self.model, cells, fixed_bits)
    }

    /// By the model alone, and with room for chance, so that few counts are cut short.
    fn first_guess(&mut self) -> Option<Spec> {
        let least = self.fixed_bits(0).div_ceil(self.planes());
        let cells = self.sample(least)?.cells_needed;
        let sample = self.sample(cells)?;
        let counts = (0..self.planes()).map(|plane| {
            let forced = sample.blocks.iter().map(|block| block.demands[plane].forced);
            forced.map(|it| if plane == 0 { it } else { it + it.sqrt() }).collect()
        });
        self.fit(&sample, counts.collect())
    }

    /// For each plane, a count for each block. Where a plane above failed, the model's stands in.
    fn count_forced(&self, code: &Planes, sample: &Sample) -> Vec<Vec<f64>> {
        let mut random = Generator::fixed(Fixed::TrialMessage, u64::MAX);
        let mut counts = vec![Vec::new(); self.planes()];
        for block in sample.in_turns() {
            let counted = code.count_forced(&block.defects, COUNTING_WIDTH, &mut random);
            for (plane, counts) in counts.iter_mut().enumerate() {
                counts
                    .push(counted.get(plane).map_or(block.demands[plane].forced, |&it| it as f64));
            }
        }
        counts
    }

    /// The share of the sample that the code fails on. The planes to blame get a margin.
    fn try_out(&mut self, code: &Planes, sample: &Sample) -> f64 {
        let mut random = Generator::fixed(Fixed::TrialMessage, u64::MAX - 1);
        let (mut data, mut cells) = (vec![0; code.data_bytes], vec![0; code.shape.words()]);
        random.fill(&mut data);
        let (mut failures, mut tried) = ([0.0; MOST_PLANES], 0.0);
        for block in sample.in_turns() {
            tried += 1.0;
            if let Err(plane) =
                code.encode_or_blame(&data, random.word(), &block.defects, &mut cells)
            {
                failures[plane] += 1.0;
                // Failures take the longest, and so many say enough.
                if failures[plane] >= 32.0 {
                    break;
                }
            }
        }
        for ((margin, failed), plane) in self.margins.iter_mut().zip(failures).zip(&code.planes) {
            let severity = (failed / tried / TOLERATED_FAILURES).max(1.0).ln();
            *margin += severity * (0.5 + 0.15 * (plane.mask_bits as f64).sqrt());
        }
        failures.iter().sum::<f64>() / tried
    }

    /// The code for these counts of forced cells.
    fn fit(&self, sample: &Sample, counts: Vec<Vec<f64>>) -> Option<Spec> {
        let (planes, data_bytes) = (self.planes(), self.survey.message_bytes());
        let mut searched_above = 0.0;
        let choose = |(plane, mut counts): (usize, Vec<f64>)| {
            counts.iter_mut().for_each(|count| *count += self.margins[plane]);
            let need = Need {
                forced: Counts::new(counts),
                search_bits: sample.search_bits(plane),
                reserve: f64::sqrt(searched_above),
                least_bits: (LEAST_MASK_BITS * data_bytes.min(BLOCK_BYTES) / BLOCK_BYTES) as u32,
                cells: sample.cells as f64,
                block_bits: self.fixed_bits(sample.cells) as f64,
            };
            searched_above = searched_above / 2.0 + need.search_bits;
            need.cheapest_mask()
        };
        let mut masks: Vec<Mask> = counts.into_iter().enumerate().map(choose).collect();

        // Longer masks make a longer block, which has more defects.
        let mask_bits = |masks: &[Mask]| masks.iter().map(|it| it.bits as usize).sum::<usize>();
        let density = mask_bits(&masks) as f64 / sample.cells as f64;
        let cells = self.fixed_bits(sample.cells) as f64 / (planes as f64 - density).max(0.0);
        if cells > most_cells(data_bytes) as f64 {
            return None;
        }
        for mask in masks.iter_mut().filter(|mask| mask.bits > 0) {
            let bits = (f64::from(mask.bits) * cells / sample.cells as f64).round() as u32;
            mask.bits = bits.max(u32::from(mask.lead) + 1);
        }
        let holds = |cells: &usize| planes * cells >= self.fixed_bits(*cells) + mask_bits(&masks);
        let least = (self.fixed_bits(0) + mask_bits(&masks)) / planes;
        let longest = masks.iter().map(|it| it.bits as usize).max()?;
        let cells = (least.max(longest)..=most_cells(data_bytes)).find(holds)?;
        // The bits that are left over go to the lowest planes.
        for spare in 0..planes * cells - self.fixed_bits(cells) - mask_bits(&masks) {
            let mask = &mut masks[planes - 1 - spare % planes];
            mask.bits += 1;
            mask.lead = mask.lead.min(u16::try_from(mask.bits - 1).unwrap_or(u16::MAX));
        }
        Some(Spec {
            cells: cells as u32,
            masks,
            interleaved: sample.has_runs,
            correct: self.correct,
        })
    }
}
