//! Blocks through the encoder, the cells and the decoder, on several threads.
//!
//! All that is random about a block follows from the seed and the block's number, and outcomes are
//! only counted, so the result does not depend on which thread takes which block.

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Instant;

use anyhow::Result;

use super::{Codec, Experiment, POLL_INTERVAL};
use crate::base::seeded::Generator;
use crate::cell::Defect;
use crate::cell::drift::Drift;
use crate::defects::{DefectMap, MAX_CELLS};

/// Keeps the blocks' sequences apart from those of a generated map with the same seed.
const SEED: u64 = u64::from_le_bytes(*b"simulate");

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Tally {
    pub(super) cannot_mask: u64,
    pub(super) undecodable: u64,
    pub(super) decoded_wrongly: u64,
}

pub(super) struct Trials<'a> {
    experiment: &'a Experiment,
    map: &'a DefectMap,
    codec: &'a dyn Codec,
    next_block: AtomicU64,
}

impl<'a> Trials<'a> {
    pub(super) fn new(
        experiment: &'a Experiment,
        map: &'a DefectMap,
        codec: &'a dyn Codec,
    ) -> Self {
        Self { experiment, map, codec, next_block: AtomicU64::new(0) }
    }

    /// `progress` is told the blocks begun, on this thread. Its failure ends the work.
    pub(super) fn run(&self, progress: &mut dyn FnMut(u64) -> Result<()>) -> Result<Tally> {
        let threads = if self.codec.is_serial() { 1 } else { self.experiment.threads };
        thread::scope(|scope| {
            let helper = || self.work(&mut |_| Ok(()));
            // Where no more threads are to be had, those that there are do all the work.
            let helpers: Vec<_> = (1..threads)
                .map_while(|_| thread::Builder::new().spawn_scoped(scope, helper).ok())
                .collect();
            helpers.into_iter().try_fold(self.work(progress)?, |sum, helper| {
                let tally = helper.join().unwrap_or_else(|it| std::panic::resume_unwind(it))?;
                Ok(Tally {
                    cannot_mask: sum.cannot_mask + tally.cannot_mask,
                    undecodable: sum.undecodable + tally.undecodable,
                    decoded_wrongly: sum.decoded_wrongly + tally.decoded_wrongly,
                })
            })
        })
    }

    fn work(&self, progress: &mut dyn FnMut(u64) -> Result<()>) -> Result<Tally> {
        let (mut tally, mut defects, mut told) = (Tally::default(), Vec::new(), Instant::now());
        let blocks = self.experiment.blocks;
        let take =
            || Some(self.next_block.fetch_add(1, Ordering::Relaxed)).filter(|&it| it < blocks);
        let outcome = std::iter::from_fn(take).try_for_each(|block| {
            if told.elapsed() > POLL_INTERVAL {
                progress(block)?;
                told = Instant::now();
            }
            self.try_block(block, &mut defects, &mut tally)
        });
        // After a failure this stops the other threads.
        self.next_block.store(blocks, Ordering::Relaxed);
        outcome.map(|()| tally)
    }

    fn try_block(&self, block: u64, defects: &mut Vec<Defect>, tally: &mut Tally) -> Result<()> {
        let mut random = Generator::stream(self.experiment.seed ^ SEED, block);
        let count = self.codec.cells() as u64;
        self.map.defects_in(self.place_of(block, &mut random) * count, count as u32, defects);
        let mut data = vec![0; self.experiment.block_bytes];
        random.fill(&mut data);
        let Some(mut cells) = self.codec.encode(&data, defects)? else {
            tally.cannot_mask += 1;
            return Ok(());
        };
        for &Defect { cell, range } in defects.iter() {
            cells[cell as usize] = range.clamp(cells[cell as usize]);
        }
        let &Experiment { drift_rate: rate, drift_direction: direction, .. } = self.experiment;
        let drift = Drift { rate, direction, seed: random.word() };
        drift.apply(block, self.map.levels(), defects, &mut cells);
        match self.codec.decode(&cells)? {
            None => tally.undecodable += 1,
            Some(decoded) => tally.decoded_wrongly += u64::from(decoded != data),
        }
        Ok(())
    }

    /// Blocks of a generated map are independent as they come. Those of a listed one are drawn, so
    /// that any number of them is a fair sample.
    fn place_of(&self, block: u64, random: &mut Generator) -> u64 {
        let cells = self.codec.cells() as u64;
        match self.map.finite_runs() {
            _ if self.map.recipe().is_some() => block,
            Some(runs) => random.below(runs.last().map_or(1, |run| run.end().div_ceil(cells))),
            None => random.below(MAX_CELLS / cells),
        }
    }
}
