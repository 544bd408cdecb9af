//! Power cuts and a full host disk, at every write.

use super::*;
use crate::device::testing::Recording;

#[test]
fn a_power_cut_at_any_write_leaves_a_commit_no_older_than_the_last() {
    let mut random = crate::testing::generator(44);
    let (_folder, path, device) = formatted(&options(1 << 17));
    // Go round the medium first, so that stale blocks and records lie everywhere.
    let mut versions = Vec::new();
    for _ in 0..20 {
        versions = fill(&device, &mut random);
        device.commit().unwrap();
    }
    let recording = Recording::start(&device, &path);
    let mut commits = vec![(0, versions.clone())];
    for round in 0..24 {
        for _ in 0..=random.below(3) {
            let block = random.below(device.blocks());
            versions[block as usize] = random.word();
            write(&device, block, &[versions[block as usize]]).unwrap();
        }
        device.trim(LogicalBlock(round), 1).unwrap();
        versions[round as usize] = 0;
        if round % 13 == 12 { device.close() } else { device.commit() }.unwrap();
        commits.push((recording.position(), versions.clone()));
    }
    recording.for_each_cut(&mut random, |cut, position| {
        let device = Device::open(cut, Access::ReadWrite).unwrap();
        let durable = commits.iter().rposition(|&(end, _)| end <= position).unwrap();
        let found =
            commits[durable..].iter().take(2).find(|(_, versions)| holds(&device, versions));
        let mut versions = found.unwrap_or_else(|| panic!("cut at {position}")).1.clone();
        assert_space_adds_up(&device);
        versions[0] = 99;
        write(&device, 0, &[99]).unwrap();
        device.commit().unwrap();
        drop(device);
        assert!(holds(&Device::open(cut, Access::ReadOnly).unwrap(), &versions));
    });
}

#[test]
fn a_full_host_is_an_error_at_any_write_and_room_ends_it() {
    let mut random = crate::testing::generator(45);
    let (_folder, path, device) = formatted(&options(1 << 16));
    let mut versions = fill(&device, &mut random);
    let mut failures = 0;
    for (round, writes_until_full) in (0..14).cycle().take(42).enumerate() {
        versions[3] = random.word();
        device.medium().fill_host_after(Some(writes_until_full));
        let commit = |()| if round < 14 { device.commit() } else { device.close() };
        let attempt = || write(&device, 3, &versions[3..4]).and_then(commit);
        if let Err(error) = attempt() {
            assert!(error.is_host_full(), "{error}");
            failures += 1;
        }
        device.medium().fill_host_after(None);
        attempt().unwrap();
        assert_space_adds_up(&device);
        let copy = path.with_extension("copy");
        std::fs::copy(&path, &copy).unwrap();
        assert!(holds(&Device::open(copy, Access::ReadOnly).unwrap(), &versions));
    }
    assert!(failures > 12);
}

#[test]
fn a_small_commit_takes_one_flush_and_two_records() {
    let (_folder, path, device) = formatted(&options(4 << 20));
    let recording = Recording::start(&device, &path);
    // A longer stream would have the host allocate ahead, which takes writes of its own.
    for round in 1..=12 {
        write(&device, 40 * round, &[round]).unwrap();
        device.commit().unwrap();
        device.commit().unwrap();
        assert_eq!(
            (recording.position(), recording.flushes()),
            (4 * round as usize, round as usize)
        );
    }
}

#[test]
fn allocating_ahead_of_small_commits_wears_nothing_and_spares_stored_blocks() {
    let (_folder, path, device) = formatted(&options(4 << 20));
    let wear = || {
        let mut total = 0;
        device.medium().for_each_worn(|_, writes| total += writes as usize).unwrap();
        total
    };
    let (recording, before) = (Recording::start(&device, &path), wear());
    for round in 0..20 {
        write(&device, round, &[round + 1]).unwrap();
        device.commit().unwrap();
    }
    // The commits take 80 writes and flushes. Allocating ahead stops at the next anchor.
    assert!(recording.position() > 90 && wear() - before < 70);
    assert!(holds(&device, &(1..=20).collect::<Vec<_>>()));
}

#[test]
fn damage_to_a_small_commit_is_an_error_and_no_step_back() {
    let (_folder, path, device) = formatted(&options(1 << 16));
    for version in [2, 3] {
        write(&device, 0, &[version, version]).unwrap();
        device.commit().unwrap();
    }
    testing::destroy(&device, LogicalBlock(0));
    drop(device);
    let device = Device::open(&path, Access::ReadOnly).unwrap();
    assert!(read(&device, 0).is_err() && read(&device, 1).unwrap() == contents(3));
}

#[test]
fn opening_makes_it_final_whether_a_commit_landed() {
    for is_torn in [false, true] {
        let (_folder, path, device) = formatted(&options(1 << 16));
        write(&device, 0, &[2, 2]).unwrap();
        device.commit().unwrap();
        write(&device, 0, &[3, 3]).unwrap();
        device.commit().unwrap();
        // As after a power cut: the second copy of the record is missing.
        testing::erase(&device, *device.committer.lock().log.places()[1].last().unwrap());
        let place = device.locate(LogicalBlock(0)).unwrap();
        let (whole, blank) = (device.medium().sense(place).unwrap(), device.code().blank_cells());
        let (first, later) = if is_torn { (&blank, &whole) } else { (&whole, &blank) };
        device.medium().program(place, first).unwrap();
        drop(device);
        let expected = contents(if is_torn { 2 } else { 3 });
        let device = Device::open(&path, Access::ReadWrite).unwrap();
        assert!(read(&device, 1).unwrap() == expected);
        device.medium().program(place, later).unwrap();
        drop(device);
        assert!(read(&Device::open(&path, Access::ReadOnly).unwrap(), 1).unwrap() == expected);
    }
}
