//! Running out of space, reserving it, and what operations cost in blocks.

use super::{Image, MIB, errno};
use crate::device::bytes::BLOCK;
use crate::device::{self, Device};
use crate::fs::numbers::FileBlock;
use crate::fs::record::{Key, Part};
use crate::fs::transaction::Privilege;
use crate::fs::xattr::XATTR_LEAVES;
use crate::fs::{Allocation, Error, Kind, ROOT, Rename, SetXattr};

#[test]
fn a_full_filesystem_refuses_growth_but_overwrites_renames_punches_and_deletes() {
    let (image, fs) = Image::format(2 * MIB);
    let empty = fs.usage();
    let number = fs.fill("full");
    let size_bytes = fs.attributes(number).unwrap().size_bytes;
    assert_eq!(errno(fs.write(number, size_bytes, b"x")), libc::ENOSPC);
    assert_eq!(errno(fs.set_xattr(number, b"user.a", &[0; 9000], SetXattr::Either)), libc::ENOSPC);
    let refused = (0..100).find_map(|index| fs.make(ROOT, &index.to_string(), Kind::File).err());
    assert_eq!(refused.unwrap().errno(), libc::ENOSPC);

    for round in 0..3 {
        let data = vec![round; size_bytes as usize - 1];
        assert_eq!(fs.write(number, 1, &data).unwrap(), data.len());
    }
    fs.rename((ROOT, b"full"), (ROOT, &[b'n'; 255]), Rename::Replace).unwrap();
    fs.allocate(number, 5000, 10_000, Allocation::PunchHole).unwrap();
    fs.resize(number, size_bytes - 5000).unwrap();
    let fs = image.remount(fs);
    fs.remove_everything_in(ROOT);
    assert_eq!(fs.usage(), empty);
}

#[test]
fn allocated_space_costs_no_data_writes_and_stays_reserved_after_a_remount() {
    let (image, fs) = Image::format(4 * MIB);
    let number = fs.make_file(ROOT, "reserved", b"");
    let reserve = Allocation::Reserve { keep_size: false };
    let before = fs.usage();
    assert_eq!(errno(fs.allocate(number, 0, 5 * MIB, reserve)), libc::ENOSPC);
    assert_eq!(fs.usage(), before);
    fs.allocate(number, 0, 2 * MIB, reserve).unwrap();
    assert_eq!(fs.attributes(number).unwrap().sectors, 2 * MIB / 512);
    fs.assert_clean();
    assert_eq!(fs.device().runs_holding(device::Content::Data).count(), 0);

    let fs = image.remount(fs);
    fs.fill("rest");
    assert!(fs.contents(number).unwrap() == vec![0; 2 * MIB as usize]);
    for index in (0..512).step_by(2).chain((1..512).step_by(2)) {
        assert_eq!(fs.write(number, index * BLOCK, &[1; 4096]).unwrap(), 4096);
    }
    let fs = image.remount(fs);
    assert!(!fs.shared.lock().state.superblock.has_unwritten_blocks);
}

#[test]
fn a_huge_file_is_allocated_zeroed_and_deleted_by_what_it_holds() {
    let (_image, fs) = Image::format(1 << 40);
    let empty = fs.usage();
    let number = fs.make_file(ROOT, "huge", b"start");
    fs.allocate(number, 2, 1000 << 30, Allocation::Zero { keep_size: false }).unwrap();
    assert_eq!(fs.read_range(number, 0, 6).unwrap(), b"st\0\0\0\0");
    let is_gone = fs.transact(Privilege::Free, |step| {
        let mut inode = step.inode(number)?;
        let reached = step.unmap_some(number, &mut inode, FileBlock::FIRST..FileBlock::END)?;
        step.put_inode(number, &inode).map(|()| reached == FileBlock::END)
    });
    assert!(is_gone.unwrap(), "one step must free what was never written");
    fs.unlink(ROOT, b"huge").unwrap();
    assert_eq!(fs.usage(), empty);
}

#[test]
fn a_hundred_numbered_files_touch_few_leaves_of_a_large_directory() {
    let (_image, fs) = Image::format(16 * MIB);
    let name = |index: u32| format!("frame-{index}.png");
    (0..6000).for_each(|index| _ = fs.make_file(ROOT, &name(index), b""));
    let mut leaves: Vec<_> = (5900..6000)
        .map(|index| *crate::fs::directory::positions(fs.device(), name(index).as_bytes()).start())
        .map(|position| fs.leaf_blocks(Key::new(ROOT, Part::Entry, position)))
        .collect();
    leaves.dedup();
    assert!(leaves.len() <= 4, "{} leaves", leaves.len());
}

#[test]
fn a_worn_out_medium_refuses_writes_but_reads_commits_and_deletes() {
    let options = device::testing::options(2 * MIB).endurance(40, crate::testing::seed(10));
    let (image, fs) = Image::format_with(|path| Device::format(path, &options).unwrap());
    let number = fs.fill("full");
    let mut expected = fs.contents(number).unwrap();
    let refusal = (0..1_000_000).find_map(|round: usize| {
        let (offset, data) = (round % 50 * 32_768, [round as u8; 32_768]);
        let count = fs.write(number, offset as u64, &data);
        count.map(|count| expected[offset..][..count].copy_from_slice(&data[..count])).err()
    });
    assert!(matches!(refusal, Some(Error::WornOut)), "{refusal:?}");
    assert_eq!(Error::WornOut.errno(), libc::ENOSPC);
    let fs = image.remount(fs);
    assert!(fs.contents(number).unwrap() == expected);
    fs.unlink(ROOT, b"full").unwrap();
    fs.assert_clean();
    fs.make_file(ROOT, "room again", &[1; 9000]);
}

#[test]
fn a_commit_that_the_host_refuses_can_be_retried_for_ever() {
    let (image, fs) = Image::format(2 * MIB);
    fs.fill("full");
    fs.resize(fs.resolve("full").unwrap(), MIB).unwrap();
    fs.commit().unwrap();
    for writes in 0..8 {
        (0..150).for_each(|index| _ = fs.make_file(ROOT, &format!("{writes}-{index}"), b""));
        let expected = fs.snapshot();
        let mut refusals = 0;
        for _ in 0..200 {
            fs.device().medium().fill_host_after(Some(writes));
            refusals += fs.commit().map_or_else(|it| u32::from(it.errno() == libc::ENOSPC), |()| 0);
        }
        assert!(refusals > 0 || writes > 0);
        fs.device().medium().fill_host_after(None);
        fs.assert_clean();
        assert_eq!(image.copy().open().snapshot(), expected);
    }
}

#[test]
fn the_largest_attribute_dirties_no_more_nodes_than_its_bound() {
    let (_image, fs) = Image::format(4 * MIB);
    // One that is not the newest, since leaves at the very end of the tree split less often.
    let [file, _] = ["file", "later"].map(|name| fs.make_file(ROOT, name, b""));
    let name = [&b"user."[..], &[b'n'; 250]].concat();
    for filling in [1, 2] {
        fs.commit().unwrap();
        fs.set_xattr(file, &name, &vec![filling; 64 << 10], SetXattr::Either).unwrap();
        // Beside the leaves, only the root and the leaf of the inode.
        let nodes = fs.shared.lock().state.cache.dirty_nodes() as u64;
        assert!((XATTR_LEAVES / 2..=XATTR_LEAVES + 2).contains(&nodes), "{nodes}");
    }
}
