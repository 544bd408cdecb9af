//! Finds the latest commit record.

use super::ANCHOR_COPIES;
use super::anchors::Anchors;
use super::record::Record;
use crate::code::block::{BLOCK_BYTES, Verify};
use crate::device::error::{Error, Result};
use crate::device::store::{Reading, Store};
use crate::medium::PhysicalBlock;

pub(super) struct Recovered {
    /// It is tentative if no other copy of it was found.
    pub(super) latest: Record,
    pub(super) live_anchors: Vec<(PhysicalBlock, Record)>,
    pub(super) chain: Vec<PhysicalBlock>,
    /// Whether the way to the latest record lacks a copy.
    pub(super) is_degraded: bool,
    /// Whether a commit after the latest did not land whole.
    pub(super) has_torn_successor: bool,
}

/// Like [`recover`], but trusts nothing that may be only in the host's cache, as the writes of a failed
/// flush are. Dropping the cache makes the first reads slow, so an image that was closed keeps it.
pub(super) fn recover_from_disk(store: &Store) -> Result<Recovered> {
    match recover(store) {
        Ok(found) if found.is_closed_on_disk(store) => Ok(found),
        _ => {
            store.medium.drop_host_cache()?;
            recover(store)
        }
    }
}

impl Recovered {
    /// A record goes to anchors only once all that it leads to is flushed, so they vouch for it.
    fn is_closed_on_disk(&self, store: &Store) -> bool {
        let anchors = self.live_anchors.iter().map(|&(place, _)| place);
        let next = self.latest.next.iter().filter(|&&place| place < store.medium.blocks());
        self.chain.is_empty()
            && !self.has_torn_successor
            && anchors.chain(next.copied().map(PhysicalBlock)).all(|it| store.medium.is_on_disk(it))
    }
}

/// Reads every anchor and follows the newest one's chain to its end.
pub(super) fn recover(store: &Store) -> Result<Recovered> {
    let mut found = newest_anchors(store)?;
    let is_superseded = found.latest.is_superseded;
    let mut next = successor(store, &found.latest)?;
    while let Some((record, sound_copies)) = next {
        next = successor(store, &record)?;
        // A record's successor is written only once the record's own flush has ended.
        if record.is_tentative && next.is_none() && !has_landed(store, &record)? {
            found.has_torn_successor = true;
            break;
        }
        found.is_degraded |= sound_copies < 2;
        found.chain.extend(found.latest.next.iter().copied().map(PhysicalBlock));
        found.latest = record;
    }
    found.latest.is_superseded = is_superseded;
    Ok(found)
}

fn newest_anchors(store: &Store) -> Result<Recovered> {
    let mut found = Vec::new();
    for place in Anchors::of(store.medium.blocks()).places() {
        found.extend(
            Record::read(store, place)?.map(|(record, is_clean)| (place, record, is_clean)),
        );
    }
    found.sort_by_key(|(_, record, _)| std::cmp::Reverse((record.sequence, record.is_superseded)));
    let latest = found.first().ok_or(Error::NoCommit)?.1.clone();
    let sound_copies = found.iter().filter(|(_, record, is_clean)| *is_clean && *record == latest);
    let is_degraded = sound_copies.count() < ANCHOR_COPIES;
    found.retain(|(_, record, _)| !record.is_superseded || *record == latest);
    found.truncate(3 * ANCHOR_COPIES);
    let live_anchors = found.into_iter().map(|(place, record, _)| (place, record)).collect();
    Ok(Recovered {
        latest,
        live_anchors,
        chain: Vec::new(),
        is_degraded,
        has_torn_successor: false,
    })
}

/// The record after `parent` in the chain, and how many of its copies can stay as they are.
fn successor(store: &Store, parent: &Record) -> Result<Option<(Record, usize)>> {
    let (identity, mut copies) = (parent.identity(), Vec::new());
    for &place in parent.next.iter().filter(|&&place| place < store.medium.blocks()) {
        let follows =
            |(it, _): &(Record, bool)| it.parent == identity && it.sequence > parent.sequence;
        copies.extend(Record::read(store, PhysicalBlock(place))?.filter(follows));
    }
    // An attempt that failed may have left a copy of its own.
    copies.sort_by_key(|(record, _)| (record.sequence, !record.is_tentative));
    let newest = copies.last().map(|(record, _)| record.sequence);
    let is_sound = |(it, is_clean): &&(Record, bool)| *is_clean && Some(it.sequence) == newest;
    let sound_copies = copies.iter().filter(is_sound).count();
    Ok(copies.pop().map(|(record, _)| (record, sound_copies)))
}

/// Whether every block that shared the record's flush reads as the record says.
fn has_landed(store: &Store, record: &Record) -> Result<bool> {
    let mut block = [0; BLOCK_BYTES];
    for change in record.journal.iter().filter(|change| change.is_new) {
        let Some(place) = change.entry.place() else { continue };
        if place.0 >= store.medium.blocks()
            || store.get_one(change.entry, Verify::Data, &mut block)? == Reading::Unreadable
        {
            return Ok(false);
        }
    }
    Ok(true)
}
