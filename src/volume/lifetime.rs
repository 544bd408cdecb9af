//! The lifetime experiment: how many writes a wearing medium takes with masking, and how many if a
//! block is retired at its first defect and the cells saved on masks become spare blocks.

use anyhow::{Result, ensure};
use serde::Serialize;
use tempfile::TempDir;

use super::Progress;
use crate::base::seeded::Generator;
use crate::code::block::{BLOCK_BYTES, Block};
use crate::defects::{AgedMap, DefectMap};
use crate::device::{Device, Error, FormatOptions, LogicalBlock};

const ENDLESS: &str = "this life has no end, since the code masks blocks in which every cell is worn: lower --plan-rate";
/// With more, even the smallest medium takes days to wear out.
const MOST_ENDURANCE: u32 = 1 << 24;
/// At this many times their endurance, cells have long stopped failing.
const AGE_OF_NO_CHANGE: u64 = 4;

pub(crate) struct LifetimeExperiment {
    pub(crate) size_bytes: u64,
    /// Perfect at first; worn cells get its kinds.
    pub(crate) map: DefectMap,
    pub(crate) endurance: u32,
    pub(crate) plan_rate: f64,
    pub(crate) seed: u64,
}

/// The field names are keys of `lifetime --json`.
#[derive(Debug, PartialEq, Serialize)]
pub(crate) struct Life {
    pub(crate) code: String,
    pub(crate) cells: u64,
    pub(crate) code_redundancy: f64,
    pub(crate) total_redundancy: f64,
    /// The 4 KiB writes that succeeded.
    pub(crate) writes: u64,
    pub(crate) retired_blocks: u64,
}

#[derive(Debug, PartialEq, Serialize)]
pub(crate) struct Outcome {
    pub(crate) masking: Life,
    pub(crate) retiring: Life,
    pub(crate) gain: f64,
}

impl LifetimeExperiment {
    /// Makes its images in `folder`, and removes that once they are open, so that however the
    /// process ends it leaves nothing.
    pub(crate) fn run(&self, folder: TempDir, progress: Progress<'_>) -> Result<Outcome> {
        ensure!(
            self.endurance <= MOST_ENDURANCE,
            "cells that survive {} writes would take days to wear out: lower --endurance",
            self.endurance
        );
        // A code for that rate serves any worn block, and is slow to size.
        ensure!(self.plan_rate < 1.0, ENDLESS);
        let mut options = FormatOptions::new(self.size_bytes, self.map.clone())
            .endurance(self.endurance, self.seed);
        options.seed = self.seed;
        let masking = Device::format(
            folder.path().join("masking.img"),
            &options.clone().plan_rate(self.plan_rate),
        )?;
        ensure!(!self.outlasts_its_cells(&masking)?, ENDLESS);
        options.unmasked_cells = Some(masking.medium().cells());
        let retiring = Device::format(folder.path().join("retiring.img"), &options)?;
        drop(folder);
        let (masking, retiring) =
            (self.wear_out(&masking, progress)?, self.wear_out(&retiring, progress)?);
        Ok(Outcome {
            gain: masking.writes as f64 / retiring.writes.max(1) as f64,
            masking,
            retiring,
        })
    }

    /// Whether the code serves blocks in which every cell has worn out.
    fn outlasts_its_cells(&self, device: &Device) -> Result<bool> {
        let (worn, code) = (AgedMap::new(self.map.clone(), 1.0, &self.map)?, device.code());
        let cells = code.cells_per_block();
        Ok((0..4).all(|block| code.serves(&worn.defects_in(block * u64::from(cells), cells))))
    }

    /// Fills the device, overwrites random blocks until a write fails, and reads all back.
    fn wear_out(&self, device: &Device, progress: Progress<'_>) -> Result<Life> {
        let contents = |write: u64| {
            let mut block: Block = [0; BLOCK_BYTES];
            Generator::stream(self.seed, write).fill(&mut block);
            block
        };
        let (mut random, mut writes) = (Generator::new(self.seed), 0);
        // For each block so far, the write that it holds.
        let mut last_writes = Vec::new();
        loop {
            let block =
                if writes < device.blocks() { writes } else { random.below(device.blocks()) };
            match device.write(LogicalBlock(block), &contents(writes)) {
                Err(Error::NoSpare) => break,
                written => written?,
            }
            match last_writes.get_mut(block as usize) {
                Some(last) => *last = writes,
                None => last_writes.push(writes),
            }
            writes += 1;
            ensure!(
                writes / device.medium().blocks() < AGE_OF_NO_CHANGE * u64::from(self.endurance),
                ENDLESS
            );
            if writes.is_multiple_of(1024) {
                progress(writes, writes.max(device.blocks() * u64::from(self.endurance) / 2))?;
            }
        }
        let mut data = [0; BLOCK_BYTES];
        for (block, write) in (0..).map(LogicalBlock).zip(last_writes) {
            device.read(block, &mut data)?;
            ensure!(data == contents(write), "block {} is wrong", block.0);
        }
        Ok(Life {
            code: device.code_name().to_string(),
            cells: device.medium().cells(),
            code_redundancy: device.spending().code_redundancy,
            total_redundancy: device.total_redundancy(),
            writes,
            retired_blocks: device.census().retired_blocks,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::block::CodeName;

    #[test]
    fn masking_outlives_retiring_on_the_same_cells_and_a_seed_repeats() {
        let map = DefectMap::perfect(crate::cell::Levels::new(4).unwrap());
        let seed = crate::testing::seed(61);
        let experiment =
            LifetimeExperiment { size_bytes: 1 << 19, map, endurance: 60, plan_rate: 0.02, seed };
        let run = || experiment.run(crate::testing::folder(), &mut |_, _| Ok(())).unwrap();
        let outcome = run();
        assert!(outcome.masking.cells - outcome.retiring.cells < 17_000, "{outcome:?}");
        assert!(outcome.gain > 2.0, "{outcome:?}");
        assert_eq!(outcome, run());
    }

    #[test]
    fn a_code_that_masks_every_cell_outlasts_them() {
        let map = DefectMap::perfect(crate::cell::Levels::new(4).unwrap());
        let experiment = LifetimeExperiment {
            size_bytes: 1 << 16,
            map,
            endurance: 10,
            plan_rate: 0.01,
            seed: 0,
        };
        for (code, is_endless) in [(CodeName::Trivial, true), (CodeName::Planes, false)] {
            let (folder, map) = (crate::testing::folder(), experiment.map.clone());
            let options = FormatOptions::new(1 << 16, map).code(code).plan_rate(0.001);
            let device = Device::format(folder.path().join("worn.img"), &options).unwrap();
            assert_eq!(experiment.outlasts_its_cells(&device).unwrap(), is_endless);
        }
    }

    #[test]
    fn a_life_without_an_end_in_sight_is_refused() {
        for (endurance, plan_rate, cause) in [(10, 1.0, "no end"), (u32::MAX, 0.01, "days")] {
            let map = DefectMap::perfect(crate::cell::Levels::new(4).unwrap());
            let experiment =
                LifetimeExperiment { size_bytes: 1 << 16, map, endurance, plan_rate, seed: 0 };
            let refusal = experiment.run(crate::testing::folder(), &mut |_, _| Ok(())).unwrap_err();
            assert!(refusal.to_string().contains(cause), "{refusal}");
        }
    }
}
