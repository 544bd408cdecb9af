//! A new tree over the leaves that have survived.
//!
//! The leaves stay where they are. Each gap between them gets a new leaf, which marks as lost every
//! block of a file that the gap may have mapped; so at no time does a loss look like a hole. The
//! old interior nodes make room first, which is why this works on a full filesystem. Should that
//! take several commits and be cut short, the leaves are all still there for the next repair.

use std::collections::BTreeMap;

use super::blocks::{claims, leaked};
use super::census::{Census, File};
use crate::device::Device;
use crate::fs::error::Result;
use crate::fs::mirror::Address;
use crate::fs::numbers::{BlockNumber, FileBlock, InodeNumber};
use crate::fs::record::{Extent, Key, Keys, Kind, Place};
use crate::fs::transaction::{Privilege, State};
use crate::fs::tree::{Link, MAX_CHILDREN, Node, pointer};

/// For each gap, the lost extents that go in it and their inodes. Only the two files at its ends
/// can have any: of those in between nothing is left.
pub(super) fn lost_extents(
    census: &Census<'_>,
    files: &BTreeMap<InodeNumber, File<'_>>,
) -> Vec<(Keys, Vec<(InodeNumber, Extent)>)> {
    let mut marked_until = BTreeMap::<InodeNumber, FileBlock>::new();
    let with_extents = |gap: Keys| {
        let mut numbers = vec![gap.start().inode(), gap.end().inode()];
        numbers.dedup();
        let marks = numbers.into_iter().filter_map(|number| {
            let marked_until = marked_until.entry(number).or_default();
            let extent = lost_extent(number, files.get(&number)?, &gap, *marked_until)?;
            *marked_until = extent.blocks.end;
            Some((number, extent))
        });
        let extents = marks.collect();
        (gap, extents)
    };
    census.gaps().into_iter().map(with_extents).collect()
}

fn lost_extent(
    number: InodeNumber,
    file: &File<'_>,
    gap: &Keys,
    marked_until: FileBlock,
) -> Option<Extent> {
    let is_file =
        file.inode.map_or_else(|| file.extents().next().is_some(), |it| it.kind == Kind::File);
    let lowest = Key::of_extent(number, FileBlock::FIRST).max(*gap.start());
    let highest = Key::of_extent(number, FileBlock(FileBlock::END.0 - 1)).min(*gap.end());
    if !is_file || lowest > highest {
        return None;
    }
    // The missing extents ended between these keys, but may have started earlier.
    let before = file.extents().rfind(|extent| extent.key(number) < lowest);
    let after = file.extents().find(|extent| extent.key(number) > highest);
    let start = before.map_or(FileBlock::FIRST, |extent| extent.blocks.end).max(marked_until);
    let file_end = file.inode.map(|inode| inode.end());
    let [lowest, highest] = [lowest, highest].map(|key| FileBlock(key.offset()));
    let limit = match after {
        Some(extent) => extent.blocks.start,
        None => file_end.unwrap_or_default().max(lowest.plus(1)),
    };
    let end = limit.min(highest.plus(1));
    let could_hold_data = end > lowest && start < end.min(file_end.unwrap_or(end));
    could_hold_data.then_some(Extent { blocks: start..end, place: Place::Lost })
}

pub(super) fn rebuild(state: &mut State, census: &Census<'_>) -> Result<()> {
    let (device, files) = (census.device, census.files());
    let (mut needed, _) = claims(&files);
    needed.extend(census.leaves.values().flat_map(|leaf| leaf.address().runs()));
    leaked(census, &needed).iter().try_for_each(|run| state.discard(device, run))?;

    let mut children = BTreeMap::new();
    for (&low, leaf) in &census.leaves {
        let must_move = leaf.address() == Link::ROOT.address
            || census.displaced_nodes.contains(&leaf.address());
        let address = match must_move {
            true => add_node(state, device, 0, leaf.keys(), &leaf.items().collect::<Vec<_>>())?,
            false => leaf.address(),
        };
        children.insert(low, address);
    }
    let gaps = lost_extents(census, &files);
    for (gap, extents) in &gaps {
        let encoded = extents.iter().map(|(number, extent)| (extent.key(*number), extent.encode()));
        let items: Vec<_> = encoded.collect();
        children.insert(*gap.start(), add_node(state, device, 0, gap.clone(), &items)?);
    }
    add_parents(state, device, children)?;
    // Removing a key that is not there still merges the nodes around it.
    gaps.iter().try_for_each(|(gap, _)| {
        state.transact(device, Privilege::Free, |transaction| {
            let tree = &mut transaction.tree;
            let is_absent = tree.first_key(*gap.start()..=*gap.start())?.is_none();
            if is_absent { tree.remove(*gap.start()) } else { Ok(()) }
        })
    })
}

fn add_parents(state: &mut State, device: &Device, leaves: BTreeMap<Key, Address>) -> Result<()> {
    let mut children: Vec<_> = leaves.into_iter().map(|(low, at)| (low, pointer(at))).collect();
    let mut level = 1;
    while children.len() > MAX_CHILDREN {
        let mut parents = Vec::new();
        for (index, family) in children.chunks(MAX_CHILDREN).enumerate() {
            let next = children.get((index + 1) * MAX_CHILDREN);
            let keys = family[0].0..=next.map_or(*Key::ALL.end(), |(low, _)| Key(low.0 - 1));
            parents.push((family[0].0, pointer(add_node(state, device, level, keys, family)?)));
        }
        (children, level) = (parents, level + 1);
    }
    state.transact(device, Privilege::Free, |transaction| {
        let items = children.iter().map(|(low, pointer)| (*low, &pointer[..]));
        transaction.tree.cache.put(Node::new(Link::ROOT.address, level, Key::ALL, items));
        Ok(())
    })
}

fn add_node(
    state: &mut State,
    device: &Device,
    level: u16,
    keys: Keys,
    items: &[(Key, impl AsRef<[u8]>)],
) -> Result<Address> {
    state.transact(device, Privilege::Free, |transaction| {
        let address = transaction.tree.allocate()?;
        let items = items.iter().map(|(key, value)| (*key, value.as_ref()));
        transaction.tree.cache.put(Node::new(address, level, keys.clone(), items));
        Ok(address)
    })
}
