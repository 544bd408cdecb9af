//! What a scrub of the device needs from the filesystem above it.

use std::collections::BTreeSet;

use super::Filesystem;
use super::error::{Error, Result};
use super::mirror::Copies;
use super::numbers::BlockNumber;
use super::paths::Paths;
use super::record::{Item, Key, Kind};
use super::runs::RunSet;
use super::superblock::Superblock;
use super::transaction::{Privilege, State};
use super::tree::{Link, walk};
use crate::device::{Content, Device, LogicalBlock};

impl Filesystem {
    /// Reads both copies of all metadata, rewrites what has a bad one, and commits.
    /// Returns the number of nodes rewritten, the superblock counting as one.
    pub(crate) fn scrub_metadata(&self) -> Result<u64> {
        let device = &self.device;
        let rewritten = self.locked(|shared| {
            let (state, mut rewritten) = (&mut shared.state, 0);
            state.write_out(device)?;
            if Superblock::read(device)?.is_none_or(|found| found.is_degraded) {
                state.stored_superblock = None;
                rewritten += 1;
            }
            let mut damaged = Vec::new();
            walk(device, Copies::Both, |visit| {
                if visit.found.is_none_or(|found| found.is_degraded) {
                    damaged.push(visit.link.clone());
                }
                Ok(())
            })?;
            for link in damaged {
                // The cache may still have a node that the medium has lost.
                match state.rewrite_node(device, &link) {
                    Ok(()) => rewritten += 1,
                    Err(Error::LostNode { .. }) => {}
                    Err(error) => return Err(error),
                }
            }
            Ok(rewritten)
        })?;
        self.commit().map(|()| rewritten)
    }

    /// The sorted paths of the files that have data in any of `blocks`, or in blocks whose place
    /// the device has lost.
    pub(crate) fn files_holding(&self, blocks: &[LogicalBlock]) -> Result<Vec<String>> {
        let mut blocks = RunSet::of(blocks);
        blocks.extend(self.device.runs_holding(Content::Lost).map(LogicalBlock::range));
        if blocks.blocks() == 0 {
            return Ok(Vec::new());
        }
        let mut shared = self.shared.lock();
        shared.state.write_out(&self.device)?;
        let (mut holders, mut paths) = (BTreeSet::new(), Paths::default());
        for_each_item(&self.device, |key, item| {
            if let Item::Extent(extent) = item
                && extent.run().is_some_and(|run| blocks.overlaps(run))
            {
                holders.insert(key.inode());
            }
        })?;
        for_each_item(&self.device, |key, item| {
            if let Item::Entry(entry) = item
                && (entry.kind == Kind::Directory || holders.contains(&entry.inode))
            {
                paths.add(key.inode(), entry);
            }
        })?;
        let mut found: Vec<_> = holders.into_iter().map(|number| paths.of(number)).collect();
        found.sort_unstable();
        Ok(found)
    }
}

fn for_each_item(device: &Device, mut visit: impl FnMut(Key, Item<'_>)) -> Result<()> {
    walk(device, Copies::FirstGood, |reached| {
        let mut items = reached.leaf().into_iter().flat_map(|leaf| leaf.items());
        items.try_for_each(|(key, value)| Item::decode(key, value).map(|item| visit(key, item)))
    })
}

impl State {
    /// Has the next commit write both copies.
    pub(super) fn rewrite_node(&mut self, device: &Device, link: &Link) -> Result<()> {
        self.transact(device, Privilege::Free, |transaction| {
            let node = transaction.tree.node(link)?;
            transaction.tree.cache.edit(node);
            Ok(())
        })
    }
}
