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
    assert!(device.census().spare_blocks < 16, "{:?}", device.census());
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
