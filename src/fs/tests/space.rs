//! Running out of space, reserving it, and what operations cost in blocks.

use super::{Image, MIB, errno};
use crate::fs::record::{BLOCK, Key, Part};
use crate::fs::{Allocation, Kind, ROOT, Rename, SetXattr};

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
    assert_eq!(super::findings(fs.device()).data_blocks, 0);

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
fn a_huge_file_is_allocated_zeroed_and_deleted_in_steps() {
    let (_image, fs) = Image::format(4 << 30);
    let empty = fs.usage();
    let number = fs.make_file(ROOT, "huge", b"start");
    fs.allocate(number, 2, 3 << 30, Allocation::Zero { keep_size: false }).unwrap();
    assert_eq!(fs.read_range(number, 0, 6).unwrap(), b"st\0\0\0\0");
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
