//! The B+tree that holds all metadata.
//!
//! Nodes are changed in place, since the device makes a commit atomic. The leaves' ranges tile the
//! whole key space, so a search either proves that a key is absent or meets a lost node: damage
//! never looks like a hole or a missing name. Removing never needs space. The root never moves.

mod cache;
mod node;
mod walk;

use std::ops::ControlFlow;
use std::sync::Arc;

pub(super) use cache::Cache;
use node::{CAPACITY_BYTES, SLOT_BYTES};
pub(super) use node::{Link, MAX_CHILDREN, Node, pointer};
pub(super) use walk::{stray_leaves, walk};

use super::error::{Error, Result};
use super::mirror::Address;
use super::record::{Key, Keys, MAX_VALUE_BYTES};
use super::space::Space;
use crate::device::Device;

/// Two neighbours merge when they fit in this, which leaves room before the next split.
const MERGED_BYTES: usize = CAPACITY_BYTES * 3 / 4;
const _: () = {
    let fewest_children = (node::MAX_CHILDREN * MERGED_BYTES / CAPACITY_BYTES / 2) as u64;
    assert!(fewest_children.pow(super::room::TREE_LEVELS as u32 - 1) >= 1 << 32);
};

/// The lowest key and the address of a node that its parent has yet to learn of.
type Sibling = (Key, Address);

pub(super) struct Tree<'a> {
    pub(super) device: &'a Device,
    pub(super) cache: &'a mut Cache,
    pub(super) space: &'a mut Space,
}

impl Tree<'_> {
    pub(super) fn node(&mut self, link: &Link) -> Result<Arc<Node>> {
        self.cache.get(self.device, link)
    }

    pub(super) fn leaf_for(&mut self, key: Key) -> Result<Arc<Node>> {
        let mut node = self.node(&Link::ROOT)?;
        while node.level() > 0 {
            node = self.node(&node.child(node.child_for(key)))?;
        }
        Ok(node)
    }

    pub(super) fn get<T>(
        &mut self,
        key: Key,
        decode: impl FnOnce(&[u8]) -> Result<T>,
    ) -> Result<Option<T>> {
        let leaf = self.leaf_for(key)?;
        leaf.search(key).ok().map(|index| decode(leaf.value(index))).transpose()
    }

    /// Visits the items among `keys` in order, until `visit` breaks with a value. The visitor may
    /// search the tree, but not change it.
    pub(super) fn scan<T>(
        &mut self,
        keys: Keys,
        mut visit: impl FnMut(&mut Self, Key, &[u8]) -> Result<ControlFlow<T>>,
    ) -> Result<Option<T>> {
        let (mut next, last) = keys.into_inner();
        loop {
            let leaf = self.leaf_for(next)?;
            let (Ok(first) | Err(first)) = leaf.search(next);
            for index in (first..leaf.len()).take_while(|&index| leaf.key(index) <= last) {
                if let ControlFlow::Break(found) = visit(self, leaf.key(index), leaf.value(index))?
                {
                    return Ok(Some(found));
                }
            }
            if *leaf.keys().end() >= last {
                return Ok(None);
            }
            next = Key(leaf.keys().end().0 + 1);
        }
    }

    pub(super) fn first_key(&mut self, keys: Keys) -> Result<Option<Key>> {
        self.scan(keys, |_, key, _| Ok(ControlFlow::Break(key)))
    }

    /// Inserts an item, or replaces it.
    pub(super) fn put(&mut self, key: Key, value: &[u8]) -> Result<()> {
        let root = self.node(&Link::ROOT)?;
        let Some((right_low, right)) = self.put_below(root, key, value)? else { return Ok(()) };
        // The root's left half is still at the root's address, and must make way for a new root.
        let (low, level) = (*Key::ALL.start(), None);
        let half = self.node(&Link { level, keys: low..=Key(right_low.0 - 1), ..Link::ROOT })?;
        let left = self.allocate()?;
        self.cache.put(Node::new(left, half.level(), half.keys(), half.items()));
        let children = [(low, &pointer(left)[..]), (right_low, &pointer(right)[..])];
        self.cache.put(Node::new(Link::ROOT.address, half.level() + 1, Key::ALL, children));
        Ok(())
    }

    fn put_below(&mut self, node: Arc<Node>, key: Key, value: &[u8]) -> Result<Option<Sibling>> {
        if node.level() > 0 {
            let index = node.child_for(key);
            let child = self.node(&node.child(index))?;
            return match self.put_below(child, key, value)? {
                Some((low, address)) => self.insert(node, index + 1, low, &pointer(address)),
                None => Ok(None),
            };
        }
        match node.search(key) {
            Ok(index) if node.value(index).len() == value.len() => {
                self.cache.edit(node).overwrite(index, value);
                Ok(None)
            }
            Ok(index) => {
                let leaf = self.cache.edit(node);
                leaf.remove(index);
                let shorter = Arc::new(leaf.clone());
                self.insert(shorter, index, key, value)
            }
            Err(index) => self.insert(node, index, key, value),
        }
    }

    fn insert(
        &mut self,
        node: Arc<Node>,
        index: usize,
        key: Key,
        value: &[u8],
    ) -> Result<Option<Sibling>> {
        if node.has_room_for(value) {
            self.cache.edit(node).insert(index, key, value);
            return Ok(None);
        }
        let mut items: Vec<_> = node.items().collect();
        items.insert(index, (key, value));
        let (low, high) = node.keys().into_inner();
        // New inodes arrive at the very end of the tree, so what lies before them can stay full.
        let is_append = index == node.len() && high == *Key::ALL.end();
        let (left, right) = items.split_at(if is_append { index } else { middle(&items) });
        let (level, right_low, address) = (node.level(), right[0].0, self.allocate()?);
        let left_keys = low..=Key(right_low.0 - 1);
        self.cache.put(Node::new(node.address(), level, left_keys, left.iter().copied()));
        self.cache.put(Node::new(address, level, right_low..=high, right.iter().copied()));
        Ok(Some((right_low, address)))
    }

    /// Removes an item if it is there, and merges what has become small around its key.
    pub(super) fn remove(&mut self, key: Key) -> Result<()> {
        let root = self.node(&Link::ROOT)?;
        self.remove_below(root, key)?;
        loop {
            let root = self.node(&Link::ROOT)?;
            if root.level() == 0 || root.len() > 1 {
                return Ok(());
            }
            let Some(only) = self.surviving(&root.child(0))? else { return Ok(()) };
            self.cache.put(Node::new(root.address(), only.level(), Key::ALL, only.items()));
            self.free(only.address())?;
        }
    }

    fn remove_below(&mut self, node: Arc<Node>, key: Key) -> Result<()> {
        if node.level() == 0 {
            if let Ok(index) = node.search(key) {
                self.cache.edit(node).remove(index);
            }
            return Ok(());
        }
        let index = node.child_for(key);
        let child = self.node(&node.child(index))?;
        self.remove_below(child, key)?;
        self.merge_around(node, index)
    }

    /// Merges a child with its neighbours for as long as they fit together.
    fn merge_around(&mut self, mut parent: Arc<Node>, mut index: usize) -> Result<()> {
        let link = Link { address: parent.address(), level: None, keys: parent.keys() };
        loop {
            if index > 0 && self.merge(&parent, index - 1)? {
                index -= 1;
            } else if index + 1 == parent.len() || !self.merge(&parent, index)? {
                return Ok(());
            }
            parent = self.node(&link)?;
        }
    }

    /// Merges children `index` and `index + 1` if they fit together.
    fn merge(&mut self, parent: &Arc<Node>, index: usize) -> Result<bool> {
        let left = self.surviving(&parent.child(index))?;
        let right = self.surviving(&parent.child(index + 1))?;
        let Some((left, right)) = left.zip(right) else { return Ok(false) };
        if left.used_bytes() + right.used_bytes() > MERGED_BYTES && left.len().min(right.len()) > 0
        {
            return Ok(false);
        }
        let keys = *left.keys().start()..=*right.keys().end();
        let items = left.items().chain(right.items());
        self.cache.put(Node::new(left.address(), left.level(), keys.clone(), items));
        self.cache.edit(parent.clone()).remove(index + 1);
        self.free(right.address())?;
        if left.level() > 0 {
            // The grandchildren on both sides of the seam have become neighbours.
            let merged = self.node(&Link { keys, ..parent.child(index) })?;
            self.merge_around(merged, left.len())?;
        }
        Ok(true)
    }

    /// A lost neighbour must not keep its healthy neighbours from changing.
    fn surviving(&mut self, link: &Link) -> Result<Option<Arc<Node>>> {
        match self.node(link) {
            Err(Error::LostNode { .. }) => Ok(None),
            other => other.map(Some),
        }
    }

    pub(super) fn allocate(&mut self) -> Result<Address> {
        Ok(Address([self.space.take_for_node()?, self.space.take_for_node()?]))
    }

    fn free(&mut self, address: Address) -> Result<()> {
        self.cache.remove(address);
        address.runs().into_iter().try_for_each(|run| self.space.release(run))
    }

    /// Stores bytes of any length under the keys from `first` on.
    pub(super) fn put_pieces(&mut self, first: Key, bytes: &[u8]) -> Result<()> {
        let mut pieces = (first.0..).zip(bytes.chunks(MAX_VALUE_BYTES));
        pieces.try_for_each(|(key, piece)| self.put(Key(key), piece))
    }

    /// The values among `keys`, joined.
    pub(super) fn pieces(&mut self, keys: Keys) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.scan::<()>(keys, |_, _, piece| {
            bytes.extend_from_slice(piece);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(bytes)
    }

    pub(super) fn remove_all(&mut self, keys: Keys) -> Result<()> {
        while let Some(key) = self.first_key(keys.clone())? {
            self.remove(key)?;
        }
        Ok(())
    }
}

/// The number of items that make up the first half, by bytes.
fn middle(items: &[(Key, &[u8])]) -> usize {
    let sizes = items.iter().map(|(_, value)| SLOT_BYTES + value.len());
    let mut left_bytes = sizes.clone().sum::<usize>() / 2;
    sizes.map_while(|size| left_bytes.checked_sub(size).map(|rest| left_bytes = rest)).count()
}
