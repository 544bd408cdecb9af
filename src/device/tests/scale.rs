//! Costs follow the data, and not the nominal size. At 16 TiB, anything else would never end.

use std::os::unix::fs::MetadataExt;

use super::*;

const HUGE_BYTES: u64 = 1 << 44;

#[test]
fn a_lost_root_is_scanned_written_off_and_discarded_as_a_whole() {
    let (_folder, path, device) = formatted(&options(HUGE_BYTES / 2));
    write(&device, 5, &[2]).unwrap();
    device.close().unwrap();
    let root = device.map.lock().table().root();
    root.into_iter().filter_map(Entry::place).for_each(|place| testing::erase(&device, place));
    drop(device);

    let device = Device::open(&path, Access::ReadWrite).unwrap();
    let (blocks, scan) =
        (device.blocks(), |it: &Device| it.scan(&|| it.commit(), &mut |_, _| Ok(())));
    write(&device, 1000, &[3]).unwrap();
    assert_eq!(scan(&device).unwrap().failing_runs(), [0..1000, 1001..blocks]);
    assert!(device.discard_step(0..blocks, u64::MAX).1 < 512);
    [0..1000, 1001..blocks].into_iter().for_each(|run| device.write_off(run).unwrap());
    device.close().unwrap();
    drop(device);

    let device = Device::open(&path, Access::ReadWrite).unwrap();
    let found = scan(&device).unwrap();
    assert_eq!((found.written_off, found.failing_runs()), (blocks - 1, vec![]));
    assert!(read(&device, blocks - 1).is_err() && read(&device, 1000).unwrap() == contents(3));
    device.trim(LogicalBlock(7), blocks - 7).unwrap();
    assert_eq!((device.used_blocks(), device.used_runs()), (7, vec![(0..7, Content::Lost)]));
    assert_eq!(device.discard_step(7..blocks, 0), (blocks, 0));
    device.close().unwrap();
    assert_space_adds_up(&device);
    assert!(path.metadata().unwrap().blocks() * 512 < 8 << 20);
}

#[test]
fn terabytes_of_dead_cells_cost_what_their_lines_cost() {
    let dead = [(0, 1 << 42), (3 << 42, 1 << 41)];
    let (_folder, _, device) = formatted(&FormatOptions::new(HUGE_BYTES / 4, listed(&dead, 0)));
    let (spares, cells) = (device.spares().unwrap(), u64::from(device.code().cells_per_block()));
    assert!(spares.is_exact && spares.given_up_blocks.abs_diff((3 << 41) / cells) <= 3);
    write(&device, 0, &[2; 600]).unwrap();
    device.close().unwrap();
    assert!(holds(&device, &[2; 600]));
    assert_space_adds_up(&device);
}

#[test]
fn the_search_ends_on_a_huge_medium_that_is_bad_all_over() {
    let (_folder, _, device) = formatted(&options(HUGE_BYTES / 2).code(CodeName::StuckAt));
    device.add_defects(&generated_map(4, Recipe::new(0.05, DefectKind::Stuck))).unwrap();
    for _ in 0..20 {
        assert!(matches!(write(&device, 0, &[2]), Err(Error::NoSpare)));
    }
    assert!(device.census().retired_blocks < 20_000);
}
