//! Monte Carlo: how often each code loses a block, through its real encoder and decoder.

mod codec;
mod interval;
pub(crate) mod plot;
#[cfg(test)]
mod tests;
mod trials;

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::Serialize;

pub(crate) use self::codec::{Codec, Contender};
use self::trials::Trials;
use crate::cell::drift::Direction;
use crate::code::block::{Chip, Sizing};
use crate::defects::DefectMap;

/// With blocks of any size, this many stay within a map.
pub(crate) const MOST_BLOCKS: u32 = u32::MAX;
pub(crate) const MOST_THREADS: u32 = 1024;
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Its numbers have been checked by whoever took them from the user.
pub(crate) struct Experiment {
    pub(crate) contenders: Vec<Contender>,
    /// One for each point of a curve, all with the same levels.
    pub(crate) maps: Vec<DefectMap>,
    /// Sizes each code once, for this rate of the first map's kinds of defect.
    pub(crate) plan_rate: Option<f64>,
    pub(crate) sizing: Option<Sizing>,
    /// For the codes that can.
    pub(crate) correct: u32,
    /// The chance that a programmed cell slips by a level before it is read.
    pub(crate) drift_rate: f64,
    pub(crate) drift_direction: Direction,
    pub(crate) block_bytes: usize,
    pub(crate) blocks: u64,
    pub(crate) seed: u64,
    pub(crate) threads: usize,
}

/// One code on one map. The field names are the columns of the output. A code that could not be
/// sized has no blocks and no figures, and its description says why.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Row {
    pub(crate) code: String,
    pub(crate) defect_rate: f64,
    pub(crate) code_redundancy: Option<f64>,
    pub(crate) limit_redundancy: f64,
    pub(crate) blocks: u64,
    /// The sum of the three ways to fail, below.
    pub(crate) failed: u64,
    pub(crate) failure_rate: Option<f64>,
    pub(crate) failure_low: Option<f64>,
    pub(crate) failure_high: Option<f64>,
    pub(crate) cannot_mask: u64,
    pub(crate) undecodable: u64,
    pub(crate) decoded_wrongly: u64,
    pub(crate) mask_redundancy: Option<f64>,
    pub(crate) cells_per_block: Option<usize>,
    pub(crate) description: String,
}

pub(crate) fn all_threads() -> usize {
    thread::available_parallelism().map_or(1, Into::into)
}

/// Does `work` on a thread of its own, and calls `poll` meanwhile. If that fails, the work is left
/// to end unheeded: sizing a code cannot be stopped, and changes nothing.
pub(crate) fn interruptibly<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
    poll: &mut dyn FnMut() -> Result<()>,
) -> Result<T> {
    let (sender, receiver) = mpsc::channel();
    thread::Builder::new().spawn(move || sender.send(work())).context("cannot start a thread")?;
    loop {
        match receiver.recv_timeout(POLL_INTERVAL) {
            Ok(result) => return Ok(result),
            Err(RecvTimeoutError::Timeout) => poll()?,
            Err(RecvTimeoutError::Disconnected) => bail!("the working thread has panicked"),
        }
    }
}

impl Experiment {
    /// The blocks of all rows together.
    pub(crate) fn steps(&self) -> u64 {
        self.blocks.saturating_mul((self.contenders.len() * self.maps.len()) as u64)
    }

    /// A row for each code and map. `progress` is told the steps done; its failure ends the work.
    pub(crate) fn run(&self, progress: &mut dyn FnMut(u64) -> Result<()>) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for contender in &self.contenders {
            let mut sized_once = None;
            for map in &self.maps {
                let done = self.blocks * rows.len() as u64;
                progress(done)?;
                let codec = match sized_once.take() {
                    Some(codec) => codec,
                    None => {
                        let (chip, contender) = (self.chip_to_plan_for(map)?, contender.clone());
                        let correct = self.correct;
                        interruptibly(move || contender.sized(&chip, correct), &mut || {
                            progress(done)
                        })?
                    }
                };
                rows.push(self.row(contender, map, &codec, &mut |it| progress(done + it))?);
                sized_once = self.plan_rate.map(|_| codec);
            }
        }
        Ok(rows)
    }

    fn chip_to_plan_for(&self, map: &DefectMap) -> Result<Chip> {
        let chip = match (self.plan_rate, map.recipe()) {
            (None, _) => Chip::unaged(map, None),
            (Some(rate), Some(mut recipe)) => {
                recipe.rate = rate;
                Chip::unaged(&DefectMap::generated(map.levels(), recipe)?, None)
            }
            // A measured map keeps its own defects, as for `format`, unless it has too many.
            (Some(rate), None) if rate < Chip::unaged(map, None).severity().defect_rate => {
                Chip::like(map, rate)?
            }
            (Some(rate), None) => Chip::new(map, Some(rate), None)?,
        };
        Ok(chip.for_messages(self.block_bytes).sized_by(self.sizing))
    }

    fn row(
        &self,
        contender: &Contender,
        map: &DefectMap,
        codec: &Result<Arc<dyn Codec>, String>,
        progress: &mut dyn FnMut(u64) -> Result<()>,
    ) -> Result<Row> {
        let severity = Chip::unaged(map, None).for_messages(self.block_bytes).severity();
        let heading = Row {
            code: contender.to_string(),
            // Summed over its kinds, a recipe's rate would come back a rounding away.
            defect_rate: map.recipe().map_or(severity.defect_rate, |recipe| recipe.rate),
            limit_redundancy: severity.limit_redundancy,
            ..Row::default()
        };
        let codec = match codec {
            Ok(codec) => &**codec,
            Err(reason) => {
                return Ok(Row { description: format!("not possible: {reason}"), ..heading });
            }
        };
        let tally = Trials::new(self, map, codec).run(progress)?;
        let failed = tally.cannot_mask + tally.undecodable + tally.decoded_wrongly;
        let (low, high) = interval::clopper_pearson(failed, self.blocks);
        let redundancy = codec.redundancy(map.levels(), self.block_bytes);
        Ok(Row {
            code_redundancy: Some(redundancy),
            blocks: self.blocks,
            failed,
            failure_rate: Some(failed as f64 / self.blocks as f64),
            failure_low: Some(low),
            failure_high: Some(high),
            cannot_mask: tally.cannot_mask,
            undecodable: tally.undecodable,
            decoded_wrongly: tally.decoded_wrongly,
            mask_redundancy: codec.mask_redundancy().or(Some(redundancy)),
            cells_per_block: Some(codec.cells()),
            description: codec.description(),
            ..heading
        })
    }
}
