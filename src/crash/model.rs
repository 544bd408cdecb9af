//! What a crash may do to a trace: which changes a sync saves, and which cannot last without which.

use std::ffi::OsStr;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::content::SECTOR;
use super::trace::{Change, ChangeId, Naming, Scope, Trace};
use super::tree::{Node, NodeId};

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Model {
    /// Any change that is not synced may be lost, each by itself
    Weak,
    /// What ext4 does by default: names and truncations last in order, and no size is ahead of its
    /// data
    Ext4,
    /// Nothing is lost: the program dies between two calls
    Kill,
}

const NEVER: usize = usize::MAX;

/// A model, worked out for one trace. A change needs only earlier ones, and is saved no sooner
/// than they are.
#[derive(Default)]
pub(super) struct Rules {
    /// For each change, the first point at which it cannot be lost.
    saved_at: Vec<usize>,
    /// For each change, a range of `needed`.
    needs: Vec<Range<usize>>,
    needed: Vec<ChangeId>,
}

impl Rules {
    pub(super) fn new(trace: &Trace, model: Model) -> Self {
        if model == Model::Kill {
            let saved_at = trace.owners.iter().map(|operation| operation + 1).collect();
            return Self { saved_at, needs: vec![0..0; trace.changes.len()], needed: Vec::new() };
        }
        let mut reader = Reader::new(trace, model);
        for (index, operation) in trace.operations.iter().enumerate() {
            operation.changes.clone().for_each(|change| reader.add(change));
            if let Some(node) = operation.node {
                reader.nodes[node].touched_at = index + 1;
            }
            if let Some(scope) = &operation.sync {
                reader.sync(scope, index + 1);
            }
        }
        reader.rules.forget_deleted_data(trace);
        reader.rules
    }

    fn needs(&self, change: ChangeId) -> &[ChangeId] {
        &self.needed[self.needs[change].clone()]
    }

    /// The changes that a crash at this point may lose, in order.
    pub(super) fn at_risk(&self, trace: &Trace, point: usize) -> Vec<ChangeId> {
        (0..trace.changes_by(point)).filter(|&change| self.saved_at[change] > point).collect()
    }

    /// For each point, how many changes are at risk.
    pub(super) fn risks(&self, trace: &Trace) -> Vec<usize> {
        let mut steps = vec![0isize; trace.end() + 2];
        for (&operation, &saved_at) in trace.owners.iter().zip(&self.saved_at) {
            steps[operation + 1] += 1;
            steps[saved_at.clamp(operation + 1, trace.end() + 1)] -= 1;
        }
        let add = |sum: &mut isize, step: &isize| {
            *sum += step;
            Some(*sum as usize)
        };
        steps[..=trace.end()].iter().scan(0, add).collect()
    }

    /// Loses the chosen ones of `at_risk`, and all that cannot last without them.
    pub(super) fn lose(
        &self,
        at_risk: &[ChangeId],
        mut is_chosen: impl FnMut(ChangeId) -> bool,
    ) -> Vec<ChangeId> {
        let mut lost = Vec::new();
        for &change in at_risk {
            if is_chosen(change)
                || self.needs(change).iter().any(|it| lost.binary_search(it).is_ok())
            {
                lost.push(change);
            }
        }
        lost
    }

    /// What is left of `lost` when the chosen ones last after all, with all that they need.
    pub(super) fn restore(
        &self,
        lost: &[ChangeId],
        is_chosen: impl Fn(ChangeId) -> bool,
    ) -> Vec<ChangeId> {
        let mut lasts: Vec<_> = lost.iter().map(|&change| is_chosen(change)).collect();
        for index in (0..lost.len()).rev() {
            if lasts[index] {
                let needed = self.needs(lost[index]).iter();
                needed.filter_map(|it| lost.binary_search(it).ok()).for_each(|it| lasts[it] = true);
            }
        }
        lost.iter().zip(lasts).filter(|(_, lasts)| !lasts).map(|(&change, _)| change).collect()
    }

    fn save(&mut self, changes: impl IntoIterator<Item = ChangeId>, point: usize) {
        let mut waiting: Vec<_> = changes.into_iter().collect();
        while let Some(change) = waiting.pop() {
            if self.saved_at[change] == NEVER {
                self.saved_at[change] = point;
                waiting.extend(self.needs(change));
            }
        }
    }

    /// No state shows the data of a file whose deletion is saved, so the search need not vary it.
    fn forget_deleted_data(&mut self, trace: &Trace) {
        let mut gone_at = vec![0; trace.latest.len()];
        for (change, &saved_at) in trace.changes.iter().zip(&self.saved_at) {
            if let Change::Names(namings) = change {
                for node in namings.iter().filter_map(|naming| naming.before) {
                    gone_at[node] = saved_at.max(gone_at[node]);
                }
            }
        }
        for &node in trace.latest.iter().filter_map(|it| it.names()).flat_map(|it| it.values()) {
            gone_at[node] = NEVER;
        }
        for (change, saved_at) in trace.changes.iter().zip(&mut self.saved_at) {
            if let Change::Write { file, .. } | Change::Grow { file, .. } = *change {
                *saved_at = gone_at[file].min(*saved_at);
            }
        }
    }
}

/// What the changes so far leave open for one file or folder.
#[derive(Default)]
struct Open {
    /// Its changes that no sync of its own has saved.
    unsynced: Vec<ChangeId>,
    /// Its writes and sizes since it was last renamed onto another file.
    unflushed: Vec<ChangeId>,
    /// The changes by which writes made it grow since its last truncation, each with the size before.
    growth: Vec<(u64, ChangeId)>,
    truncations: Vec<(u64, ChangeId)>,
    size: u64,
    last_access: Option<ChangeId>,
    /// Its last change of a name or truncation.
    last_journalled: Option<ChangeId>,
    /// The point at which its times last changed.
    touched_at: usize,
}

/// Goes through a trace once, in order.
struct Reader<'a> {
    trace: &'a Trace,
    is_ext4: bool,
    rules: Rules,
    nodes: Vec<Open>,
    last_of_name: FxHashMap<(NodeId, &'a OsStr), ChangeId>,
    last_of_sector: FxHashMap<(NodeId, u64), ChangeId>,
    /// ext4's journal is one chain of changes. This is its end.
    journal: Option<ChangeId>,
    /// The point of the journal's last commit, which saves all times.
    committed_at: usize,
    /// All before this change were saved by a sync of everything.
    all_saved: ChangeId,
}

impl<'a> Reader<'a> {
    fn new(trace: &'a Trace, model: Model) -> Self {
        let open =
            |node: &Node| Open { size: node.content().map_or(0, |it| it.size), ..Open::default() };
        Self {
            trace,
            is_ext4: model == Model::Ext4,
            rules: Rules::default(),
            nodes: trace.initial.iter().map(open).collect(),
            last_of_name: FxHashMap::default(),
            last_of_sector: FxHashMap::default(),
            journal: None,
            committed_at: 0,
            all_saved: 0,
        }
    }

    fn add(&mut self, id: ChangeId) {
        let (change, start) = (&self.trace.changes[id], self.rules.needed.len());
        if self.is_ext4 {
            self.order_as_ext4(id);
        }
        let needed = &mut self.rules.needed;
        match *change {
            Change::Names(ref namings) => {
                let last = |it: &'a Naming| self.last_of_name.insert((it.folder, &it.name), id);
                needed.extend(namings.iter().filter_map(last));
            }
            Change::Write { file, offset, .. } => {
                needed.extend(self.last_of_sector.insert((file, offset / SECTOR), id));
            }
            // A larger size covers a smaller one, so this order rules out no state.
            Change::Grow { file, size } => {
                needed.extend(self.nodes[file].growth.last().map(|&(_, last)| last));
                let before = std::mem::replace(&mut self.nodes[file].size, size);
                self.nodes[file].growth.push((before, id));
            }
            Change::Truncate { file, size } => {
                self.nodes[file].growth.clear();
                self.nodes[file].size = size;
            }
            Change::Access { node, .. } => needed.extend(self.nodes[node].last_access.replace(id)),
        }
        change.nodes().for_each(|node| self.nodes[node].unsynced.push(id));
        self.rules.needs.push(start..self.rules.needed.len());
        self.rules.saved_at.push(NEVER);
    }

    fn order_as_ext4(&mut self, id: ChangeId) {
        let needed = &mut self.rules.needed;
        match self.trace.changes[id] {
            Change::Names(ref namings) => {
                needed.extend(self.journal.replace(id));
                for naming in namings {
                    if let (Some(_), Some(moved)) = (naming.before, naming.after) {
                        needed.append(&mut self.nodes[moved].unflushed);
                    }
                    for node in [Some(naming.folder), naming.before, naming.after].iter().flatten()
                    {
                        self.nodes[*node].last_journalled = Some(id);
                    }
                }
            }
            // What is written where a truncation has cut goes to new blocks.
            Change::Write { file, offset, ref data } => {
                let (open, end) = (&mut self.nodes[file], offset + data.len() as u64);
                needed.extend(open.truncations.iter().rfind(|it| it.0 < end).map(|it| it.1));
                open.unflushed.push(id);
            }
            // A size enters the journal when its data is written, which may be much later.
            Change::Grow { file, size } => {
                needed.extend(self.journal);
                needed.extend(self.last_of_sector.get(&(file, (size - 1) / SECTOR)));
                self.nodes[file].unflushed.push(id);
            }
            Change::Truncate { file, size } => {
                let open = &mut self.nodes[file];
                needed.extend(self.journal.replace(id));
                needed.extend(open.growth.iter().rfind(|it| it.0 < size).map(|it| it.1));
                open.truncations.push((size, id));
                open.last_journalled = Some(id);
            }
            Change::Access { .. } => needed.extend(self.journal.replace(id)),
        }
    }

    fn sync(&mut self, scope: &Scope, point: usize) {
        let &Scope::Node { node, ref bytes, is_data_only } = scope else {
            let end = self.rules.saved_at.len();
            self.rules.save(std::mem::replace(&mut self.all_saved, end)..end, point);
            self.committed_at = point;
            return;
        };
        let open = &mut self.nodes[node];
        let is_unsaved = |change: ChangeId| self.rules.saved_at[change] == NEVER;
        let commits = open.last_journalled.is_some_and(is_unsaved)
            || open.growth.last().is_some_and(|it| is_unsaved(it.1))
            || (!is_data_only && open.touched_at > self.committed_at);
        let is_covered = |change: &mut ChangeId| match self.trace.changes[*change] {
            Change::Write { offset, .. } => bytes.contains(&offset),
            Change::Access { .. } => !is_data_only,
            _ => true,
        };
        self.rules.save(open.unsynced.extract_if(.., is_covered), point);
        if self.is_ext4 && commits {
            self.rules.save(self.journal, point);
            self.committed_at = point;
        }
    }
}
