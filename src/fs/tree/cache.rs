//! The nodes in memory, and how to take back a transaction's changes to them.
//!
//! A clean node equals what the device holds, and may be dropped at any time. A dirty node stays
//! until a commit has written it.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::node::{Link, Node};
use crate::code::block::Block;
use crate::device::{Device, PendingWrites};
use crate::fs::error::{Error, Result};
use crate::fs::mirror::{self, Address, Copies, Found};
use crate::fs::room;
use crate::fs::write_buffer::WriteBuffer;

/// 48 MiB. Tests use so few that their small trees meet eviction too.
const MAX_CLEAN_NODES: usize = if cfg!(test) { 24 } else { 12_288 };
/// 32 MiB.
const MAX_DIRTY_NODES: usize = 8192;
// It refuses nothing that the device assures.
const _: () = assert!(!room::is_assured(MAX_DIRTY_NODES as u64, 0, 0));

struct Cached {
    node: Arc<Node>,
    last_use: u64,
}

#[derive(Default)]
pub(in crate::fs) struct Cache {
    nodes: FxHashMap<Address, Cached>,
    dirty: FxHashSet<Address>,
    /// The nodes that the open transaction has touched, and what they were if they were dirty.
    undo: Vec<(Address, Option<Arc<Node>>)>,
    clock: u64,
    /// Its blocks wait like the dirty nodes, and share a commit's room with them.
    pub(in crate::fs) buffer: WriteBuffer,
}

/// Reads the node that `link` leads to. Gives `None` if both copies are lost.
pub(in crate::fs) fn read_node(
    device: &Device,
    link: &Link,
    copies: Copies,
) -> Result<Option<Found<Node>>> {
    let parse = |bytes| Node::parse(bytes, device.blocks()).filter(|node| link.leads_to(node));
    mirror::read(device, link.address, copies, parse)
}

impl Cache {
    pub(in crate::fs) fn get(&mut self, device: &Device, link: &Link) -> Result<Arc<Node>> {
        let lost = || Error::LostNode { block: link.address.first() };
        self.clock += 1;
        if let Some(cached) = self.nodes.get_mut(&link.address) {
            cached.last_use = self.clock;
            return link.leads_to(&cached.node).then(|| cached.node.clone()).ok_or_else(lost);
        }
        let found = read_node(device, link, Copies::FirstGood)?.ok_or_else(lost)?;
        let node = Arc::new(found.value);
        self.evict();
        self.insert(node.clone());
        if found.is_degraded && !device.is_read_only() && self.fits_commit(device, 2, 0) {
            log::warn!("metadata block {} is damaged; rewriting it", link.address.first().0);
            self.dirty.insert(link.address);
        }
        Ok(node)
    }

    fn insert(&mut self, node: Arc<Node>) {
        self.nodes.insert(node.address(), Cached { node, last_use: self.clock });
    }

    /// Drops the older quarter of the clean nodes at once, which spares keeping them in order.
    fn evict(&mut self) {
        if self.nodes.len() - self.dirty.len() < MAX_CLEAN_NODES {
            return;
        }
        let clean = self.nodes.iter().filter(|(address, _)| !self.dirty.contains(address));
        let mut uses: Vec<u64> = clean.map(|(_, cached)| cached.last_use).collect();
        let surplus = uses.len() - MAX_CLEAN_NODES * 3 / 4;
        self.drop_clean_until(*uses.select_nth_unstable(surplus).1);
    }

    fn drop_clean_until(&mut self, last_use: u64) {
        self.nodes.retain(|address, node| node.last_use > last_use || self.dirty.contains(address));
    }

    pub(in crate::fs) fn drop_clean(&mut self) {
        self.drop_clean_until(u64::MAX);
    }

    fn remember(&mut self, address: Address) {
        if self.undo.iter().all(|(touched, _)| *touched != address) {
            let before = self.dirty.contains(&address).then(|| self.nodes[&address].node.clone());
            self.undo.push((address, before));
        }
    }

    /// The newest version of `node`, to be changed.
    pub(in crate::fs) fn edit(&mut self, node: Arc<Node>) -> &mut Node {
        let address = node.address();
        self.remember(address);
        self.dirty.insert(address);
        let cached = self.nodes.entry(address).or_insert(Cached { node, last_use: self.clock });
        Arc::make_mut(&mut cached.node)
    }

    pub(in crate::fs) fn put(&mut self, node: Node) {
        self.remember(node.address());
        self.dirty.insert(node.address());
        self.insert(Arc::new(node));
    }

    pub(super) fn remove(&mut self, address: Address) {
        self.remember(address);
        self.dirty.remove(&address);
        self.nodes.remove(&address);
    }

    pub(in crate::fs) fn keep_changes(&mut self) {
        self.undo.clear();
    }

    pub(in crate::fs) fn undo_changes(&mut self) {
        while let Some((address, before)) = self.undo.pop() {
            if let Some(node) = before {
                self.dirty.insert(address);
                self.insert(node);
            } else {
                self.dirty.remove(&address);
                self.nodes.remove(&address);
            }
        }
    }

    /// Whether one commit can take the dirty nodes, the superblock, the buffer, and this much more.
    pub(in crate::fs) fn fits_commit(&self, device: &Device, blocks: u64, runs: u64) -> bool {
        let (data_blocks, data_runs) = self.buffer.demand();
        let metadata_blocks = room::metadata_blocks(self.dirty_nodes() as u64) + blocks;
        self.dirty_nodes() <= MAX_DIRTY_NODES
            && device.reserve(PendingWrites {
                metadata_blocks,
                data_blocks,
                runs: runs + data_runs,
            })
    }

    pub(in crate::fs) fn dirty_nodes(&self) -> usize {
        self.dirty.len()
    }

    /// The dirty nodes, in the order of their addresses.
    pub(in crate::fs) fn dirty_blocks(&self) -> Vec<(Address, &Block)> {
        let with_bytes = |address: &Address| (*address, self.nodes[address].node.bytes());
        let mut blocks: Vec<_> = self.dirty.iter().map(with_bytes).collect();
        blocks.sort_unstable_by_key(|&(address, _)| address);
        blocks
    }

    /// To be called when the device has all the dirty nodes.
    pub(in crate::fs) fn mark_clean(&mut self) {
        self.dirty = FxHashSet::default();
        self.evict();
    }
}
