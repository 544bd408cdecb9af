//! The device without a filesystem: contents, room, crashes, damage and age.

mod ageing;
mod crashes;
mod damage;
mod drift;
mod fuzzing;
mod fuzzing_packed;
mod host;
mod room;
mod scale;
mod uneven;
mod vectors;

use std::path::PathBuf;

use super::entry::Entry;
use super::table::NodeId;
use super::testing::{assert_space_adds_up, options};
use super::*;
use crate::base::seeded::Generator;
use crate::cell::{LevelRange, Levels};
use crate::code::block::{BLOCK_BYTES, Block, Verify};
use crate::defects::{DefectKind, DefectMap, DefectRun, Recipe};
use crate::testing::generated_map;

fn formatted(options: &FormatOptions) -> (tempfile::TempDir, PathBuf, Device) {
    let folder = crate::testing::folder();
    let path = folder.path().join("device.img");
    let device = Device::format(&path, options).unwrap();
    (folder, path, device)
}

/// Version 0 is a block of zeros, as after a discard.
fn contents(version: u64) -> Block {
    let mut block = [0; BLOCK_BYTES];
    match version % 8 {
        _ if version == 0 => {}
        1 => block.fill(0xFF),
        _ => Generator::new(version).fill(&mut block),
    }
    block
}

fn write(device: &Device, first: u64, versions: &[u64]) -> Result<()> {
    let blocks: Vec<Block> = versions.iter().map(|&version| contents(version)).collect();
    device.write(LogicalBlock(first), blocks.as_flattened())
}

fn read(device: &Device, block: u64) -> Result<Block> {
    let mut data = [0; BLOCK_BYTES];
    device.read(LogicalBlock(block), &mut data).map(|()| data)
}

fn holds(device: &Device, versions: &[u64]) -> bool {
    (0..).zip(versions).all(|(block, &version)| read(device, block).ok() == Some(contents(version)))
}

fn fill(device: &Device, random: &mut Generator) -> Vec<u64> {
    let versions: Vec<u64> = (0..device.blocks()).map(|_| random.word()).collect();
    write(device, 0, &versions).unwrap();
    versions
}

fn listed(runs: &[(u64, u64)], level: u8) -> DefectMap {
    let run = |&(first, count)| DefectRun { first, count, range: LevelRange::stuck(level) };
    DefectMap::listed(Levels::new(4).unwrap(), runs.iter().map(run).collect(), None).unwrap()
}

#[test]
fn a_full_device_is_overwritten_for_ever_and_reopens() {
    let mut random = crate::testing::generator(40);
    let (_folder, path, mut device) = formatted(&options(6 << 20));
    let mut versions = fill(&device, &mut random);
    for round in 0..600 {
        let first = random.below(device.blocks());
        let run = first as usize..(first + 1 + random.below(40)).min(device.blocks()) as usize;
        if round % 20 == 0 {
            device.trim(LogicalBlock(first), run.len() as u64).unwrap();
            versions[run].fill(0);
        } else {
            versions[run.clone()].fill_with(|| random.word());
            write(&device, first, &versions[run]).unwrap();
        }
        if round % 150 == 149 {
            assert_space_adds_up(&device);
            if round % 300 == 149 { device.commit() } else { device.close() }.unwrap();
            drop(device);
            device = Device::open(&path, Access::ReadWrite).unwrap();
            assert!(holds(&device, &versions));
        }
    }
    device.trim(LogicalBlock(0), device.blocks()).unwrap();
    device.close().unwrap();
    assert_eq!((device.used_runs(), device.map.lock().table().stored_nodes()), (vec![], vec![]));
    assert_space_adds_up(&device);
}

#[test]
fn threads_write_read_and_commit_at_once() {
    let seed = crate::testing::seed(41);
    let (_folder, _, device) = formatted(&options(1 << 20));
    std::thread::scope(|scope| {
        for thread in 0..4 {
            let (device, mut random) = (&device, Generator::stream(seed, thread));
            scope.spawn(move || {
                for _ in 0..60 {
                    let versions: Vec<u64> = (0..64).map(|_| random.word()).collect();
                    write(device, thread * 64, &versions).unwrap();
                    let mut all = vec![[0; BLOCK_BYTES]; 256];
                    device.read(LogicalBlock(0), all.as_flattened_mut()).unwrap();
                    let own = all[thread as usize * 64..].iter().zip(versions);
                    assert!(own.into_iter().all(|(block, version)| *block == contents(version)));
                }
            });
        }
    });
    assert_space_adds_up(&device);
}

#[test]
fn blocks_decode_with_the_defect_map_withheld() {
    let mut random = crate::testing::generator(42);
    let (_folder, path, device) = formatted(&options(1 << 18));
    let versions = fill(&device, &mut random);
    device.close().unwrap();
    drop(device);
    // The two copies of the map are the two pages before the last.
    let mut image = std::fs::read(&path).unwrap();
    let length = image.len();
    image[length - 3 * 4096..length - 4096].fill(0);
    std::fs::write(&path, image).unwrap();
    let device = Device::open(&path, Access::ReadOnly).unwrap();
    assert!(device.medium().defects(PhysicalBlock(0)).is_err());
    assert!(holds(&device, &versions));
}

#[test]
fn both_ends_of_the_medium_may_be_dead() {
    let mut random = crate::testing::generator(43);
    let dead =
        |runs: &[(u64, u64)]| FormatOptions::new(4 << 20, listed(runs, 0)).code(CodeName::Planes);
    let cells = formatted(&dead(&[(0, 1_000_000)])).2.medium().cells();
    let (_folder, path, device) =
        formatted(&dead(&[(0, 1_000_000), (cells - 1_000_000, 1_000_000)]));
    fill(&device, &mut random);
    let versions = fill(&device, &mut random);
    device.close().unwrap();
    drop(device);
    let device = Device::open(&path, Access::ReadWrite).unwrap();
    assert!(holds(&device, &versions) && device.spares().unwrap().given_up_blocks > 100);
    assert_space_adds_up(&device);
}

#[test]
fn raw_data_comes_back_as_the_cells_hold_it() {
    for count in [3, 4] {
        let map = generated_map(count, Recipe::new(0.01, DefectKind::Floor));
        for (map, is_intact) in
            [(map, false), (DefectMap::perfect(Levels::new(count).unwrap()), true)]
        {
            let (_folder, _, device) =
                formatted(&FormatOptions::new(1 << 16, map).code(CodeName::None));
            write(&device, 0, &[2]).unwrap();
            assert_eq!(read(&device, 0).unwrap() == contents(2), is_intact);
        }
    }
}

#[test]
fn mirrors_lie_far_apart() {
    let (_folder, _, device) = formatted(&options(4 << 20));
    let places = Mirror::BOTH.map(|mirror| {
        let block = LogicalBlock(mirror as u64);
        device.write_metadata(&[(block, &contents(2))], mirror).unwrap();
        device.locate(block).unwrap().0
    });
    assert!(places[0].abs_diff(places[1]) >= device.medium().blocks() / 5);
}

#[test]
fn the_same_options_make_the_same_image_and_another_seed_another_id() {
    let image = |seed| {
        let mut options = options(1 << 16);
        options.seed = seed;
        let (_folder, path, device) = formatted(&options);
        (device.volume_id(), std::fs::read(path).unwrap())
    };
    assert!(image(1) == image(1) && image(1).0 != image(2).0);
}

#[test]
fn bad_requests_are_refused() {
    let (folder, path, device) = formatted(&options(1 << 16));
    assert!(matches!(write(&device, 15, &[2, 3]), Err(Error::OutOfRange)));
    assert!(matches!(device.write(LogicalBlock(0), &[0; 100]), Err(Error::OutOfRange)));
    assert!(matches!(device.trim(LogicalBlock(1), u64::MAX), Err(Error::OutOfRange)));
    assert!(matches!(read(&device, 16), Err(Error::OutOfRange)));
    drop(device);
    let before = std::fs::read(&path).unwrap();
    let hopeless = generated_map(4, Recipe::new(1.0, DefectKind::Stuck));
    let hopeless = FormatOptions::new(1 << 16, hopeless).code(CodeName::Planes);
    assert!(matches!(Device::format(&path, &hopeless.overwrite(true)), Err(Error::Refused(_))));
    assert!(matches!(Device::format(&path, &options(1000).overwrite(true)), Err(Error::Size(_))));
    let device = Device::open(&path, Access::ReadOnly).unwrap();
    assert!(matches!(write(&device, 0, &[2]), Err(Error::ReadOnly)));
    device.close().unwrap();
    assert!(std::fs::read(&path).unwrap() == before);
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}
