//! Data that waits in the write buffer, and commits that leave times for later.

use super::{Image, MIB, errno};
use crate::fs::numbers::InodeNumber;
use crate::fs::write_buffer::BATCH_BLOCKS;
use crate::fs::{Filesystem, ROOT};
use crate::testing::{generator, random_bytes};

fn append(fs: &Filesystem, number: InodeNumber, bytes: &[u8]) {
    let end = fs.attributes(number).unwrap().size_bytes;
    assert_eq!(fs.write(number, end, bytes).unwrap(), bytes.len());
}

fn blocks_programmed(fs: &Filesystem) -> u32 {
    let mut total = 0;
    fs.device().medium().for_each_worn(|_, writes| total += writes).unwrap();
    total
}

#[test]
fn a_block_is_coded_about_once_however_many_appends_fill_it() {
    let (image, fs) = Image::format(4 * MIB);
    let (file, data) = (fs.make_file(ROOT, "log", b""), random_bytes(&mut generator(1), 40_000));
    let before = blocks_programmed(&fs);
    data.chunks(50).for_each(|piece| append(&fs, file, piece));
    assert!(blocks_programmed(&fs) - before <= 12);
    assert!(fs.contents(file).unwrap() == data);
    assert!(fs.read_range(file, 39_000, 2000).unwrap() == data[39_000..]);
    assert!(image.crash(fs).contents(file).unwrap() == data);
}

#[test]
fn many_files_take_appends_on_a_full_filesystem() {
    let (image, fs) = Image::format(2 * MIB);
    let files: Vec<_> = (0..150).map(|name| fs.make_file(ROOT, &name.to_string(), b"a")).collect();
    fs.fill("rest");
    for _ in 0..3 {
        files.iter().for_each(|&file| append(&fs, file, b"b"));
    }
    let fs = image.crash(fs);
    files.iter().for_each(|&file| assert_eq!(fs.contents(file).unwrap(), b"abbb"));
    fs.assert_clean();
}

#[test]
fn data_that_the_host_refuses_fails_the_commit_and_is_kept_for_the_next() {
    let (image, fs) = Image::format(MIB);
    let file = fs.make_file(ROOT, "log", b"one");
    fs.commit().unwrap();
    fs.device().medium().fill_host_after(Some(0));
    append(&fs, file, b" two");
    assert_eq!(errno(fs.commit()), libc::ENOSPC);
    assert_eq!(errno(fs.resize(file, 5)), libc::ENOSPC);
    assert_eq!(fs.contents(file).unwrap(), b"one two");
    fs.device().medium().fill_host_after(None);
    assert_eq!(image.crash(fs).contents(file).unwrap(), b"one two");
}

#[test]
fn the_data_of_a_deleted_file_reaches_no_other() {
    let (image, fs) = Image::format(MIB);
    let file = fs.make_file(ROOT, "log", b"one");
    append(&fs, file, b" two");
    fs.unlink(ROOT, b"log").unwrap();
    let other = fs.fill("other");
    let fs = image.crash(fs);
    assert!(fs.contents(other).unwrap().iter().all(|&byte| byte == 7));
    fs.assert_clean();
}

#[test]
fn after_a_batch_has_failed_writes_give_the_error_themselves() {
    let (image, fs) = Image::format(16 * MIB);
    let (file, data) = (fs.make_file(ROOT, "file", b""), random_bytes(&mut generator(2), 1 << 20));
    fs.device().medium().fill_host_after(Some(0));
    let write = |index: usize| fs.write(file, 4096 * index as u64, &data[4096 * index..][..4096]);
    let accepted = (0..256).take_while(|&index| write(index).is_ok()).count();
    assert_eq!(accepted, 3 * BATCH_BLOCKS);
    assert_eq!((errno(write(accepted)), errno(fs.commit())), (libc::ENOSPC, libc::ENOSPC));
    assert!(fs.contents(file).unwrap() == data[..4096 * accepted]);
    fs.device().medium().fill_host_after(None);
    assert!(image.crash(fs).contents(file).unwrap() == data[..4096 * accepted]);
}

#[test]
fn at_most_4_mib_wait_for_a_host_that_refuses_them() {
    let (_image, fs) = Image::format(64 * MIB);
    let (file, data) = (fs.make_file(ROOT, "file", b""), vec![7; MIB as usize]);
    fs.device().medium().fill_host_after(Some(0));
    let accepted = (0..8).take_while(|index| fs.write(file, index * MIB, &data).is_ok()).count();
    assert!((1..=4).contains(&accepted), "{accepted} MiB");
}

#[test]
fn a_commit_of_data_leaves_nothing_but_times_for_later() {
    let (image, fs) = Image::format(16 * MIB);
    let file = fs.make_file(ROOT, "file", &[1; 8192]);
    fs.commit().unwrap();
    let before = blocks_programmed(&fs);
    fs.write(file, 0, &[2; 4096]).unwrap();
    fs.commit_data().unwrap();
    assert_eq!(blocks_programmed(&fs) - before, 3, "the block, and two records");
    assert_eq!(image.copy().open().read_range(file, 4095, 2).unwrap(), [2, 1]);
    let modified = fs.attributes(file).unwrap().modified;
    fs.commit().unwrap();
    assert_eq!(image.copy().open().attributes(file).unwrap().modified, modified);

    let changes: [&dyn Fn(); 4] = [
        &|| append(&fs, file, b"more"),
        &|| _ = fs.resize(file, 100_000).unwrap(),
        &|| _ = fs.write(file, 50_000, b"in a hole").unwrap(),
        &|| _ = fs.make_file(ROOT, "other", b""),
    ];
    for change in changes {
        change();
        fs.write(file, 0, &[3; 10]).unwrap();
        fs.commit_data().unwrap();
        assert_eq!(image.copy().open().snapshot(), fs.snapshot());
    }
}
