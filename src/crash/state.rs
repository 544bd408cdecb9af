//! What a crash leaves behind.

use std::borrow::Cow;

use super::trace::{ChangeId, Trace};
use super::tree::{Body, NodeId, Tree};
use crate::base::seeded::mix;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Crash {
    /// How many operations were done.
    pub(super) point: usize,
    /// In order.
    pub(super) lost: Vec<ChangeId>,
}

impl Crash {
    pub(super) fn losing_nothing(point: usize) -> Self {
        Self { point, lost: Vec::new() }
    }
}

/// All that a check can see.
pub(super) struct State<'a> {
    pub(super) tree: Tree<'a>,
    pub(super) printed: &'a [u8],
}

impl<'a> State<'a> {
    pub(super) fn after(trace: &'a Trace, crash: &Crash) -> Self {
        let end = trace.changes_by(crash.point);
        let node = |id: NodeId| {
            let history = &trace.histories[id];
            let is_lost = |change: &ChangeId| crash.lost.binary_search(change).is_ok();
            if history.last().is_none_or(|&last| last < end) && !history.iter().any(is_lost) {
                return Cow::Borrowed(&trace.latest[id]);
            }
            let mut node = trace.initial[id].clone();
            for &change in history.iter().take_while(|&&it| it < end).filter(|it| !is_lost(it)) {
                trace.changes[change].apply(id, &mut node, &trace.data);
            }
            // Data whose size was lost cannot be seen.
            if let Body::File(content) = &mut node.body {
                content.truncate(content.size);
            }
            Cow::Owned(node)
        };
        Self { tree: Tree::walk(node), printed: trace.printed_by(crash.point) }
    }

    /// Tells the states of one trace apart.
    pub(super) fn fingerprint(&self) -> u64 {
        mix(self.tree.fingerprint() ^ self.printed.len() as u64)
    }
}
