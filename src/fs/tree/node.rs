//! One node of the tree, kept in memory exactly as it is stored.
//!
//! ```text
//! | header | slot 0 | slot 1 | ...   zeros   ... | value 1 | value 0 |
//! ```
//!
//! A node tells its own address, level and range of keys. So a link can be held against the node
//! that it leads to, which rules out cycles, and leaves can be put together again without parents.

use crate::code::block::{BLOCK_BYTES, Block};
use crate::device::LogicalBlock;
use crate::fs::mirror::Address;
use crate::fs::record::{FIXED_BLOCKS, Item, Key, Keys};

const MAGIC: [u8; 4] = *b"PSFN";
const LEVEL_AT: usize = MAGIC.len();
const COUNT_AT: usize = LEVEL_AT + 2;
const ADDRESS_AT: usize = COUNT_AT + 2;
const LOW_AT: usize = ADDRESS_AT + ADDRESS_BYTES;
const HIGH_AT: usize = LOW_AT + KEY_BYTES;
const HEADER_BYTES: usize = HIGH_AT + KEY_BYTES;

const KEY_BYTES: usize = 16;
const ADDRESS_BYTES: usize = 16;
/// A key, and where its value starts.
pub(super) const SLOT_BYTES: usize = KEY_BYTES + 2;
pub(super) const CAPACITY_BYTES: usize = BLOCK_BYTES - HEADER_BYTES;
pub(in crate::fs) const MAX_CHILDREN: usize = CAPACITY_BYTES / (SLOT_BYTES + ADDRESS_BYTES);
/// Far more than any device can need; it bounds recursion.
const MAX_LEVEL: u16 = 16;

/// What a parent knows of its child.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::fs) struct Link {
    pub(in crate::fs) address: Address,
    /// Leaves are at level 0. Nothing tells the root's level but the root.
    pub(in crate::fs) level: Option<u16>,
    pub(in crate::fs) keys: Keys,
}

impl Link {
    pub(in crate::fs) const ROOT: Self =
        Self { address: Address([LogicalBlock(2), LogicalBlock(3)]), level: None, keys: Key::ALL };

    pub(in crate::fs) fn leads_to(&self, node: &Node) -> bool {
        node.address() == self.address
            && node.keys() == self.keys
            && self.level.is_none_or(|level| level == node.level())
    }
}

/// The value by which an interior node points at a child.
pub(in crate::fs) fn pointer(address: Address) -> [u8; ADDRESS_BYTES] {
    bytemuck::cast(address.0.map(|block| block.0.to_le_bytes()))
}

fn address_in(bytes: [u8; ADDRESS_BYTES]) -> Address {
    Address(bytemuck::cast::<_, [[u8; 8]; 2]>(bytes).map(u64::from_le_bytes).map(LogicalBlock))
}

#[derive(Clone, PartialEq, Eq)]
pub(in crate::fs) struct Node(Block);

impl Node {
    pub(in crate::fs) fn new<'a>(
        address: Address,
        level: u16,
        keys: Keys,
        items: impl IntoIterator<Item = (Key, &'a [u8])>,
    ) -> Self {
        let mut node = Self([0; BLOCK_BYTES]);
        node.set(0, &MAGIC);
        node.set(LEVEL_AT, &level.to_le_bytes());
        node.set(ADDRESS_AT, &pointer(address));
        node.set(LOW_AT, &keys.start().0.to_le_bytes());
        node.set(HIGH_AT, &keys.end().0.to_le_bytes());
        items.into_iter().for_each(|(key, value)| node.insert(node.len(), key, value));
        node
    }

    /// Accepts only bytes on which no other method can go wrong.
    pub(in crate::fs) fn parse(bytes: Block, device_blocks: u64) -> Option<Self> {
        let node = Self(bytes);
        let is_allocated = |Address([first, second])| {
            first != second
                && first.min(second) >= FIXED_BLOCKS.end
                && first.max(second).0 < device_blocks
        };
        let has_valid_items = || match node.level() {
            0 => node.items().all(|(key, value)| Item::is_valid(key, value, device_blocks)),
            _ => {
                node.items().next().is_some_and(|(key, _)| key == *node.keys().start())
                    && node.items().all(|(_, value)| {
                        value.try_into().is_ok_and(|bytes| is_allocated(address_in(bytes)))
                    })
            }
        };
        let is_valid = node.field(0) == MAGIC
            && node.level() <= MAX_LEVEL
            && (node.address() == Link::ROOT.address || is_allocated(node.address()))
            && node.has_valid_slots()
            && has_valid_items();
        is_valid.then_some(node)
    }

    fn has_valid_slots(&self) -> bool {
        let (count, keys) = (self.len(), self.keys());
        count * SLOT_BYTES <= CAPACITY_BYTES
            && !keys.is_empty()
            && self.value_end(count) >= slot_at(count)
            && (0..count).all(|index| self.value_end(index + 1) <= self.value_end(index))
            && (0..count).all(|index| keys.contains(&self.key(index)))
            && (1..count).all(|index| self.key(index - 1) < self.key(index))
    }

    fn field<const BYTES: usize>(&self, at: usize) -> [u8; BYTES] {
        *self.0[at..].first_chunk().expect("fields lie within the block")
    }

    fn set(&mut self, at: usize, bytes: &[u8]) {
        self.0[at..at + bytes.len()].copy_from_slice(bytes);
    }

    fn number(&self, at: usize) -> usize {
        u16::from_le_bytes(self.field(at)).into()
    }

    fn set_number(&mut self, at: usize, number: usize) {
        self.set(at, &(number as u16).to_le_bytes());
    }

    fn key_at(&self, at: usize) -> Key {
        Key(u128::from_le_bytes(self.field(at)))
    }

    pub(in crate::fs) fn bytes(&self) -> &Block {
        &self.0
    }

    pub(in crate::fs) fn address(&self) -> Address {
        address_in(self.field(ADDRESS_AT))
    }

    pub(in crate::fs) fn level(&self) -> u16 {
        u16::from_le_bytes(self.field(LEVEL_AT))
    }

    /// The keys for which this node answers, present or not.
    pub(in crate::fs) fn keys(&self) -> Keys {
        self.key_at(LOW_AT)..=self.key_at(HIGH_AT)
    }

    pub(in crate::fs) fn len(&self) -> usize {
        self.number(COUNT_AT)
    }

    pub(super) fn key(&self, index: usize) -> Key {
        self.key_at(slot_at(index))
    }

    /// Where value `index` ends, which is where the one before it starts.
    fn value_end(&self, index: usize) -> usize {
        if index == 0 { BLOCK_BYTES } else { self.number(slot_at(index - 1) + KEY_BYTES) }
    }

    pub(super) fn value(&self, index: usize) -> &[u8] {
        &self.0[self.value_end(index + 1)..self.value_end(index)]
    }

    pub(in crate::fs) fn items(&self) -> impl Iterator<Item = (Key, &[u8])> {
        (0..self.len()).map(|index| (self.key(index), self.value(index)))
    }

    pub(super) fn used_bytes(&self) -> usize {
        self.len() * SLOT_BYTES + BLOCK_BYTES - self.value_end(self.len())
    }

    /// Like `slice::binary_search`.
    pub(super) fn search(&self, key: Key) -> Result<usize, usize> {
        let (slots, _) = self.0[HEADER_BYTES..slot_at(self.len())].as_chunks::<SLOT_BYTES>();
        slots.binary_search_by_key(&key.0, |&[key @ .., _, _]| u128::from_le_bytes(key))
    }

    /// The index of the child that answers for `key`, which must be among [`Self::keys`].
    pub(super) fn child_for(&self, key: Key) -> usize {
        self.search(key).unwrap_or_else(|after| after - 1)
    }

    pub(in crate::fs) fn child(&self, index: usize) -> Link {
        let is_last = index + 1 == self.len();
        let high = if is_last { *self.keys().end() } else { Key(self.key(index + 1).0 - 1) };
        Link {
            address: address_in(self.field(self.value_end(index + 1))),
            level: Some(self.level() - 1),
            keys: self.key(index)..=high,
        }
    }

    pub(super) fn has_room_for(&self, value: &[u8]) -> bool {
        self.used_bytes() + SLOT_BYTES + value.len() <= CAPACITY_BYTES
    }

    pub(super) fn insert(&mut self, index: usize, key: Key, value: &[u8]) {
        assert!(self.has_room_for(value), "a full node must be split first");
        let count = self.len();
        let (bottom, end) = (self.value_end(count), self.value_end(index));
        self.0.copy_within(bottom..end, bottom - value.len());
        self.set(end - value.len(), value);
        self.0.copy_within(slot_at(index)..slot_at(count), slot_at(index + 1));
        self.set(slot_at(index), &key.0.to_le_bytes());
        self.set_number(slot_at(index) + KEY_BYTES, end);
        self.set_number(COUNT_AT, count + 1);
        self.move_starts(index, |start| start - value.len());
    }

    pub(super) fn remove(&mut self, index: usize) {
        let count = self.len();
        let (bottom, start) = (self.value_end(count), self.value_end(index + 1));
        let length = self.value(index).len();
        self.0.copy_within(bottom..start, bottom + length);
        self.0[bottom..bottom + length].fill(0);
        self.0.copy_within(slot_at(index + 1)..slot_at(count), slot_at(index));
        self.0[slot_at(count - 1)..slot_at(count)].fill(0);
        self.set_number(COUNT_AT, count - 1);
        self.move_starts(index, |start| start + length);
    }

    fn move_starts(&mut self, first_index: usize, moved: impl Fn(usize) -> usize) {
        for at in (first_index..self.len()).map(|index| slot_at(index) + KEY_BYTES) {
            self.set_number(at, moved(self.number(at)));
        }
    }

    /// Replaces a value with one of the same length.
    pub(in crate::fs) fn overwrite(&mut self, index: usize, value: &[u8]) {
        let place = self.value_end(index + 1)..self.value_end(index);
        self.0[place].copy_from_slice(value);
    }
}

const fn slot_at(index: usize) -> usize {
    HEADER_BYTES + index * SLOT_BYTES
}
