//! Crash tests of other programs, after ALICE (Pillai and others, OSDI 2014).
//!
//! `record` turns one run into a `trace`. A `model` says what a crash may lose of it, `search` gives
//! the states that follow, and `explore` has each judged, `shrink`s those that fail and sorts them
//! by their `causes`. From `trace` to `causes` all is done in memory, and knows nothing of processes
//! or real files.

mod advice;
mod causes;
mod check;
mod children;
mod content;
mod explore;
mod folder;
mod model;
mod record;
mod report;
mod scratch;
mod search;
mod shrink;
mod state;
#[cfg(test)]
mod tests;
mod trace;
mod tree;

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use self::causes::Cause;
use self::check::Checker;
use self::children::Orphans;
use self::explore::{Explorer, Limits, Verdict};
pub(crate) use self::model::Model;
use self::model::Rules;
pub(crate) use self::record::Workload;
use self::record::{Recording, record};
pub(crate) use self::report::{Finding, Report, Step};
use self::scratch::Scratch;
use self::state::{Crash, State};
use self::trace::Trace;

/// The time for the first check, unless the user gives one.
const FIRST_TIME_LIMIT: Duration = Duration::from_secs(30);
/// The others get this many times what the first took, and no less than the least.
const TIME_FACTOR: u32 = 20;
const LEAST_TIME_LIMIT: Duration = Duration::from_secs(10);

pub(crate) struct CrashTest<'a> {
    pub(crate) workload: Workload<'a>,
    pub(crate) check: &'a OsStr,
    pub(crate) check_time_limit: Option<Duration>,
    pub(crate) model: Model,
    /// At least 1.
    pub(crate) max_states: u64,
    pub(crate) seed: u64,
    /// At least 1.
    pub(crate) jobs: usize,
    pub(crate) output: Option<&'a Path>,
}

#[derive(Clone, Copy)]
pub(crate) enum Progress {
    Recording { operations: u64 },
    Checking { states: u64, failed_states: u64 },
}

impl CrashTest<'_> {
    /// Setting `stop` ends it soon, with an error. It leaves no process or folder behind, and ends
    /// every child that this process gets meanwhile.
    pub(crate) fn run(
        &self,
        stop: &AtomicBool,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Report> {
        let orphans = Orphans::adopt().context("cannot keep track of child processes")?;
        let Recording { trace, unrecorded } = record(&self.workload, stop, &|operations| {
            progress(Progress::Recording { operations })
        })?;

        let untouched = State::after(&trace, &Crash::losing_nothing(trace.end()));
        let most_bytes = tree::Tree::of(&trace.initial).stored_bytes() + trace.data.len() as u64;
        let scratch = Scratch::fast(most_bytes.saturating_mul(2 * self.jobs as u64))?;
        let mut checker = Checker {
            command: self.check,
            time_limit: self.check_time_limit.unwrap_or(FIRST_TIME_LIMIT),
            scratch: &scratch,
            orphans: &orphans,
            stop,
            started: 0.into(),
        };
        let time = check_untouched(&checker, &untouched, &unrecorded)?;
        checker.time_limit =
            self.check_time_limit.unwrap_or(LEAST_TIME_LIMIT.max(time * TIME_FACTOR));

        let rules = Rules::new(&trace, self.model);
        let explorer = Explorer::new(&trace, &rules, &checker);
        let limits = Limits { max_states: self.max_states, jobs: self.jobs, seed: self.seed };
        let exploration = explorer.run(&limits, &|states, failed_states| {
            progress(Progress::Checking { states, failed_states })
        })?;
        let mut notes = Vec::from_iter(
            exploration.gave_up.then_some("the search ended early, since checks hung"),
        );

        let mut findings = Vec::new();
        for causes in exploration.findings {
            let mut all = Vec::new();
            for cause in causes {
                let state = State::after(&trace, &cause.crash);
                let mut finding = describe(&trace, &cause);
                finding.check_hung = explorer.known_verdict(&state) == Some(Verdict::Hung);
                if !finding.check_hung {
                    let again = checker.check(&state)?;
                    orphans.end();
                    let note =
                        "the check both failed and passed on one state, so it depends on more";
                    let is_fickle = again.verdict() == Verdict::Passed && !notes.contains(&note);
                    notes.extend(is_fickle.then_some(note));
                    finding.check_output = again.output;
                }
                finding.folder = self.output.map(|output| save(&state, output)).transpose()?;
                all.push(finding);
            }
            let similar = all.split_off(1);
            findings.extend(all.pop().map(|first| Finding { similar, ..first }));
        }
        Ok(Report {
            model: self.model,
            seed: self.seed,
            operations: trace.end() as u64,
            states: exploration.states,
            exhaustive: exploration.is_exhaustive,
            failed_states: exploration.failed_states,
            findings,
            unrecorded,
            notes,
        })
    }
}

/// Gives the time that the check takes.
fn check_untouched(checker: &Checker, state: &State, unrecorded: &[&str]) -> Result<Duration> {
    let checked = checker.check(state)?;
    checker.orphans.end();
    let failure = match checked.status {
        Some(status) if status.success() => return Ok(checked.time),
        Some(status) => format!("fails ({status})"),
        None => format!("takes longer than its --check-timeout of {:?}", checker.time_limit),
    };
    let notes = unrecorded.iter().map(|note| format!("note: {note}"));
    let lines =
        [format!("the check {failure} on the state that no crash has touched"), checked.output];
    bail!(
        "{}",
        Vec::from_iter(lines.into_iter().chain(notes).filter(|it| !it.is_empty())).join("\n")
    )
}

fn describe(trace: &Trace, cause: &Cause) -> Finding {
    let lost = trace.operations_of(&cause.crash.lost);
    Finding {
        after: Step::before(trace, cause.crash.point),
        lost: lost.into_iter().map(|index| Step::before(trace, index + 1)).collect(),
        advice: advice::advice(trace, &cause.crash),
        folder: None,
        states: cause.states,
        check_hung: false,
        check_output: String::new(),
        similar: Vec::new(),
    }
}

/// Under the first number that is free, so that nothing is overwritten.
fn save(state: &State, output: &Path) -> Result<PathBuf> {
    let write = || {
        fs::create_dir_all(output)?;
        let output = std::path::absolute(output)?;
        let mut places = (1u64..).map(|number| output.join(format!("state-{number}")));
        let is_free = |path: &Path| path.symlink_metadata().is_err();
        let place = places.find(|it| is_free(it) && is_free(&it.with_extension("printed")));
        let place = place.expect("the numbers do not end");
        folder::write_tree(&state.tree, &place)?;
        fs::write(place.with_extension("printed"), state.printed).map(|()| place)
    };
    write().with_context(|| format!("cannot save a state in {}", output.display()))
}
