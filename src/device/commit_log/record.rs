//! A commit record, and how it is stored.

use serde::{Deserialize, Serialize};

use crate::base::checksum::xxh3;
use crate::base::stored;
use crate::code::block::BLOCK_BYTES;
use crate::device::entry::{Entry, Kind, Mirror};
use crate::device::error::Result;
use crate::device::store::{Domain, Store};
use crate::device::table::Copies;
use crate::medium::PhysicalBlock;

/// So many of the longest changes fit in a block with the longest other fields.
pub(in crate::device) const MOST_CHANGES: usize = 256;
/// A record has nowhere else to go, so a good block that cannot mask it gets it with other padding.
const PADDINGS: u8 = 32;

/// Totals over the medium's life.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Counters {
    pub(crate) corrected_blocks: u64,
    pub(crate) corrected_cells: u64,
}

/// An entry of the block map that is newer than the map's stored nodes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(in crate::device) struct Change {
    pub(in crate::device) block: u64,
    pub(in crate::device) entry: Entry,
    /// The commit before did not have it.
    pub(in crate::device) is_new: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(in crate::device) struct Record {
    pub(in crate::device) sequence: u64,
    /// Set in an anchor once a later one is durable, so that losing that cannot go unnoticed.
    pub(in crate::device) is_superseded: bool,
    /// The [`identity`](Self::identity) of the record before.
    pub(in crate::device) parent: u64,
    /// The physical blocks for the next record of the chain.
    pub(in crate::device) next: Vec<u64>,
    pub(in crate::device) map_root: Copies,
    pub(in crate::device) retired_root: Copies,
    pub(in crate::device) allocation_cursors: [u64; 2],
    pub(in crate::device) levelling_cursor: u64,
    pub(in crate::device) anchor_turn: u64,
    pub(in crate::device) counters: Counters,
    /// This copy was written before the new changes' blocks were durable.
    pub(in crate::device) is_tentative: bool,
    pub(in crate::device) journal: Vec<Change>,
}

impl Record {
    /// Without a journal they end before the last two fields, as those of format version 1 do.
    fn bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(BLOCK_BYTES);
        stored::put(&mut bytes, self);
        bytes.truncate(bytes.len() - if self.journal.is_empty() { 2 } else { 0 });
        bytes
    }

    pub(in crate::device) fn identity(&self) -> u64 {
        xxh3(&Self { is_superseded: false, is_tentative: false, ..self.clone() }.bytes())
    }

    pub(super) fn has_roots_of(&self, other: &Self) -> bool {
        (self.map_root, self.retired_root) == (other.map_root, other.retired_root)
    }

    pub(super) fn has_contents_of(&self, other: &Self) -> bool {
        let entry = |change: &Change| (change.block, change.entry);
        self.has_roots_of(other)
            && self.counters == other.counters
            && self.journal.iter().map(entry).eq(other.journal.iter().map(entry))
    }

    fn is_possible(&self) -> bool {
        self.sequence < u64::MAX / 2
            && self.next.len() <= 2
            && self.journal.len() <= MOST_CHANGES
            && self.journal.iter().all(|change| change.block <= u32::MAX.into())
    }

    /// False if the place cannot mask it, or if a reader would refuse it.
    pub(in crate::device) fn write(&self, store: &Store, place: PhysicalBlock) -> Result<bool> {
        if !self.is_possible() {
            return Ok(false);
        }
        let (bytes, mut block) = (self.bytes(), [0; BLOCK_BYTES]);
        block[..bytes.len()].copy_from_slice(&bytes);
        let kind = Kind::Metadata(Mirror::First);
        for padding in 0..PADDINGS {
            block[BLOCK_BYTES - 1] = padding;
            if store.put_here(&[place], &[block], kind, Domain::Record)?[0].is_some() {
                return Ok(true);
            } else if padding == 0 && !store.serves(place)? {
                break;
            }
        }
        Ok(false)
    }

    /// The record in this place, and whether it can stay as it is.
    pub(super) fn read(store: &Store, place: PhysicalBlock) -> Result<Option<(Self, bool)>> {
        Ok(store.get_record(place)?.and_then(|(block, is_clean)| {
            Some((stored::take(&mut &block[..]).filter(Self::is_possible)?, is_clean))
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_record_fits_its_block_and_comes_back() {
        let (most, entry) = (u64::MAX, Entry(u64::MAX));
        let record = Record {
            sequence: most,
            parent: most,
            next: vec![most; 2],
            map_root: [entry; 4],
            retired_root: [entry; 4],
            allocation_cursors: [most; 2],
            levelling_cursor: most,
            anchor_turn: most,
            counters: Counters { corrected_blocks: most, corrected_cells: most },
            journal: vec![Change { block: u32::MAX.into(), entry, is_new: true }; MOST_CHANGES],
            ..Record::default()
        };
        assert!(record.bytes().len() < BLOCK_BYTES);
        assert_eq!(stored::take(&mut &record.bytes()[..]), Some(record));
    }
}
