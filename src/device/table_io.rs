//! Loads a table from its root, and stores its dirty nodes in new places.

use super::Device;
use super::entry::{Entry, Kind, Mirror};
use super::error::Result;
use super::space::{Claim, Space};
use super::store::{Reading, Store};
use super::table::{CHILDREN, Copies, Node, Table, copies_in};
use crate::code::block::{BLOCK_BYTES, Block, Scrutiny};

/// Nodes are stored this many at a time, which bounds the copy that is made of them.
const SAVED_TOGETHER: usize = 256;

/// Copies that could be corrected do not count.
#[derive(Clone, Copy, Default)]
pub(super) struct Damage {
    pub(super) has_lost_node: bool,
    pub(super) has_bad_copy: bool,
}

impl Table {
    /// Claims the nodes' blocks in `space`, and tells what was damaged.
    /// A node with a bad copy is left dirty, so that the next commit replaces it.
    pub(super) fn load(
        &mut self,
        root: Copies,
        store: &Store,
        space: &mut Space,
    ) -> Result<Damage> {
        self.root = root;
        self.load_node(self.tiers.len() - 1, 0, store, space)
    }

    fn load_node(
        &mut self,
        tier: usize,
        index: u64,
        store: &Store,
        space: &mut Space,
    ) -> Result<Damage> {
        let copies = self.copies_of(tier, index);
        if copies.iter().all(|copy| copy.place().is_none()) {
            return Ok(Damage::default());
        }
        // A block is claimed only once, so no image can make this loop or read one twice.
        let owned = copies.map(|copy| match copy.place() {
            Some(place) if !space.claim(place) => Entry::LOST,
            _ => copy,
        });
        let (mut block, mut reading) = ([0; BLOCK_BYTES], Reading::Unreadable);
        let mut has_bad_copy = owned != copies;
        for &copy in owned.iter().filter(|&&copy| copy != Entry::EMPTY) {
            reading = store.get_one(copy, Scrutiny::Data, &mut block)?;
            if reading != Reading::Unreadable {
                break;
            }
            has_bad_copy = true;
        }
        let is_lost = reading == Reading::Unreadable;
        if !is_lost {
            self.tiers[tier].nodes.insert(index, Box::new(bytemuck::pod_read_unaligned(&block)));
        }
        if owned != copies {
            self.set_copies(tier, index, owned);
        }
        if has_bad_copy || reading != Reading::Clean {
            self.node_mut(tier, index);
        }
        let mut damage = Damage { has_lost_node: is_lost, has_bad_copy: has_bad_copy && !is_lost };
        if let Some(below) = tier.checked_sub(1) {
            for child in index * CHILDREN..self.tiers[below].width.min((index + 1) * CHILDREN) {
                let found = self.load_node(below, child, store, space)?;
                damage.has_lost_node |= found.has_lost_node;
                damage.has_bad_copy |= found.has_bad_copy;
            }
        }
        Ok(damage)
    }
}

impl Device {
    /// After a failure, the nodes that were not stored are still dirty.
    pub(super) fn save(&self, table: &mut Table) -> Result<()> {
        for tier in 0..table.tiers.len() {
            let is_empty = |node: &Node| node.iter().all(|&word| word == 0);
            let nodes = &table.tiers[tier].nodes;
            let (empty, filled): (Vec<u64>, Vec<u64>) =
                table.tiers[tier].dirty.iter().partition(|index| is_empty(&nodes[index]));
            for index in empty {
                supersede(table, tier, index, Copies::default());
                table.tiers[tier].nodes.remove(&index);
            }
            for indices in filled.chunks(SAVED_TOGETHER) {
                let nodes = &table.tiers[tier].nodes;
                let blocks: Vec<Block> =
                    indices.iter().map(|it| bytemuck::cast(*nodes[it])).collect();
                let mut stored = vec![Copies::default(); indices.len()];
                for (copy, mirror) in (0..copies_in(tier)).zip(Mirror::BOTH.into_iter().cycle()) {
                    let entries =
                        (self.place_all(&blocks, Kind::Metadata(mirror), Claim::Promised))
                            .inspect_err(|_| self.abandon(stored.concat()))?;
                    stored.iter_mut().zip(entries).for_each(|(copies, entry)| copies[copy] = entry);
                }
                for (&index, copies) in indices.iter().zip(stored) {
                    supersede(table, tier, index, copies);
                }
            }
        }
        Ok(())
    }
}

fn supersede(table: &mut Table, tier: usize, index: u64, copies: Copies) {
    let old = table.copies_of(tier, index);
    table.superseded.extend(old.into_iter().filter_map(Entry::place));
    table.set_copies(tier, index, copies);
    table.tiers[tier].dirty.remove(&index);
}
