//! Sorts failing crashes by their cause.

use rustc_hash::FxHashMap;

use super::search::pattern;
use super::state::Crash;
use super::trace::{Call, Change, Trace};

/// From this many causes on, a crash is shrunk only if no cause of its kind is known.
const MOST_CAUSES: usize = 24;
/// With more findings than this, those of one kind are put together.
const FEW_FINDINGS: usize = 3;

/// What mends it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Kind {
    UnsafeStep,
    FileNotSynced,
    FolderNotSynced,
}

/// A call of the program, as far as a trace can tell one from another.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Site {
    kind: Kind,
    call: Call,
    path: String,
}

pub(super) struct Cause {
    kind: Kind,
    /// Shrunk.
    pub(super) crash: Crash,
    pub(super) states: u64,
}

pub(super) struct Causes<'a> {
    trace: &'a Trace,
    /// The last name of each node that got one: temporary names differ from round to round.
    last_names: FxHashMap<usize, &'a str>,
    causes: Vec<Cause>,
    by_site: FxHashMap<Site, usize>,
}

impl<'a> Causes<'a> {
    pub(super) fn new(trace: &'a Trace) -> Self {
        let named =
            trace.operations.iter().filter(|it| matches!(it.call, Call::Rename | Call::Link));
        let last_names =
            named.filter_map(|it| Some((it.node?, &**it.to.as_ref().unwrap_or(&it.path))));
        Self {
            trace,
            last_names: last_names.collect(),
            causes: Vec::new(),
            by_site: FxHashMap::default(),
        }
    }

    fn site(&self, kind: Kind, operation: usize) -> Site {
        let Some(operation) = self.trace.operations.get(operation) else {
            return Site { kind, call: Call::Start, path: String::new() };
        };
        let last_name = operation.node.and_then(|node| self.last_names.get(&node));
        // One sync of a file saves all that was done to it.
        let call = if kind == Kind::FileNotSynced { Call::Write } else { operation.call };
        Site { kind, call, path: pattern(last_name.copied().unwrap_or(&operation.path)) }
    }

    /// The calls that it loses, or else the one that it follows.
    fn suspects(&self, crash: &Crash) -> Vec<Site> {
        if crash.lost.is_empty() {
            return vec![self.site(Kind::UnsafeStep, crash.point.wrapping_sub(1))];
        }
        let site = |operation: usize| match self.trace.changes
            [self.trace.operations[operation].changes.start]
        {
            Change::Names(_) => self.site(Kind::FolderNotSynced, operation),
            _ => self.site(Kind::FileNotSynced, operation),
        };
        self.trace.operations_of(&crash.lost).into_iter().map(site).collect()
    }

    /// Counts the crash for a known cause, if one explains it.
    pub(super) fn explain(&mut self, crash: &Crash) -> bool {
        let suspects = self.suspects(crash);
        let of_its_kind = || {
            let is_alike = |cause: &Cause| suspects.iter().any(|site| site.kind == cause.kind);
            self.causes.iter().position(is_alike).filter(|_| self.causes.len() >= MOST_CAUSES)
        };
        let known = suspects.iter().find_map(|site| self.by_site.get(site).copied());
        known.or_else(of_its_kind).map(|index| self.causes[index].states += 1).is_some()
    }

    /// Counts a crash that was `shrunk` from `original`.
    pub(super) fn add(&mut self, original: &Crash, shrunk: Crash) {
        let site = self.suspects(&shrunk).swap_remove(0);
        let (kind, next) = (site.kind, self.causes.len());
        let index = *self.by_site.entry(site).or_insert(next);
        // The steps that follow an unsafe one fail for the same cause, until all is well again.
        if original.lost.is_empty() {
            let site = self.suspects(original).swap_remove(0);
            self.by_site.entry(site).or_insert(index);
        }
        match self.causes.get_mut(index) {
            Some(cause) => cause.states += 1,
            None => self.causes.push(Cause { kind, crash: shrunk, states: 1 }),
        }
    }

    /// One list for each finding: its cause, and then the similar ones.
    pub(super) fn into_findings(mut self) -> Vec<Vec<Cause>> {
        self.causes.sort_by_key(|cause| (cause.kind, cause.crash.point));
        let mut count = self.causes.len();
        let mut kinds: Vec<_> = self.causes.chunk_by(|one, other| one.kind == other.kind).collect();
        kinds.sort_by_key(|causes| std::cmp::Reverse(causes.len()));
        let mut joined = Vec::new();
        for causes in kinds {
            if count > FEW_FINDINGS {
                count -= causes.len() - 1;
                joined.push(causes[0].kind);
            }
        }
        let mut findings: Vec<Vec<Cause>> = Vec::new();
        for cause in self.causes {
            match findings.last_mut() {
                Some(last) if last[0].kind == cause.kind && joined.contains(&cause.kind) => {
                    last.push(cause);
                }
                _ => findings.push(vec![cause]),
            }
        }
        findings
    }
}
