//! Devices and faults for the tests of this layer and those above.

use std::path::Path;
use std::sync::Arc;

use super::commit_log::Anchors;
use super::entry::Entry;
pub(crate) use super::seeded_executor::SeededExecutor;
use super::{Device, FormatOptions, LogicalBlock};
use crate::code::block::CodeName;
use crate::defects::{DefectKind, Recipe};
pub(crate) use crate::medium::crash_replay::{PowerSupply, Recording, Rewind};
use crate::medium::{Access, Medium, PhysicalBlock};

/// Four levels with 1% of mixed defects, and nothing left to chance.
pub(crate) fn options(size_bytes: u64) -> FormatOptions {
    let map = crate::testing::generated_map(4, Recipe::new(0.01, DefectKind::Mixed));
    FormatOptions::new(size_bytes, map).code(CodeName::Planes)
}

pub(crate) fn format(path: &Path, size_bytes: u64) -> Device {
    Device::format(path, &options(size_bytes)).unwrap()
}

/// Opens an image for writing, with all of its latest commit.
pub(crate) fn open(path: &Path, executor: &Arc<SeededExecutor>) -> Device {
    let medium = Medium::open(path, Access::ReadWrite).unwrap();
    let device = Device::with_executor(medium, executor.clone()).unwrap();
    assert!(!device.losses().has_latest_commit_lost);
    device
}

/// Makes a stored block unreadable.
pub(crate) fn destroy(device: &Device, block: LogicalBlock) {
    erase(device, device.locate(block).expect("the block is stored"));
}

pub(crate) fn erase(device: &Device, place: PhysicalBlock) {
    device.medium().program(place, &device.code().blank_cells()).unwrap();
}

/// Every physical block is free, or has exactly one use.
pub(crate) fn assert_space_adds_up(device: &Device) {
    assert_space_adds_up_with(device, 0);
}

pub(crate) fn assert_space_adds_up_with(device: &Device, staged_blocks: u64) {
    let (committer, blocks) = (device.committer.lock(), device.medium().blocks());
    let [_, chain, others] = committer.log.places();
    let tables = device.map.lock().blocks_held() + committer.bad_blocks.table.blocks_held();
    let held = (tables + chain.len() + others.len()) as u64 + Anchors::of(blocks).count();
    assert_eq!(held + staged_blocks + device.allocator.blocks_held(), blocks);
}

/// Where the commit records and the first few nodes of the block map are.
pub(crate) fn table_places(device: &Device) -> Vec<PhysicalBlock> {
    let nodes = device.map.lock().table().stored_nodes();
    let copies = nodes.into_iter().rev().take(3).flat_map(|(_, copies)| copies);
    let [anchors, chain, _] = device.committer.lock().log.places();
    let records = anchors.into_iter().chain(chain.into_iter().rev().take(2));
    copies.filter_map(Entry::place).chain(records).collect()
}

impl Device {
    pub(crate) fn has_stale_tables(&self) -> bool {
        self.map.lock().stale_nodes() > 0
    }
}

impl FormatOptions {
    pub(crate) fn wears_out(&self) -> bool {
        self.endurance.is_some()
    }
}

impl AsRef<Medium> for Device {
    fn as_ref(&self) -> &Medium {
        self.medium()
    }
}
