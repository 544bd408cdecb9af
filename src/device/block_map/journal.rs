//! The entries that have changed since the block map was last stored. While they are few, a commit
//! record carries them, and no node of the map has to be written.

use std::collections::BTreeMap;

use crate::device::commit_log::{Change, MOST_CHANGES};

pub(super) struct Journal {
    /// None in an image of format version 1.
    capacity: usize,
    /// Each block's last change. `None` once the map has changed in more ways than this can tell.
    blocks: Option<BTreeMap<u64, Change>>,
}

impl Journal {
    pub(super) fn new(format_version: u32) -> Self {
        let capacity = if format_version == 1 { 0 } else { MOST_CHANGES };
        Self { capacity, blocks: Some(BTreeMap::new()) }
    }

    pub(super) fn note(&mut self, change: Change) {
        if let Some(blocks) = &mut self.blocks {
            blocks.insert(change.block, change);
            if blocks.len() > self.capacity {
                self.overflow();
            }
        }
    }

    /// Has the next commit store the map's nodes.
    pub(super) fn overflow(&mut self) {
        self.blocks = None;
    }

    pub(super) fn has_overflowed(&self) -> bool {
        self.blocks.is_none()
    }

    /// To be called when the map's nodes have been stored.
    pub(super) fn clear(&mut self) {
        self.blocks = Some(BTreeMap::new());
    }

    /// What a commit record carries, in the order of the blocks. None of it is new afterwards.
    pub(super) fn take(&mut self) -> Vec<Change> {
        let take =
            |change: &mut Change| Change { is_new: std::mem::take(&mut change.is_new), ..*change };
        self.blocks.iter_mut().flat_map(BTreeMap::values_mut).map(take).collect()
    }
}
