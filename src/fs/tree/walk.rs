//! Passes over the whole tree as the device holds it, around the cache and past any damage.

use super::cache::read_node;
use super::node::{Link, Node};
use crate::device::{Content, Device};
use crate::fs::error::Result;
use crate::fs::mirror::{self, Copies, Found};
use crate::fs::numbers::{BlockNumber, each};
use crate::fs::runs::RunSet;

pub(in crate::fs) struct Visit<'a> {
    pub(in crate::fs) link: &'a Link,
    /// `None` if both copies are lost.
    pub(in crate::fs) found: Option<&'a Found<Node>>,
}

impl Visit<'_> {
    pub(in crate::fs) fn leaf(&self) -> Option<&Node> {
        self.found.map(|found| &found.value).filter(|node| node.level() == 0)
    }
}

/// Visits every node that can be reached, parents first and in the order of keys.
pub(in crate::fs) fn walk(
    device: &Device,
    copies: Copies,
    mut visit: impl FnMut(Visit<'_>) -> Result<()>,
) -> Result<()> {
    let mut pending = vec![Link::ROOT];
    while let Some(link) = pending.pop() {
        let found = read_node(device, &link, copies)?;
        visit(Visit { link: &link, found: found.as_ref() })?;
        if let Some(Found { value: node, .. }) = found.filter(|found| found.value.level() > 0) {
            pending.extend((0..node.len()).rev().map(|index| node.child(index)));
        }
    }
    Ok(())
}

/// Visits once each leaf outside `reached`: those whose parents are lost. The device knows which
/// blocks are metadata, so no file's contents can pose as a leaf.
pub(in crate::fs) fn stray_leaves(
    device: &Device,
    reached: &RunSet,
    mut visit: impl FnMut(&Node) -> Result<()>,
) -> Result<()> {
    let mut seen = reached.clone();
    for block in RunSet::holding(device, Content::Metadata).iter().flat_map(each) {
        if !seen.overlaps(block.span(1))
            && let Some(bytes) = mirror::read_copy(device, block)?
            && let Some(leaf) = Node::parse(bytes, device.blocks())
            && leaf.level() == 0
            && leaf.address().0.contains(&block)
            && !leaf.address().runs().into_iter().any(|run| seen.overlaps(run))
        {
            seen.extend(leaf.address().runs());
            visit(&leaf)?;
        }
    }
    Ok(())
}
