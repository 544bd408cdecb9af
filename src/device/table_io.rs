//! Loads a table from its root, and stores its dirty nodes in new places.

use super::Device;
use super::entry::{Entry, Kind, Mirror};
use super::error::Result;
use super::placing::Claim;
use super::space::Space;
use super::store::{Reading, Store};
use super::table::{CHILDREN, Copies, Node, Table};
use crate::code::block::{BLOCK_BYTES, Block, Scrutiny};

/// Nodes are stored this many at a time, which bounds the copy that is made of them.
const SAVED_TOGETHER: usize = 256;

impl Table {
    /// Claims the nodes' blocks in `space`, and counts the nodes of which no copy is left.
    /// A node with a bad copy is left dirty, so that the next commit replaces it.
    pub(super) fn load(&mut self, root: Copies, store: &Store, space: &mut Space) -> Result<u64> {
        self.root = root;
        self.load_node(self.tiers.len() - 1, 0, store, space)
    }

    fn load_node(
        &mut self,
        tier: usize,
        index: u64,
        store: &Store,
        space: &mut Space,
    ) -> Result<u64> {
        let copies = self.copies_of(tier, index);
        if copies == Copies::default() || copies == [Entry::LOST; 2] {
            return Ok(0);
        }
        // A block is claimed only once, so no image can make this loop or read one twice.
        let owned = copies.map(|copy| {
            if copy.place().is_some_and(|it| space.claim(it)) { copy } else { Entry::LOST }
        });
        let mut block = [0; BLOCK_BYTES];
        let first = store.get_one(owned[0], Scrutiny::Data, &mut block)?;
        let is_lost = first == Reading::Unreadable
            && store.get_one(owned[1], Scrutiny::Data, &mut block)? == Reading::Unreadable;
        if !is_lost {
            self.tiers[tier].nodes.insert(index, Box::new(bytemuck::pod_read_unaligned(&block)));
        }
        if owned != copies {
            self.set_copies(tier, index, owned);
        }
        if owned != copies || first != Reading::Clean {
            self.node_mut(tier, index);
        }
        let mut lost = u64::from(is_lost);
        if let Some(below) = tier.checked_sub(1) {
            for child in index * CHILDREN..self.tiers[below].width.min((index + 1) * CHILDREN) {
                lost += self.load_node(below, child, store, space)?;
            }
        }
        Ok(lost)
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
                let place =
                    |mirror| self.place_all(&blocks, Kind::Metadata(mirror), Claim::Promised);
                let firsts = place(Mirror::First)?;
                let seconds =
                    place(Mirror::Second).inspect_err(|_| self.abandon(firsts.clone()))?;
                for ((&index, first), second) in indices.iter().zip(firsts).zip(seconds) {
                    supersede(table, tier, index, [first, second]);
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
