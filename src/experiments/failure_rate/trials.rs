//! Blocks through the encoder, the cells and the decoder, on several threads.
//!
//! All that is random about a block follows from the seed and the block's number, and outcomes are
//! only counted, so the result does not depend on which thread takes which block.

use anyhow::Result;

use super::Experiment;
use crate::base::seeded::Generator;
use crate::cell::Defect;
use crate::cell::drift::DriftModel;
use crate::defects::{DefectMap, MAX_CELLS};
use crate::experiments::contenders::{Codec, Rungs};
use crate::experiments::parallel::{Progress, count_trials};

/// Keeps the blocks' sequences apart from those of a generated map with the same seed.
const SEED: u64 = u64::from_le_bytes(*b"simulate");

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Tally {
    pub(super) cannot_mask: u64,
    pub(super) undecodable: u64,
    pub(super) decoded_wrongly: u64,
}

pub(super) struct Trials<'a> {
    pub(super) experiment: &'a Experiment,
    pub(super) map: &'a DefectMap,
    pub(super) drift: &'a DriftModel,
    pub(super) rungs: &'a Rungs,
}

impl Trials<'_> {
    pub(super) fn run(&self, progress: Progress<'_>) -> Result<Tally> {
        let threads = if self.rungs.codecs[0].is_serial() { 1 } else { self.experiment.threads };
        let trial = |block, (tally, defects): &mut (Tally, Vec<Defect>)| {
            self.try_block(block, defects, tally)
        };
        let counted = count_trials(self.experiment.blocks, threads, progress, &trial)?;
        Ok(counted.into_iter().fold(Tally::default(), |sum, (tally, _)| Tally {
            cannot_mask: sum.cannot_mask + tally.cannot_mask,
            undecodable: sum.undecodable + tally.undecodable,
            decoded_wrongly: sum.decoded_wrongly + tally.decoded_wrongly,
        }))
    }

    fn try_block(&self, block: u64, defects: &mut Vec<Defect>, tally: &mut Tally) -> Result<()> {
        let mut random = Generator::stream(self.experiment.seed ^ SEED, block);
        let codec = self.draw(block, &mut random, defects);
        let mut data = vec![0; self.experiment.block_bytes];
        random.fill(&mut data);
        let Some(mut cells) = codec.encode(&data, defects)? else {
            tally.cannot_mask += 1;
            return Ok(());
        };
        for &Defect { cell, range } in defects.iter() {
            cells[cell as usize] = range.clamp(cells[cell as usize]);
        }
        self.drift.apply(random.word(), block, self.map.levels(), defects, &mut cells);
        match codec.decode(&cells)? {
            None => tally.undecodable += 1,
            Some(decoded) => tally.decoded_wrongly += u64::from(decoded != data),
        }
        Ok(())
    }

    /// Sets `defects` to those of a block, and gives its code.
    fn draw(&self, block: u64, random: &mut Generator, defects: &mut Vec<Defect>) -> &dyn Codec {
        let Some(uneven) = &self.rungs.uneven else {
            let cells = self.rungs.codecs[0].cells() as u64;
            self.map.defects_in(self.place_of(block, cells, random) * cells, cells as u32, defects);
            return &*self.rungs.codecs[0];
        };
        let site = uneven.floorplan.site(random.below(uneven.blocks));
        uneven.floorplan.defects_at(self.map, site, defects);
        &*self.rungs.codecs[site.rung]
    }

    /// Blocks of a generated map are independent as they come. Those of a listed one are drawn, so
    /// that any number of them is a fair sample.
    fn place_of(&self, block: u64, cells: u64, random: &mut Generator) -> u64 {
        match self.map.finite_runs() {
            _ if self.map.recipe().is_some() => block,
            Some(runs) => random.below(runs.last().map_or(1, |run| run.end().div_ceil(cells))),
            None => random.below(MAX_CELLS / cells),
        }
    }
}
