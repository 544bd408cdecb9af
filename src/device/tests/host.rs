//! A host that fails a flush, cuts the image short, or starts no thread.

use super::*;
use crate::device::coder_pool::CoderPool;
use crate::device::testing::{HostCache, logged};
use crate::medium;

fn reopen(path: &Path) -> Device {
    Device::open(path, Access::ReadWrite).unwrap()
}

fn set_length(path: &Path, bytes: u64) {
    std::fs::File::options().write(true).open(path).unwrap().set_len(bytes).unwrap();
}

#[test]
fn a_failed_flush_is_logged_and_ends_all_writing() {
    let (_folder, path, device) = formatted(&options(1 << 16));
    drop(device);
    let (_cache, device) = (HostCache::of(&path), reopen(&path));
    write(&device, 0, &[2]).unwrap();
    device.medium().fail_flush_after(0, 0);
    let (outcome, log) = logged(|| device.commit());
    assert!(outcome.is_err() && log.contains("cannot flush the image: Input/output"), "{log}");
    for later in [device.commit(), write(&device, 1, &[3]), device.close()] {
        assert!(matches!(later, Err(Error::Medium(medium::Error::FlushFailed))), "{later:?}");
    }
    assert!(holds(&device, &[2]));
}

#[test]
fn the_next_opening_trusts_no_commit_that_is_only_in_the_hosts_cache() {
    let mut random = crate::testing::generator(46);
    let (_folder, path, device) = formatted(&options(2 << 20));
    drop(device);
    let (cache, mut versions, mut doubtful) = (HostCache::of(&path), vec![0; 300], 0);
    // A small commit, a checkpoint and a closing, each failing at each of its flushes.
    let cases = [(3, false, 0), (300, false, 0), (300, false, 1), (3, true, 0), (3, true, 1)];
    for (count, closes, flushes) in cases.into_iter().cycle().take(30) {
        let (device, mut new) = (reopen(&path), versions.clone());
        new[..count].fill_with(|| random.word());
        device.medium().fail_flush_after(flushes, random.word());
        write(&device, 0, &new[..count]).unwrap();
        if closes { device.close() } else { device.commit() }.unwrap_err();
        drop(device);
        doubtful += u32::from(cache.differs_from_disk());

        let access = [Access::ReadOnly, Access::ReadWrite][random.below(2) as usize];
        let device = Device::open(&path, access).unwrap();
        versions = if holds(&device, &new) { new } else { versions };
        if access == Access::ReadWrite {
            versions[299] = random.word();
            write(&device, 299, &versions[299..]).and_then(|()| device.commit()).unwrap();
        }
        drop(device);
        cache.evict();
        let device = reopen(&path);
        assert!(holds(&device, &versions), "{count} blocks, flush {flushes}, {access:?}");
        device.close().unwrap();
    }
    assert!(doubtful > 20, "{doubtful}");
}

#[test]
fn the_next_opening_trusts_no_defects_that_are_only_in_the_hosts_cache() {
    let mut random = crate::testing::generator(47);
    for flushes in (0..6).cycle().take(18) {
        let (_folder, path, device) = formatted(&options(1 << 16));
        let versions = fill(&device, &mut random);
        device.close().unwrap();
        let first = device.locate(LogicalBlock(0)).unwrap().0;
        let ruin = listed(&[(first * u64::from(device.medium().cells_per_block()), 500)], 0);
        drop(device);
        let (cache, device) = (HostCache::of(&path), reopen(&path));
        device.medium().fail_flush_after(flushes, random.word());
        device.medium().add_defects(&ruin).unwrap_err();
        drop(device);
        let look = || {
            let device = reopen(&path);
            (device.medium().defect_maps().unwrap().len(), holds(&device, &versions))
        };
        let seen = look();
        cache.evict();
        assert!(look() == seen && [(1, true), (2, false)].contains(&seen), "flush {flushes}");
    }
}

#[test]
fn an_image_that_was_closed_keeps_its_place_in_the_hosts_cache() {
    // In memory the host may refuse direct reads, and has no cache to lose.
    let folder = tempfile::tempdir_in(std::env::current_exe().unwrap().parent().unwrap()).unwrap();
    let path = folder.path().join("device.img");
    drop(testing::format(&path, 1 << 16));
    let cache = HostCache::of(&path);
    for (closes, drops) in [(true, 0), (false, 1)] {
        let device = reopen(&path);
        write(&device, 0, &[2]).unwrap();
        if closes { device.close() } else { device.commit() }.unwrap();
        drop(device);
        assert!(holds(&reopen(&path), &[2]) && cache.drops() == drops);
    }
}

#[test]
fn an_image_cut_short_fails_reads_and_every_commit_with_that_cause() {
    let is_cut = |it: Result<()>| matches!(it, Err(Error::Medium(medium::Error::Truncated { .. })));
    let (_folder, path, device) = formatted(&options(1 << 18));
    fill(&device, &mut crate::testing::generator(48));
    device.commit().unwrap();
    let length = path.metadata().unwrap().len();
    set_length(&path, 4096);
    let (outcome, log) = logged(|| read(&device, 0).map(drop));
    assert!(is_cut(outcome) && log.contains("the image is truncated"), "{log}");
    assert!(is_cut(device.read(LogicalBlock(0), &mut vec![0; 1 << 18])));
    set_length(&path, length);
    assert!(is_cut(device.commit()) && is_cut(write(&device, 0, &[2])));
}

#[test]
fn an_image_that_was_cut_short_is_not_made_to_look_whole() {
    for has_regrown in [false, true] {
        for adds_defects in [false, true] {
            let (_folder, path, device) = formatted(&options(1 << 16));
            let length = path.metadata().unwrap().len();
            set_length(&path, 8192);
            set_length(&path, if has_regrown { length } else { 8192 });
            let before = std::fs::read(&path).unwrap();
            let add = || device.add_defects(&listed(&[(5, 1)], 0));
            let (outcome, log) = logged(|| if adds_defects { add() } else { device.commit() });
            let cause = if has_regrown { "written over the image" } else { "is truncated" };
            assert!(outcome.is_err() && log.contains(cause), "{log}");
            assert!(device.close().is_err() && std::fs::read(&path).unwrap() == before);
        }
    }
}

#[test]
fn an_image_cut_short_in_the_middle_of_a_read_is_an_error_and_no_signal() {
    let (_folder, path, device) = formatted(&options(1 << 18));
    fill(&device, &mut crate::testing::generator(49));
    let (medium, mut attempts) = (device.medium(), 0);
    let sum = medium.sensing(|| {
        attempts += 1;
        let cells = medium.sense_run(PhysicalBlock(0), 64)?;
        set_length(&path, 4096);
        Ok(cells.iter().fold(0, |sum, word| sum ^ word))
    });
    assert!(matches!(sum, Err(medium::Error::Truncated { .. })) && attempts == 2, "{sum:?}");
}

#[test]
fn a_coding_thread_that_cannot_start_is_logged_and_its_work_is_done_by_the_caller() {
    let refuse = |_| Err(std::io::Error::from_raw_os_error(libc::EAGAIN));
    let (pool, log) = logged(|| CoderPool::start(3, refuse));
    assert!(log.contains("cannot start a thread") && log.contains("os error 11"), "{log}");
    let (_folder, path, device) = formatted(&options(1 << 20));
    drop(device);
    let medium = Medium::open(&path, Access::ReadWrite).unwrap();
    let device = Device::with_executor(medium, Arc::new(pool)).unwrap();
    let versions: Vec<u64> = (2..102).collect();
    let blocks = Arc::new(versions.iter().map(|&version| contents(version)).collect::<Vec<_>>());
    let staged = device.finish_staging(device.start_staging(&blocks), &blocks).unwrap();
    staged.install((0..).map(|block| Some(LogicalBlock(block))));
    device.close().unwrap();
    drop(device);
    assert!(holds(&reopen(&path), &versions));
}
