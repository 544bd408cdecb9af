//! Finding out, at mount time, what the superblock and the device's map do not tell.
//!
//! Usually that is nothing. The whole tree is read only if a crash left unfinished inodes, if
//! allocated blocks may be unwritten, or if the superblock is lost.

use super::error::Result;
use super::mirror::Copies;
use super::numbers::InodeNumber;
use super::record::Item;
use super::runs::RunSet;
use super::space::Space;
use super::superblock::Superblock;
use super::transaction::State;
use super::tree::{Node, stray_leaves, walk};
use crate::device::Device;

/// The state of the filesystem on `device`, and its unfinished inodes. With `distrust`, the totals
/// are counted whatever the superblock says.
pub(super) fn load(device: &Device, distrust: bool) -> Result<(State, Vec<InodeNumber>)> {
    let found = Superblock::read(device)?;
    let stored = found.as_ref().map_or(Superblock::LOST, |found| found.value);
    let mut state = State::new(device, stored);
    state.stored_superblock = found.filter(|found| !found.is_degraded).map(|found| found.value);
    if !distrust && stored.unfinished_inodes == 0 && !stored.has_unwritten_blocks {
        return Ok((state, Vec::new()));
    }
    let totals = Superblock { next_inode: stored.next_inode, ..Superblock::EMPTY };
    let mut recount = Recount { space: &mut state.space, totals, unfinished: Vec::new() };
    recount.add_tree(device)?;
    let Recount { totals, unfinished, .. } = recount;
    state.superblock = totals;
    state.superblock.has_unwritten_blocks &= stored.has_unwritten_blocks;
    Ok((state, unfinished))
}

struct Recount<'a> {
    space: &'a mut Space,
    totals: Superblock,
    unfinished: Vec<InodeNumber>,
}

impl Recount<'_> {
    fn add_tree(&mut self, device: &Device) -> Result<()> {
        let (mut reached, mut is_whole) = (RunSet::default(), true);
        walk(device, Copies::FirstGood, |visit| {
            is_whole &= visit.found.is_some();
            reached.extend(visit.found.iter().flat_map(|_| visit.link.address.runs()));
            visit.leaf().map_or(Ok(()), |leaf| self.add_leaf(leaf))
        })?;
        if !is_whole {
            // A repair will bring these back, so their blocks and numbers must not be reused.
            stray_leaves(device, &reached.clone(), |leaf| {
                reached.extend(leaf.address().runs());
                self.add_leaf(leaf)
            })?;
        }
        // A node keeps the block of a copy that has gone missing.
        reached.iter().for_each(|run| _ = self.space.claim(run));
        Ok(())
    }

    fn add_leaf(&mut self, leaf: &Node) -> Result<()> {
        for (key, value) in leaf.items() {
            let mut highest_inode = key.inode();
            match Item::decode(key, value)? {
                Item::Inode(inode) => {
                    self.totals.inodes += 1;
                    if inode.is_unfinished() {
                        self.totals.unfinished_inodes += 1;
                        self.unfinished.push(key.inode());
                    }
                }
                Item::Entry(entry) => highest_inode = highest_inode.max(entry.inode),
                Item::Extent(extent) => {
                    let was_free = extent.run().is_some_and(|run| self.space.claim(run));
                    self.totals.has_unwritten_blocks |= was_free;
                }
                Item::Xattr(_) | Item::Target(_) => {}
            }
            self.totals.next_inode = self.totals.next_inode.max(highest_inode.next());
        }
        Ok(())
    }
}
