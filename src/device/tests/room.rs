//! Whatever `format` accepts can be filled and overwritten, and its count of spares is true.

use super::*;
use crate::code::block::room::{FEWEST_WRITES, essential_blocks, usable_blocks_for};
use crate::device::bad_blocks::BadBlockTable;
use crate::device::block_map::ASSURED_STEP;
use crate::device::commit_log::Anchors;
use crate::device::table::{Table, TableKind};
use crate::device::testing::bad_blocks;

fn tiled(runs: &[(u64, u64)], tile: u64) -> DefectMap {
    let map = listed(runs, 0);
    DefectMap::listed(map.levels(), map.runs().to_vec(), Some(tile)).unwrap()
}

fn assert_fills_and_overwrites(device: Device, path: &Path, random: &mut Generator) {
    let mut versions = fill(&device, random);
    for _ in 0..300 {
        let block = random.below(device.blocks());
        versions[block as usize] = random.word();
        write(&device, block, &[versions[block as usize]]).unwrap();
    }
    device.close().unwrap();
    assert_space_adds_up(&device);
    drop(device);
    let device = Device::open(path, Access::ReadWrite).unwrap();
    assert!(holds(&device, &versions));
    fill(&device, random);
}

#[test]
fn dead_stretches_are_counted_exactly_and_passed_over() {
    let mut random = crate::testing::generator(56);
    for map in [
        // Longer than any search by luck would go on.
        listed(&[(0, 80_000_000)], 0),
        // The medium is a tile and a bit, and that bit is dead.
        tiled(&[(0, 30_000_000)], 100_000_000),
        tiled(&[(3000, 20_000), (50_000, 9)], 170_001),
    ] {
        let options = FormatOptions::new(20 << 20, map).code(CodeName::Planes).spare(0.0);
        let (_folder, path, device) = formatted(&options);
        let spares = device.spares().unwrap();
        assert_eq!((spares.given_up_blocks, spares.is_exact), (bad_blocks(&device), true));
        assert!(spares.shortfall == 0 && spares.spare_blocks < 20, "{spares:?}");
        assert_fills_and_overwrites(device, &path, &mut random);
    }
}

#[test]
fn a_device_that_has_lost_all_its_spares_still_takes_its_size() {
    let mut random = crate::testing::generator(57);
    let perfect = DefectMap::perfect(Levels::new(4).unwrap());
    let (_folder, path, device) = formatted(&FormatOptions::new(4 << 20, perfect).spare(0.25));
    let spares = device.spares().unwrap().spare_blocks;
    assert!((256..270).contains(&spares), "{spares}");
    let cells = u64::from(device.code().cells_per_block());
    device.add_defects(&listed(&[(700 * cells, spares * cells)], 0)).unwrap();
    let left = device.spares().unwrap();
    assert_eq!((left.given_up_blocks, left.spare_blocks, left.shortfall), (spares, 0, 0));
    assert_fills_and_overwrites(device, &path, &mut random);
}

#[test]
fn a_sampled_medium_has_the_good_blocks_that_it_cannot_do_without() {
    let seed = crate::testing::seed(58);
    let generated = generated_map(4, Recipe::new(0.002, DefectKind::Floor).with_seed(seed));
    // Every block is different, and the second half of the tile is much worse.
    let mut random = Generator::new(seed);
    let cell =
        |at: u64| (at * 3000 + random.below(2990), 1 + u64::from(at > 80_000) * random.below(9));
    let scattered = tiled(&(0..160_000).map(cell).collect::<Vec<_>>(), 480_000_001);
    for map in [generated, scattered] {
        let options = FormatOptions::new(150 << 20, map).code(CodeName::StuckAt).spare(0.0);
        let (_folder, _, device) = formatted(&options);
        let (blocks, spares) = (device.medium().blocks(), device.spares().unwrap());
        let (good, essential) =
            (blocks - bad_blocks(&device), essential_blocks(device.blocks(), blocks));
        assert!(
            !spares.is_exact && (essential..essential + blocks / 25).contains(&good),
            "{spares:?}"
        );
    }
}

#[test]
fn spares_and_map_take_about_a_point_from_4_gib_up() {
    for blocks in (20..32).flat_map(|power| [1u64 << power, 3 << (power - 1)]) {
        assert!((usable_blocks_for(blocks * 4096) as f64) < 1.0105 * blocks as f64, "{blocks}");
    }
}

#[test]
fn a_share_of_spares_that_is_none_is_refused() {
    for share in [-0.1, 1.5, f64::NAN] {
        assert!(matches!(options(1 << 20).spare(share).design(), Err(Error::Spare(_))));
    }
}

#[test]
fn the_planner_counts_the_blocks_that_the_tables_and_the_log_take() {
    let sizes = (4..=32).flat_map(|power| [-1, 0, 1].map(|step| ((1_i64 << power) + step) as u64));
    for logical in sizes {
        for physical in [logical + Anchors::FEWEST, logical + 700, 3 * logical + 4096] {
            let (map, anchors) = (Table::new(logical, TableKind::Entries), Anchors::of(physical));
            let bad_blocks = BadBlockTable::empty(physical).table;
            let tables = map.blocks_to_save(u64::MAX) + bad_blocks.blocks_to_save(u64::MAX);
            let log = anchors.count() + anchors.assured_chain_blocks() + 4;
            let taken = logical + tables + log + ASSURED_STEP.blocks(&map) + FEWEST_WRITES;
            assert_eq!(essential_blocks(logical, physical), taken, "{logical} of {physical}");
        }
    }
}
