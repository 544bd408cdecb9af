//! Wear is spread, and a worn-out device still reads.

use super::*;

#[test]
fn a_hot_spot_wears_the_whole_medium_evenly() {
    let mut random = crate::testing::generator(50);
    for writes_per_commit in [1, 100] {
        let (_folder, _, device) = formatted(&options(4 << 20).endurance(100_000, 0));
        let mut versions = fill(&device, &mut random);
        for _ in 0..if writes_per_commit == 1 { 9000 } else { 700 } {
            versions[..writes_per_commit].fill_with(|| random.word());
            write(&device, 0, &versions[..writes_per_commit]).unwrap();
            device.commit().unwrap();
        }
        let mut wear = Vec::new();
        device.medium().for_each_worn(|_, writes| wear.push(writes)).unwrap();
        wear.sort_unstable();
        let (low, median, most) =
            (wear[wear.len() / 20], wear[wear.len() / 2], wear[wear.len() - 1]);
        println!("wear: 5% below {low}, median {median}, most {most}");
        assert!(low + 25 > median && most < 2 * median);
        assert!(holds(&device, &versions));
    }
}

#[test]
fn when_spares_run_out_writes_fail_and_everything_reads() {
    let mut random = crate::testing::generator(51);
    let (_folder, path, device) = formatted(&options(2 << 20).endurance(60, random.word()));
    let mut committed = fill(&device, &mut random);
    device.commit().unwrap();
    let mut versions = committed.clone();
    let error = loop {
        let (block, version) = (random.below(100), random.word());
        if let Err(error) = write(&device, block, &[version]) {
            break error;
        }
        versions[block as usize] = version;
        device.commit().expect("a write that was accepted can be committed");
        committed.clone_from(&versions);
    };
    assert!(matches!(error, Error::NoSpare), "{error}");
    assert_eq!(device.spares().unwrap().spare_blocks, 0);
    assert!(holds(&device, &versions));
    device.trim(LogicalBlock(500), 12).unwrap();
    device.close().unwrap();
    drop(device);
    committed[500..].fill(0);
    assert!(holds(&Device::open(&path, Access::ReadWrite).unwrap(), &committed));
}

#[test]
fn damaged_wear_counts_do_not_wear_the_medium_out() {
    let (_folder, path, device) = formatted(&options(1 << 20).endurance(1000, 0));
    drop(device);
    let mut image = std::fs::read(&path).unwrap();
    image[4096..8192].fill(0xFF);
    std::fs::write(&path, image).unwrap();
    let device = Device::open(&path, Access::ReadWrite).unwrap();
    let versions = fill(&device, &mut crate::testing::generator(52));
    assert!(holds(&device, &versions) && device.census().retired_blocks == 0);
}

#[test]
fn a_damaged_wear_count_destroys_no_data() {
    let mut random = crate::testing::generator(54);
    let (_folder, path, device) = formatted(&options(1 << 20).endurance(1000, 0).correct(8));
    let versions = fill(&device, &mut random);
    device.close().unwrap();
    drop(device);
    let mut image = std::fs::read(&path).unwrap();
    image[4096..8192].copy_from_slice(&1500u32.to_le_bytes().repeat(1024));
    std::fs::write(&path, image).unwrap();
    let device = Device::open(&path, Access::ReadWrite).unwrap();
    let one_cell_in_each_block = DefectRun { first: 0, count: 1, range: LevelRange::stuck(0) };
    let map = DefectMap::listed(device.medium().levels(), vec![one_cell_in_each_block], Some(9000));
    device.add_defects(&map.unwrap()).unwrap();
    drop(device);
    assert!(holds(&Device::open(&path, Access::ReadOnly).unwrap(), &versions));
}

#[test]
fn writes_that_the_host_refuses_wear_nothing() {
    let (_folder, _, device) = formatted(&options(1 << 20).endurance(100, 0));
    let total_wear = || {
        let mut total = 0;
        device.medium().for_each_worn(|_, writes| total += writes).unwrap();
        total
    };
    let before = total_wear();
    for round in 0..300 {
        // The host takes some batches of a write before it refuses one.
        device.medium().fill_host_after(Some(round % 4));
        assert!(write(&device, 0, &[2; 200]).unwrap_err().is_host_full());
    }
    assert_eq!(total_wear(), before);

    device.medium().fill_host_after(None);
    write(&device, 0, &[2]).unwrap();
    for round in 0..300 {
        device.renew_records();
        device.medium().fill_host_after(Some(round % 4));
        assert!(device.commit().unwrap_err().is_host_full());
    }
    assert_eq!(total_wear(), before + 1);
    assert_space_adds_up(&device);
}

#[test]
fn a_commit_with_nothing_at_stake_succeeds_on_a_dead_medium() {
    let (_folder, _, device) = formatted(&options(1 << 16));
    write(&device, 0, &[2]).unwrap();
    device.commit().unwrap();
    device.add_defects(&generated_map(4, Recipe::new(0.5, DefectKind::Stuck))).unwrap();
    assert!(matches!(write(&device, 1, &[2]), Err(Error::NoSpare)));
    device.commit().unwrap();
    device.close().unwrap();
    assert!(device.has_unsaved_repairs());
}

#[test]
fn no_write_is_accepted_that_has_no_place_for_its_record() {
    let (_folder, _, device) = formatted(&options(1 << 16));
    let cells = u64::from(device.code().cells_per_block());
    let anchors = commit_log::Anchors::of(device.medium().blocks()).places();
    let mut places: Vec<_> =
        anchors.chain(device.committer.lock().log.places()[2].clone()).collect();
    places.sort_unstable();
    let dead: Vec<_> = places.iter().map(|place| (place.0 * cells, cells)).collect();
    device.add_defects(&listed(&dead, 0)).unwrap();
    assert!(matches!(write(&device, 1, &[2]), Err(Error::NoSpare)));
}

#[test]
fn no_commit_joins_a_chain_that_a_mount_would_not_find() {
    for are_live_anchors_dead in [false, true] {
        let (_folder, path, device) = formatted(&options(1 << 16));
        write(&device, 0, &[2]).unwrap();
        device.close().unwrap();
        let cells = u64::from(device.code().cells_per_block());
        let [live, ..] = device.committer.lock().log.places();
        // A few stuck cells cost a block its contents, and leave it good for the next.
        let run = |place: PhysicalBlock| match live.contains(&place) && !are_live_anchors_dead {
            true => (place.0 * cells + 5000, 10),
            false => (place.0 * cells, cells),
        };
        let anchors = commit_log::Anchors::of(device.medium().blocks());
        let mut runs: Vec<_> = anchors.places().map(run).collect();
        runs.sort_unstable();
        device.add_defects(&listed(&runs, 2)).unwrap();
        let written = write(&device, 1, &[3]).and_then(|()| device.commit());
        if are_live_anchors_dead {
            assert!(matches!(written, Err(Error::NoSpare)) && holds(&device, &[2, 0]));
            assert_eq!(device.spares().unwrap().spare_blocks, 0);
        } else {
            written.unwrap();
            drop(device);
            assert!(holds(&Device::open(&path, Access::ReadOnly).unwrap(), &[2, 3]));
        }
    }
}
