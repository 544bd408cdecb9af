//! Sets of logical blocks, kept as runs so that their size follows fragmentation alone.

use std::collections::BTreeMap;
use std::ops::Range;

use super::numbers::{BlockNumber, length};
use crate::device::{Content, Device, LogicalBlock};

/// Neighbouring logical blocks.
pub(super) type Run = Range<LogicalBlock>;

pub(super) const DEVICE_RUNS_PER_STEP: u64 = 3;

/// As much of `run` as one step discards. Blocks that hold nothing cost nothing.
pub(super) fn first_step(device: &Device, run: Run) -> Run {
    run.start..LogicalBlock(device.discard_step(run.start.0..run.end.0, DEVICE_RUNS_PER_STEP).0)
}

/// `run` in the pieces by which it is discarded.
pub(super) fn steps(device: &Device, mut run: Run) -> impl Iterator<Item = Run> {
    std::iter::from_fn(move || {
        let step = (!run.is_empty()).then(|| first_step(device, run.clone()))?;
        run.start = step.end;
        Some(step)
    })
}

/// Runs never touch or overlap, and none is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct RunSet {
    starts_by_end: BTreeMap<LogicalBlock, LogicalBlock>,
    blocks: u64,
}

impl RunSet {
    pub(super) fn of(blocks: &[LogicalBlock]) -> Self {
        blocks.iter().map(|block| block.span(1)).collect()
    }

    pub(super) fn holding(device: &Device, content: Content) -> Self {
        device.runs_holding(content).map(LogicalBlock::range).collect()
    }

    pub(super) fn blocks(&self) -> u64 {
        self.blocks
    }

    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = Run> {
        self.starts_by_end.iter().map(|(&end, &start)| start..end)
    }

    /// The parts of `run` that are in the set, in order.
    pub(super) fn within(&self, run: Run) -> impl Iterator<Item = Run> {
        let later = self.starts_by_end.range(run.start.plus(1)..);
        later
            .map(move |(&end, &start)| start.max(run.start)..end.min(run.end))
            .take_while(|part| !part.is_empty())
    }

    pub(super) fn overlaps(&self, run: Run) -> bool {
        self.within(run).next().is_some()
    }

    pub(super) fn without(mut self, other: &Self) -> Self {
        other.iter().for_each(|run| self.remove(run));
        self
    }

    pub(super) fn insert(&mut self, mut run: Run) {
        if run.is_empty() {
            return;
        }
        while let Some((&end, &start)) = self.starts_by_end.range(run.start..).next()
            && start <= run.end
        {
            self.starts_by_end.remove(&end);
            self.blocks -= length(&(start..end));
            run = run.start.min(start)..run.end.max(end);
        }
        self.blocks += length(&run);
        self.starts_by_end.insert(run.end, run.start);
    }

    pub(super) fn remove(&mut self, run: Run) {
        while !run.is_empty()
            && let Some((&end, &start)) = self.starts_by_end.range(run.start.plus(1)..).next()
            && start < run.end
        {
            self.blocks -= length(&(start.max(run.start)..end.min(run.end)));
            if run.end < end {
                self.starts_by_end.insert(end, run.end);
            } else {
                self.starts_by_end.remove(&end);
            }
            if start < run.start {
                self.starts_by_end.insert(run.start, start);
            }
        }
    }
}

impl Extend<Run> for RunSet {
    fn extend<I: IntoIterator<Item = Run>>(&mut self, runs: I) {
        runs.into_iter().for_each(|run| self.insert(run));
    }
}

impl FromIterator<Run> for RunSet {
    fn from_iter<I: IntoIterator<Item = Run>>(runs: I) -> Self {
        let mut set = Self::default();
        set.extend(runs);
        set
    }
}
