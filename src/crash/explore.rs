//! Checks the states of a search side by side, and finds the causes of those that fail.
//!
//! States go in batches of a fixed size, so the result does not depend on the number of jobs.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::causes::{Cause, Causes};
use super::model::Rules;
use super::search::Search;
use super::shrink::Shrinker;
use super::state::{Crash, State};
use super::trace::Trace;

const BATCH: u64 = 256;
/// Each check that hangs takes its whole time limit, so no check starts after this many have.
const MOST_HUNG: u64 = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Passed,
    Failed,
    Hung,
}

pub(super) trait Judge: Sync {
    fn judge(&self, state: &State) -> Result<Verdict>;

    /// Called whenever no state is being judged.
    fn tidy(&self) {}
}

pub(super) struct Limits {
    pub(super) max_states: u64,
    pub(super) jobs: usize,
    pub(super) seed: u64,
}

pub(super) struct Exploration {
    pub(super) states: u64,
    pub(super) failed_states: u64,
    pub(super) is_exhaustive: bool,
    /// It was cut short because checks hung.
    pub(super) gave_up: bool,
    pub(super) findings: Vec<Vec<Cause>>,
}

pub(super) struct Explorer<'a, J> {
    trace: &'a Trace,
    rules: &'a Rules,
    judge: &'a J,
    /// By fingerprint: all that is kept of a state.
    verdicts: Mutex<FxHashMap<u64, Verdict>>,
    states: AtomicU64,
    failed_states: AtomicU64,
    hung: AtomicU64,
}

impl<'a, J: Judge> Explorer<'a, J> {
    /// The state that no crash has touched is known to pass.
    pub(super) fn new(trace: &'a Trace, rules: &'a Rules, judge: &'a J) -> Self {
        let untouched = State::after(trace, &Crash::losing_nothing(trace.end())).fingerprint();
        let verdicts = Mutex::new(FxHashMap::from_iter([(untouched, Verdict::Passed)]));
        Self {
            trace,
            rules,
            judge,
            verdicts,
            states: 0.into(),
            failed_states: 0.into(),
            hung: 0.into(),
        }
    }

    /// `progress` is told how many states were checked, and how many of them failed.
    pub(super) fn run(
        &self,
        limits: &Limits,
        progress: &(dyn Fn(u64, u64) + Sync),
    ) -> Result<Exploration> {
        let mut search = Search::new(self.trace, self.rules, limits.seed);
        let mut causes = Causes::new(self.trace);
        loop {
            let before = self.states.load(Relaxed);
            let size = BATCH.min(limits.max_states - before);
            let batch = search.by_ref().take(size as usize);
            let failures = self.check_batch(batch, limits.jobs.min(size as usize), progress)?;
            self.judge.tidy();
            self.find_causes(failures, &mut causes)?;
            if self.states.load(Relaxed) < before + BATCH || self.has_given_up() {
                break;
            }
        }
        let is_exhaustive = search.next().is_none() && search.is_complete();
        Ok(Exploration {
            states: self.states.load(Relaxed),
            failed_states: self.failed_states.load(Relaxed),
            is_exhaustive,
            gave_up: self.has_given_up() && !is_exhaustive,
            findings: causes.into_findings(),
        })
    }

    fn has_given_up(&self) -> bool {
        self.hung.load(Relaxed) >= MOST_HUNG
    }

    pub(super) fn known_verdict(&self, state: &State) -> Option<Verdict> {
        let fingerprint = state.fingerprint();
        self.verdicts.lock().get(&fingerprint).copied()
    }

    fn fails(&self, state: &State) -> Result<bool> {
        if let Some(verdict) = self.known_verdict(state) {
            return Ok(verdict != Verdict::Passed);
        }
        let verdict = self.judge.judge(state)?;
        self.hung.fetch_add(u64::from(verdict == Verdict::Hung), Relaxed);
        self.verdicts.lock().insert(state.fingerprint(), verdict);
        Ok(verdict != Verdict::Passed)
    }

    /// Gives the crashes that fail, in the order of the batch.
    fn check_batch(
        &self,
        batch: impl Iterator<Item = (Crash, State<'a>)> + Send,
        jobs: usize,
        progress: &(dyn Fn(u64, u64) + Sync),
    ) -> Result<Vec<Crash>> {
        let (batch, failures) = (Mutex::new(batch.enumerate().fuse()), Mutex::new(Vec::new()));
        let next = || if self.has_given_up() { None } else { batch.lock().next() };
        let work = || -> Result<()> {
            while let Some((index, (crash, state))) = next() {
                if self.fails(&state)? {
                    self.failed_states.fetch_add(1, Relaxed);
                    failures.lock().push((index, crash));
                }
                if jobs == 1 {
                    self.judge.tidy();
                }
                progress(self.states.fetch_add(1, Relaxed) + 1, self.failed_states.load(Relaxed));
            }
            Ok(())
        };
        thread::scope(|scope| {
            let workers: Result<Vec<_>, _> =
                (0..jobs).map(|_| thread::Builder::new().spawn_scoped(scope, work)).collect();
            let mut workers = workers.context("cannot start so many --jobs")?.into_iter();
            workers.try_for_each(|it| it.join().unwrap_or_else(|it| std::panic::resume_unwind(it)))
        })?;
        let mut failures = failures.into_inner();
        failures.sort_by_key(|&(index, _)| index);
        Ok(failures.into_iter().map(|(_, crash)| crash).collect())
    }

    fn find_causes(&self, failures: Vec<Crash>, causes: &mut Causes) -> Result<()> {
        let mut failures: Vec<_> = failures.into_iter().map(|it| self.plainest(it)).collect();
        failures.sort_by_cached_key(|crash| self.trace.operations_of(&crash.lost).len());
        let fails = |crash: &Crash| {
            let state = State::after(self.trace, crash);
            let is_out_of_reach = self.has_given_up() && self.known_verdict(&state).is_none();
            let fails = !is_out_of_reach && self.fails(&state)?;
            self.judge.tidy();
            Ok(fails)
        };
        let mut shrinker = Shrinker { trace: self.trace, rules: self.rules, fails };
        for crash in failures {
            if !causes.explain(&crash) {
                causes.add(&crash, shrinker.shrink(crash.clone())?);
            }
        }
        Ok(())
    }

    /// A crash that loses nothing, if one leaves the same state: no sync would mend that.
    fn plainest(&self, crash: Crash) -> Crash {
        let Some(&first) = crash.lost.first() else { return crash };
        let fingerprint = |crash: &Crash| State::after(self.trace, crash).fingerprint();
        let own = fingerprint(&crash);
        let plain = [self.trace.owners[first], crash.point].map(Crash::losing_nothing);
        plain.into_iter().find(|plain| fingerprint(plain) == own).unwrap_or(crash)
    }
}
