//! The distinct states that a model allows, the likeliest to fail first.
//!
//! Several strategies take turns, so that a limit on the states starves none of them. Two of them
//! together reach every state: if both come to their end, the search was exhaustive.

use std::collections::VecDeque;
use std::iter;

use rustc_hash::{FxHashMap, FxHashSet};

use super::model::Rules;
use super::state::{Crash, State};
use super::trace::{Call, Change, ChangeId, Trace};
use crate::base::seeded::{Generator, golden_walk};

/// How many calls are lost in turn at one point, before the next point has its turn.
const CALLS_AT_A_TIME: usize = 8;
/// Random crashes are given up when so many in a row led to known states.
const RANDOM_PATIENCE: u64 = 500;
/// The whole search is given up after so many known states, and this many more for each new one.
const PATIENCE: (u64, u64) = (100_000, 50);

struct Strategy<'a> {
    crashes: Box<dyn Iterator<Item = Crash> + Send + 'a>,
    /// An exhaustive search has to run it to its end.
    is_needed: bool,
    patience: u64,
    known_in_a_row: u64,
}

pub(super) struct Search<'a> {
    trace: &'a Trace,
    strategies: VecDeque<Strategy<'a>>,
    seen: FxHashSet<u64>,
    known: u64,
}

impl<'a> Search<'a> {
    /// The first state is the one that no crash has touched.
    pub(super) fn new(trace: &'a Trace, rules: &'a Rules, seed: u64) -> Self {
        let space = Space { trace, rules };
        let risks = rules.risks(trace);
        let points = varied_first(trace);
        let (peaks, others): (Vec<_>, Vec<_>) =
            points.iter().filter(|&&it| risks[it] > 0).partition(|&&it| space.is_peak(it));
        let mut smallest_first = peaks.clone();
        smallest_first.sort_by_key(|&point| risks[point]);
        let risky = [peaks.clone(), others].concat();

        let mut search =
            Self { trace, strategies: [].into(), seen: [].into_iter().collect(), known: 0 };
        search.add(true, u64::MAX, points.into_iter().map(Crash::losing_nothing));
        search.add(
            false,
            u64::MAX,
            risky.clone().into_iter().flat_map(move |it| space.wholesale(it)),
        );
        search.add(false, u64::MAX, space.single_calls(peaks.clone()));
        search.add(
            false,
            u64::MAX,
            risky.clone().into_iter().flat_map(move |it| space.overtaking(it)),
        );
        search.add(false, u64::MAX, risky.clone().into_iter().flat_map(move |it| space.torn(it)));
        search.add(
            true,
            u64::MAX,
            smallest_first.into_iter().flat_map(move |it| space.subsets(it)),
        );
        search.add(false, RANDOM_PATIENCE, space.random([peaks, risky], Generator::new(seed)));
        search
    }

    fn add(
        &mut self,
        is_needed: bool,
        patience: u64,
        crashes: impl Iterator<Item = Crash> + Send + 'a,
    ) {
        let crashes = Box::new(crashes);
        self.strategies.push_back(Strategy { crashes, is_needed, patience, known_in_a_row: 0 });
    }

    /// Whether every state has been given.
    pub(super) fn is_complete(&self) -> bool {
        !self.strategies.iter().any(|strategy| strategy.is_needed)
    }
}

impl<'a> Iterator for Search<'a> {
    type Item = (Crash, State<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        while !self.is_complete() && self.known < PATIENCE.0 + PATIENCE.1 * self.seen.len() as u64 {
            let mut strategy = self.strategies.pop_front()?;
            let Some(crash) = strategy.crashes.next() else { continue };
            let state = State::after(self.trace, &crash);
            let is_new = self.seen.insert(state.fingerprint());
            strategy.known_in_a_row = if is_new { 0 } else { strategy.known_in_a_row + 1 };
            if strategy.known_in_a_row < strategy.patience {
                self.strategies.push_back(strategy);
            }
            if is_new {
                return Some((crash, state));
            }
            self.known += 1;
        }
        None
    }
}

/// A path without its counters and hashes, so that the rounds of a loop look alike.
pub(super) fn pattern(path: &str) -> String {
    let is_counter = |word: &str| word.contains(|it: char| it.is_ascii_digit());
    let words = path.split_inclusive(|it: char| !it.is_ascii_alphanumeric());
    let general = |word: &str| match word.trim_start_matches(|it: char| it.is_ascii_alphanumeric())
    {
        rest if is_counter(word) => format!("#{rest}"),
        _ => word.to_owned(),
    };
    words.map(general).collect()
}

/// All points, the end first. Those between the same two kinds of call are alike, and each such
/// group gives one before any gives two, spread over the run.
fn varied_first(trace: &Trace) -> Vec<usize> {
    let shape = |index: usize| trace.operations.get(index).map(|it| (it.call, pattern(&it.path)));
    let mut groups: FxHashMap<_, Vec<usize>> = FxHashMap::default();
    for point in (0..=trace.end()).rev() {
        groups.entry((shape(point.wrapping_sub(1)), shape(point))).or_default().push(point);
    }
    let mut ranked = Vec::new();
    for group in groups.values() {
        let walk = golden_walk(group.len() as u64);
        ranked.extend((0..group.len() as u64).map(|rank| (rank, group[walk(rank) as usize])));
    }
    let spread = golden_walk(trace.end() as u64 + 1);
    ranked.sort_by_key(|&(rank, point)| (rank, spread((trace.end() - point) as u64)));
    ranked.into_iter().map(|(_, point)| point).collect()
}

#[derive(Clone, Copy)]
struct Space<'a> {
    trace: &'a Trace,
    rules: &'a Rules,
}

impl<'a> Space<'a> {
    /// The states of any other point are among those of the next, with the call between them lost.
    fn is_peak(self, point: usize) -> bool {
        self.trace
            .operations
            .get(point)
            .is_none_or(|it| it.sync.is_some() || it.call == Call::Print)
    }

    fn is_write(self, change: ChangeId) -> bool {
        matches!(self.trace.changes[change], Change::Write { .. })
    }

    /// All data is lost, with its sizes or without; all names; everything.
    fn wholesale(self, point: usize) -> [Crash; 4] {
        let at_risk = self.rules.at_risk(self.trace, point);
        let kinds: [fn(&Change) -> bool; 4] = [
            |it| matches!(it, Change::Write { .. } | Change::Grow { .. }),
            |it| matches!(it, Change::Names(_)),
            |it| matches!(it, Change::Write { .. }),
            |_| true,
        ];
        let lose = |is_lost: fn(&Change) -> bool| {
            self.rules.lose(&at_risk, |change| is_lost(&self.trace.changes[change]))
        };
        kinds.map(|kind| Crash { point, lost: lose(kind) })
    }

    /// One call is lost; only its data is; all but that call is.
    fn single_calls(self, points: Vec<usize>) -> impl Iterator<Item = Crash> + Send + 'a {
        let mut turns: VecDeque<_> = points.into_iter().map(|point| (point, 0)).collect();
        let next_turn = move || {
            let (point, first) = turns.pop_front()?;
            let at_risk = self.rules.at_risk(self.trace, point);
            let calls = self.trace.operations_of(&at_risk);
            let end = calls.len().min(first + CALLS_AT_A_TIME);
            turns.extend((end < calls.len()).then_some((point, end)));
            let walk = golden_walk(calls.len() as u64);
            Some((first..end).flat_map(move |step| {
                let call = calls[calls.len() - 1 - walk(step as u64) as usize];
                let is_own = |change| self.trace.owners[change] == call;
                let losses = [
                    self.rules.lose(&at_risk, is_own),
                    self.rules.lose(&at_risk, |change| is_own(change) && self.is_write(change)),
                    self.rules.restore(&at_risk, is_own),
                ];
                losses.map(|lost| Crash { point, lost })
            }))
        };
        iter::from_fn(next_turn).flatten()
    }

    /// The last call overtakes all earlier ones, or the one before it. Later calls may hide that.
    fn overtaking(self, point: usize) -> Vec<Crash> {
        let at_risk = self.rules.at_risk(self.trace, point);
        let [.., earlier, last] = self.trace.operations_of(&at_risk)[..] else { return Vec::new() };
        let losses = [
            self.rules.restore(&at_risk, |change| self.trace.owners[change] == last),
            self.rules.lose(&at_risk, |change| self.trace.owners[change] == earlier),
        ];
        losses.map(|lost| Crash { point, lost }).into()
    }

    /// The last call stops at a sector, or lacks that sector alone.
    fn torn(self, point: usize) -> Vec<Crash> {
        let own: Vec<_> = self.trace.operations[point - 1].changes.clone().collect();
        let mut sectors: Vec<_> = own.into_iter().filter(|&it| self.is_write(it)).collect();
        if sectors.len() < 2 {
            return Vec::new();
        }
        sectors = [sectors.len() / 2, 0, sectors.len() - 1, 1].map(|index| sectors[index]).into();
        let at_risk = self.rules.at_risk(self.trace, point);
        let losses = sectors.into_iter().flat_map(|sector| {
            [
                self.rules.lose(&at_risk, |it| it >= sector),
                self.rules.lose(&at_risk, |it| it == sector),
            ]
        });
        losses.map(|lost| Crash { point, lost }).collect()
    }

    /// Every set that can be lost. They are counted through like binary numbers: the last change
    /// that lasts is lost, and those after it last again if they can.
    fn subsets(self, point: usize) -> impl Iterator<Item = Crash> + Send + 'a {
        let at_risk = self.rules.at_risk(self.trace, point);
        iter::successors(Some(Crash::losing_nothing(point)), move |Crash { lost, .. }| {
            let is_lost = |change: ChangeId| lost.binary_search(&change).is_ok();
            let &last = at_risk.iter().rfind(|&&change| !is_lost(change))?;
            let lost = self.rules.lose(&at_risk, |it| it == last || (it < last && is_lost(it)));
            Some(Crash { point, lost })
        })
    }

    /// Whole calls or single changes are lost, a few or many, among all or only the latest.
    fn random(
        self,
        points: [Vec<usize>; 2],
        mut generator: Generator,
    ) -> impl Iterator<Item = Crash> + Send + 'a {
        iter::from_fn(move || {
            let mut below = |bound: usize| generator.below(bound as u64) as usize;
            let points = &points[below(2)];
            let &point = points.get(below(points.len()))?;
            let at_risk = self.rules.at_risk(self.trace, point);
            let at_risk = &at_risk[below(2) * below(at_risk.len())..];
            let by_call = below(2) == 0;
            let units =
                if by_call { self.trace.operations_of(at_risk).len() } else { at_risk.len() };
            let one_in = [2, 4, units.div_ceil(3), units][below(4)];
            let (mut unit, mut is_lost) = (None, false);
            let lost = self.rules.lose(at_risk, |change| {
                let own = Some(if by_call { self.trace.owners[change] } else { change });
                if own != unit {
                    (unit, is_lost) = (own, below(one_in) == 0);
                }
                is_lost
            });
            Some(Crash { point, lost })
        })
    }
}
