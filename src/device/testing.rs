//! Devices and faults for the tests of this layer and those above.

use std::cell::RefCell;
use std::path::Path;
use std::sync::Arc;

use super::commit_log::Anchors;
use super::entry::Entry;
pub(crate) use super::seeded_executor::SeededExecutor;
use super::{Device, FormatOptions, LogicalBlock, Mirror};
use crate::code::block::CodeName;
use crate::defects::{DefectKind, Recipe};
pub(crate) use crate::medium::crash_replay::{HostCache, PowerSupply, Recording, Rewind};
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

/// Runs `work`, and gives the warnings and errors that it logged on this thread too.
pub(crate) fn logged<T>(work: impl FnOnce() -> T) -> (T, String) {
    thread_local!(static LINES: RefCell<String> = const { RefCell::new(String::new()) });
    struct Logger;
    impl log::Log for Logger {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }

        fn log(&self, record: &log::Record<'_>) {
            LINES.with_borrow_mut(|lines| *lines += &format!("{}\n", record.args()));
        }

        fn flush(&self) {}
    }
    // It is there already, unless this is the first call.
    let _ = log::set_logger(&Logger);
    log::set_max_level(log::LevelFilter::Warn);
    LINES.take();
    (work(), LINES.take())
}

/// Tries each physical block.
pub(crate) fn bad_blocks(device: &Device) -> u64 {
    let blocks = (0..device.medium().blocks()).map(PhysicalBlock);
    blocks.filter(|&block| !device.store.serves(block).unwrap()).count() as u64
}

/// Takes blocks until a search fails, which it may only once none is left. Nothing is stored.
pub(crate) fn assert_allocator_finds_every_good_block(device: Device) {
    while device.allocator.take_promised(Mirror::First).is_some() {}
    assert_eq!(device.allocator.upcoming(1), [], "the search has ended too soon");
}

/// Makes a stored block unreadable.
pub(crate) fn destroy(device: &Device, block: LogicalBlock) {
    erase(device, device.locate(block).expect("the block is stored"));
}

pub(crate) fn erase(device: &Device, place: PhysicalBlock) {
    device.medium().program(place, &device.code_at(place).unwrap().blank_cells()).unwrap();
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
