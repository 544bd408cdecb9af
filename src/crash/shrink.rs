//! Makes a failing crash as plain as it can be: early, and with few lost calls.

use anyhow::Result;

use super::model::Rules;
use super::state::Crash;
use super::trace::{Change, Trace};

/// So many points are tried one by one on the way back, before the steps get longer.
const SINGLE_STEPS: usize = 16;

pub(super) struct Shrinker<'a, F> {
    pub(super) trace: &'a Trace,
    pub(super) rules: &'a Rules,
    pub(super) fails: F,
}

impl<F: FnMut(&Crash) -> Result<bool>> Shrinker<'_, F> {
    /// The result fails too. It passes if it comes one call sooner, or if any one lost call lasts.
    pub(super) fn shrink(&mut self, mut crash: Crash) -> Result<Crash> {
        loop {
            let before = crash.clone();
            self.restore_calls(&mut crash)?;
            self.restore_sizes(&mut crash)?;
            self.come_sooner(&mut crash)?;
            if crash == before {
                self.lose_whole_calls(&mut crash)?;
                return Ok(crash);
            }
        }
    }

    fn adopt(&mut self, crash: &mut Crash, other: Crash) -> Result<bool> {
        let is_better = other != *crash && (self.fails)(&other)?;
        if is_better {
            *crash = other;
        }
        Ok(is_better)
    }

    fn adopt_point(&mut self, crash: &mut Crash, point: usize) -> Result<bool> {
        let made = crash.lost.partition_point(|&change| change < self.trace.changes_by(point));
        self.adopt(crash, Crash { point, lost: crash.lost[..made].to_vec() })
    }

    /// Lets runs of calls last: all of them, then halves, and so on down to single ones.
    fn restore_calls(&mut self, crash: &mut Crash) -> Result<()> {
        let mut length = usize::MAX;
        while length > 1 {
            let calls = self.trace.operations_of(&crash.lost);
            length = length.div_ceil(2).min(calls.len()).max(1);
            for run in calls.chunks(length) {
                let is_in_run =
                    |change: usize| run.binary_search(&self.trace.owners[change]).is_ok();
                let lost = self.rules.restore(&crash.lost, is_in_run);
                self.adopt(crash, Crash { point: crash.point, lost })?;
            }
        }
        Ok(())
    }

    /// A lost size takes those of later writes with it, where one write's data might have done.
    fn restore_sizes(&mut self, crash: &mut Crash) -> Result<()> {
        let is_size = |change: usize| matches!(self.trace.changes[change], Change::Grow { .. });
        if self.trace.operations_of(&crash.lost).len() > 1 {
            let lost = self.rules.restore(&crash.lost, is_size);
            self.adopt(crash, Crash { point: crash.point, lost })?;
        }
        Ok(())
    }

    /// Goes back to where this stretch of failing points begins.
    fn come_sooner(&mut self, crash: &mut Crash) -> Result<()> {
        if let Some(&first) = crash.lost.first() {
            self.adopt_point(crash, self.trace.owners[first])?;
        }
        let (mut steps, mut stride) = (0, 1);
        while crash.point > 0 {
            if self.adopt_point(crash, crash.point.saturating_sub(stride))? {
                steps += 1;
                stride = if steps < SINGLE_STEPS { 1 } else { stride * 2 };
            } else if stride > 1 {
                stride = stride.div_ceil(4);
            } else {
                break;
            }
        }
        Ok(())
    }

    /// A call stays torn only if the tear matters.
    fn lose_whole_calls(&mut self, crash: &mut Crash) -> Result<()> {
        let calls = self.trace.operations_of(&crash.lost);
        let at_risk = self.rules.at_risk(self.trace, crash.point);
        let is_own = |change: usize| calls.binary_search(&self.trace.owners[change]).is_ok();
        let lost = self.rules.lose(&at_risk, is_own);
        if self.trace.operations_of(&lost) == calls {
            self.adopt(crash, Crash { point: crash.point, lost })?;
        }
        Ok(())
    }
}
