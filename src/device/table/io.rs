//! Loads a table from its root, and stores its dirty nodes in new places.

use super::{CHILDREN, Copies, Node, NodeId, Table, copies_in};
use crate::code::block::{BLOCK_BYTES, Block, Verify};
use crate::device::allocator::Allocator;
use crate::device::entry::{Entry, Kind, Mirror};
use crate::device::error::Result;
use crate::device::store::{Reading, Store};
use crate::medium::PhysicalBlock;

/// Nodes are stored this many at a time, which bounds the copy that is made of them.
const SAVED_TOGETHER: usize = 256;

/// Copies that could be corrected do not count.
#[derive(Clone, Copy, Default)]
pub(in crate::device) struct Damage {
    pub(in crate::device) has_lost_node: bool,
    pub(in crate::device) has_bad_copy: bool,
}

impl Table {
    /// Claims the nodes' blocks, and tells what was damaged. A node with a bad copy is left stale.
    pub(in crate::device) fn load(
        &mut self,
        root: Copies,
        store: &Store,
        allocator: &Allocator,
    ) -> Result<Damage> {
        self.root = root;
        self.load_node(self.root_id(), store, allocator)
    }

    fn load_node(&mut self, id: NodeId, store: &Store, allocator: &Allocator) -> Result<Damage> {
        let copies = self.copies_of(id);
        if copies.iter().all(|copy| copy.place().is_none()) {
            return Ok(Damage::default());
        }
        // A block is claimed only once, so no image can make this loop or read one twice.
        let owned = copies.map(|copy| match copy.place() {
            Some(place) if copy.kind() == Kind::Raw || !allocator.claim(place) => Entry::LOST,
            _ => copy,
        });
        let (mut block, mut reading) = ([0; BLOCK_BYTES], Reading::Unreadable);
        let mut has_bad_copy = owned != copies;
        for &copy in owned.iter().filter(|&&copy| copy != Entry::EMPTY) {
            reading = store.get_one(copy, Verify::Data, &mut block)?;
            if reading != Reading::Unreadable {
                break;
            }
            has_bad_copy = true;
        }
        if owned != copies {
            self.set_copies(id, owned);
        }
        if has_bad_copy || !reading.is_sound() {
            self.mark_stale(id);
        }
        if reading == Reading::Unreadable {
            return Ok(Damage { has_lost_node: true, has_bad_copy: false });
        }
        self.tiers[id.tier].nodes.insert(id.index, Box::new(bytemuck::pod_read_unaligned(&block)));
        let mut damage = Damage { has_lost_node: false, has_bad_copy };
        if let Some(tier) = id.tier.checked_sub(1) {
            for index in id.index * CHILDREN..self.tiers[tier].width.min((id.index + 1) * CHILDREN)
            {
                let found = self.load_node(NodeId { tier, index }, store, allocator)?;
                damage.has_lost_node |= found.has_lost_node;
                damage.has_bad_copy |= found.has_bad_copy;
            }
        }
        Ok(damage)
    }

    /// Stores the dirty nodes in promised room, and gives the blocks that the new root does not
    /// lead to. After a failure, the nodes that were not stored are still dirty.
    pub(in crate::device) fn save(&mut self, allocator: &Allocator) -> Result<Vec<PhysicalBlock>> {
        for tier in 0..self.tiers.len() {
            let is_empty = |node: &Node| node.iter().all(|&word| word == 0);
            let nodes = &self.tiers[tier].nodes;
            let (empty, filled): (Vec<u64>, Vec<u64>) =
                self.tiers[tier].dirty.iter().partition(|index| is_empty(&nodes[index]));
            for index in empty {
                self.supersede(NodeId { tier, index }, Copies::default());
                self.tiers[tier].nodes.remove(&index);
            }
            for indices in filled.chunks(SAVED_TOGETHER) {
                let nodes = &self.tiers[tier].nodes;
                let blocks: Vec<Block> =
                    indices.iter().map(|it| bytemuck::cast(*nodes[it])).collect();
                let mut stored = vec![Copies::default(); indices.len()];
                for (copy, mirror) in (0..copies_in(tier)).zip(Mirror::BOTH.into_iter().cycle()) {
                    let entries = (allocator.place_all(&blocks, Kind::Metadata(mirror)))
                        .inspect_err(|error| allocator.abandon(stored.concat(), Some(error)))?;
                    stored.iter_mut().zip(entries).for_each(|(copies, entry)| copies[copy] = entry);
                }
                for (&index, copies) in indices.iter().zip(stored) {
                    self.supersede(NodeId { tier, index }, copies);
                }
            }
        }
        Ok(std::mem::take(&mut self.superseded))
    }
}
