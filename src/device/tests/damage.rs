//! Damage to the image gives the right data or an error.

use super::*;
use crate::device::entry::Kind;
use crate::device::testing::{destroy, erase};

fn scan(device: &Device) -> Scan {
    let scan = device.scan(&|| device.commit(), &mut |_, _| Ok(())).unwrap();
    device.commit().unwrap();
    scan
}

#[test]
fn seeded_damage_anywhere_never_gives_wrong_or_old_data() {
    let mut random = crate::testing::generator(46);
    let (_folder, path, device) = formatted(&options(1 << 18));
    fill(&device, &mut random);
    device.close().unwrap();
    let versions = fill(&device, &mut random);
    device.close().unwrap();
    drop(device);
    let whole = std::fs::read(&path).unwrap();
    let (mut refused, mut unreadable) = (0, 0);
    for round in 0..150 {
        let mut image = whole.clone();
        for _ in 0..1 << (round % 11) {
            let start = random.below(image.len() as u64) as usize;
            let longest = [1, 1, 8, 5000][random.below(4) as usize];
            let end = image.len().min(start + 1 + random.below(longest) as usize);
            random.fill(&mut image[start..end]);
        }
        std::fs::write(&path, image).unwrap();
        let Ok(device) = Device::open(&path, Access::ReadWrite) else {
            refused += 1;
            continue;
        };
        for (block, &version) in (0..).zip(&versions) {
            match read(&device, block) {
                Ok(data) => assert!(data == contents(version), "round {round}, block {block}"),
                Err(Error::Unreadable { .. }) => unreadable += 1,
                Err(error) => panic!("{error}"),
            }
        }
        let versions = fill(&device, &mut random);
        device.close().unwrap();
        assert!(holds(&device, &versions));
    }
    assert!(refused > 0 && unreadable > 0);
}

#[test]
fn no_single_block_takes_others_with_it() {
    let mut random = crate::testing::generator(47);
    let (_folder, path, device) = formatted(&options(3 << 20));
    let versions = fill(&device, &mut random);
    device.commit().unwrap();
    write(&device, 0, &versions[..1]).unwrap();
    device.commit().unwrap();
    let nodes = device.map.lock().table().stored_nodes();
    let mut places = device.committer.lock().log.places().concat();
    places.extend(
        nodes.iter().flat_map(|(.., copies)| copies.iter().filter_map(|copy| copy.place())),
    );
    drop(device);
    let whole = std::fs::read(&path).unwrap();
    for place in places {
        std::fs::write(&path, &whole).unwrap();
        erase(&Device::open(&path, Access::ReadWrite).unwrap(), place);
        let device = Device::open(&path, Access::ReadWrite).unwrap();
        assert_eq!(scan(&device).unreadable, []);
        assert!(holds(&device, &versions) && scan(&device).bad_table_copies == 0);
    }
}

#[test]
fn a_lost_part_of_the_map_fails_until_it_is_overwritten() {
    let mut random = crate::testing::generator(48);
    for (tier, lost) in [(0, 0..512), (1, 0..768)] {
        let (_folder, path, device) = formatted(&options(3 << 20));
        let versions = fill(&device, &mut random);
        device.close().unwrap();
        let copies = device.map.lock().table().copies_of(NodeId { tier, index: 0 });
        copies.into_iter().filter_map(Entry::place).for_each(|place| erase(&device, place));
        drop(device);
        let device = Device::open(&path, Access::ReadWrite).unwrap();
        assert!(device.losses().has_map_part_lost);
        write(&device, 5, &[versions[5]]).unwrap();
        device.close().unwrap();
        drop(device);
        let device = Device::open(&path, Access::ReadWrite).unwrap();
        for (block, &version) in (0..).zip(&versions) {
            let is_kept = block == 5 || !lost.contains(&block);
            assert!(read(&device, block).ok() == is_kept.then(|| contents(version)), "{block}");
        }
        assert_space_adds_up(&device);
    }
}

#[test]
fn losing_the_latest_commit_is_an_error_and_not_old_data() {
    let (_folder, path, device) = formatted(&options(1 << 16));
    for version in [2, 3] {
        write(&device, 0, &[version]).unwrap();
        device.close().unwrap();
    }
    let [anchors, ..] = device.committer.lock().log.places();
    anchors.into_iter().for_each(|place| erase(&device, place));
    drop(device);
    assert!(matches!(Device::open(&path, Access::ReadOnly), Err(Error::LatestCommitLost)));
    Device::on(Medium::open(&path, Access::ReadWrite).unwrap()).unwrap().close().unwrap();
    assert!(holds(&Device::open(&path, Access::ReadOnly).unwrap(), &[2]));
}

#[test]
fn a_stale_or_misplaced_block_is_unreadable() {
    let (_folder, _, device) = formatted(&options(1 << 16));
    write(&device, 0, &[2, 3, 4]).unwrap();
    let place = |block| device.locate(LogicalBlock(block)).unwrap();
    device.store.put(&[place(0)], &[contents(5)], Kind::Data).unwrap()[0].unwrap();
    let cells = device.medium().sense(place(1)).unwrap();
    assert!(device.code().decode_tagged(&cells.words, 0, Verify::Data, &mut contents(0)).is_err());
    device.medium().program(place(2), &cells).unwrap();
    assert_eq!(scan(&device).unreadable, [LogicalBlock(0), LogicalBlock(2)]);
    destroy(&device, LogicalBlock(1));
    device.write_off(1..2).unwrap();
    assert!(read(&device, 1).is_err() && scan(&device).written_off == 1);
}

#[test]
fn new_defects_are_corrected_and_the_blocks_rewritten() {
    let mut random = crate::testing::generator(49);
    let (_folder, _, device) = formatted(&options(2 << 20).correct(8).plan_rate(0.012));
    let versions = fill(&device, &mut random);
    let (old, cells) =
        (device.locate(LogicalBlock(9)).unwrap(), u64::from(device.code().cells_per_block()));
    device.add_defects(&listed(&[(old.0 * cells, 8)], 1)).unwrap();
    assert!(holds(&device, &versions));
    assert_ne!(device.locate(LogicalBlock(9)), Some(old));
    assert_eq!(device.census().counters.corrected_blocks, 1);

    let sparse = Recipe::new(0.0001, DefectKind::Mixed).with_seed(random.word());
    device.add_defects(&generated_map(4, sparse)).unwrap();
    let first = scan(&device);
    assert!(
        first.corrected_blocks > 150 && first.unreadable.is_empty() && first.not_rewritten == 0
    );
    assert_eq!(scan(&device).corrected_blocks, 0);
    assert!(holds(&device, &versions));
    assert_space_adds_up(&device);
}

#[test]
fn what_reads_after_new_defects_still_reads_after_reopening() {
    let mut random = crate::testing::generator(55);
    // The device is full, so the nodes take more than one commit's spare room.
    let (_folder, path, device) = formatted(&options(8 << 20).spare(0.0));
    let versions = fill(&device, &mut random);
    device.close().unwrap();
    write(&device, 700, &versions[700..701]).unwrap();
    device.commit().unwrap();
    let nodes = device.map.lock().table().stored_nodes();
    let mut places: Vec<_> =
        nodes.iter().flat_map(|(_, it)| it).filter_map(|it| it.place()).collect();
    places.extend(device.committer.lock().log.places().concat());
    places.sort_unstable();
    let cells = u64::from(device.code().cells_per_block());
    let runs: Vec<_> = places.iter().map(|place| (place.0 * cells + 5000, 10)).collect();
    device.add_defects(&listed(&runs, 2)).unwrap();
    assert!(holds(&device, &versions));
    drop(device);
    let device = Device::open(&path, Access::ReadOnly).unwrap();
    assert!(holds(&device, &versions) && device.losses() == Losses::default());
}
