//! Power cuts at every write to the host, with the unflushed writes dropped, reordered and torn.

use super::model::Harness;
use super::{Image, MIB, findings, repair, stored_superblock};
use crate::device::Device;
use crate::device::bytes::BLOCK;
use crate::device::testing::{self, Recording, SeededExecutor};
use crate::fs::record::Key;
use crate::fs::transaction::Privilege;
use crate::fs::{Filesystem, Kind, ROOT};
use crate::medium::Access;
use crate::testing::{generator, random_bytes};

#[test]
fn every_cut_leaves_a_commit_no_older_than_the_last_fsync() {
    let (image, fs) = Image::format(2 * MIB);
    let mut harness = Harness::new(generator(4), 12_000);
    (0..150).for_each(|_| harness.step(&fs));
    // An open file without a name is in every commit.
    fs.make_file(ROOT, "open", &[1; 9000]);
    fs.lookup(ROOT, b"open").unwrap();
    fs.unlink(ROOT, b"open").unwrap();
    harness.reference.create(&(ROOT, "open".into()), Kind::File, &[1; 9000]).unwrap();
    harness.reference.held.extend(harness.reference.names.remove(&(ROOT, "open".into())));
    fs.commit().unwrap();

    let recording = Recording::start(fs.device(), &image.path);
    let mut commits = vec![(0, harness.reference.snapshot())];
    for _ in 0..10 {
        (0..12).for_each(|_| harness.step(&fs));
        fs.commit().unwrap();
        commits.push((recording.position(), harness.reference.snapshot()));
    }
    let (mut cuts, mut cuts_with_orphans) = (0, 0);
    recording.for_each_cut(&mut harness.generator, |path, position| {
        let device = Device::open(path, Access::ReadWrite).unwrap();
        let found = stored_superblock(&device);
        assert_eq!(findings(&device).problems, [], "cut at {position}");
        cuts += 1;
        cuts_with_orphans += u32::from(found.unfinished_inodes > 0);

        let fs = Filesystem::open(device).unwrap();
        let durable = commits.iter().rposition(|(end, _)| *end <= position).unwrap();
        let snapshot = fs.snapshot();
        assert!(commits[durable..].iter().take(2).any(|it| it.1 == snapshot), "cut at {position}");
        assert_eq!(fs.usage().inodes, found.inodes - found.unfinished_inodes);
        fs.remove_everything_in(ROOT);
        snapshot[""].xattrs.keys().for_each(|name| fs.remove_xattr(ROOT, name).unwrap());
        assert_eq!(fs.usage().free_blocks, fs.usage().blocks - 4, "cut at {position}");
    });
    assert!(cuts > 50 && cuts_with_orphans > 0, "{cuts} cuts, {cuts_with_orphans} with orphans");
}

#[test]
fn every_cut_among_batches_in_flight_leaves_one_of_two_commits() {
    let (mut random, (image, _)) = (generator(6), Image::format(4 * MIB));
    let executor = SeededExecutor::new(random.word());
    let fs = Filesystem::open(testing::open(&image.path, &executor)).unwrap();
    let file = fs.make_file(ROOT, "file", b"");
    fs.commit().unwrap();
    let recording = Recording::start(fs.device(), &image.path);
    let (mut commits, mut model, mut met_in_flight) = (vec![(0, Vec::new())], Vec::new(), [0; 2]);
    for _ in 0..4 {
        for _ in 0..3 {
            let offset = random.below(100_000) as usize;
            let data = random_bytes(&mut random, 280_000);
            assert_eq!(fs.write(file, offset as u64, &data).unwrap(), data.len());
            model.resize(model.len().max(offset + data.len()), 0);
            model[offset..][..data.len()].copy_from_slice(&data);
            met_in_flight[0] += u32::from(executor.is_busy());
            model.truncate(100_000 + random.below(200_000) as usize);
            fs.resize(file, model.len() as u64).unwrap();
            executor.pass_time();
        }
        met_in_flight[1] += u32::from(executor.is_busy());
        fs.commit().unwrap();
        commits.push((recording.position(), model.clone()));
    }
    assert!(!met_in_flight.contains(&0), "discards and commits met {met_in_flight:?} batches");
    recording.for_each_cut(&mut random, |path, position| {
        let fs = Filesystem::open(Device::open(path, Access::ReadWrite).unwrap()).unwrap();
        let durable = commits.iter().rposition(|(end, _)| *end <= position).unwrap();
        let found = fs.contents(file).unwrap();
        assert!(commits[durable..].iter().take(2).any(|it| it.1 == found), "cut at {position}");
    });
}

#[test]
fn a_truncation_cut_short_is_finished_by_the_next_mount() {
    let (image, fs) = Image::format(MIB);
    let number = fs.make_file(ROOT, "file", &[1; 4096]);
    let free_blocks = fs.usage().free_blocks;
    (1..50).for_each(|index| assert_eq!(fs.write(number, 2 * index * BLOCK, b"x").unwrap(), 1));
    let first_step = fs.transact(Privilege::Free, |transaction| {
        transaction.update_inode(number, |inode| inode.size_bytes = BLOCK)?;
        transaction.truncate_some(number)
    });
    first_step.unwrap();
    fs.assert_clean();
    assert_eq!(stored_superblock(fs.device()).unfinished_inodes, 1);

    let fs = image.crash(fs);
    assert_eq!(fs.usage().free_blocks, free_blocks);
    fs.resize(number, 100 * BLOCK).unwrap();
    assert!(fs.contents(number).unwrap()[4096..].iter().all(|&byte| byte == 0));
}

#[test]
fn a_repair_cut_short_shows_no_wrong_data_and_can_be_run_again() {
    let (image, fs) = Image::format(2 * MIB);
    let striped = super::repair::make_striped(&fs, "striped", 200);
    let expected = fs.contents(striped).unwrap();
    let leaf = fs.leaf_blocks(Key::new(striped, crate::fs::record::Part::Extent, 399));
    fs.destroy(leaf.into_iter().chain([2, 3]));
    fs.unmount();

    let device = image.device();
    let recording = Recording::start(&device, &image.path);
    let whole = repair(&device).unwrap().after;
    assert!(whole.is_clean() && whole.known_losses.len() == 1, "{whole:?}");
    assert!(recording.position() > 4, "a repair writes and flushes");
    recording.for_each_cut(&mut generator(5), |path, position| {
        let fs = Filesystem::open(Device::open(path, Access::ReadWrite).unwrap()).unwrap();
        super::repair::failing_blocks(&fs, striped, &expected);
        let again = repair(fs.device()).unwrap().after;
        assert_eq!(again, whole, "cut at {position}");
    });
}
