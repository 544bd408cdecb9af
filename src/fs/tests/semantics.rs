//! The statements of `docs/semantics.md` that the model test does not reach.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use super::{Image, MIB, OWNER, errno, new};
use crate::device::Device;
use crate::device::bytes::BLOCK;
use crate::fs::directory::positions;
use crate::fs::namespace::MAX_LINKS;
use crate::fs::numbers::{InodeNumber, MAX_FILE_BYTES};
use crate::fs::record::{Entry, Key, Part};
use crate::fs::transaction::Privilege;
use crate::fs::{
    Allocation, Changes, Error, Filesystem, Kind, NewFile, ROOT, Rename, Seek, SetXattr,
};
use crate::medium::Access;

#[test]
fn times_keep_their_nanoseconds_before_1970_and_after_2038() {
    let (image, fs) = Image::format(MIB);
    let accessed = Some(UNIX_EPOCH - Duration::new(4_000_000_000, 123));
    let modified = Some(UNIX_EPOCH + Duration::new(1 << 40, 999_999_999));
    fs.set_attributes(ROOT, &Changes { accessed, modified, ..Changes::default() }).unwrap();
    let found = image.remount(fs).attributes(ROOT).unwrap();
    assert_eq!((Some(found.accessed), Some(found.modified)), (accessed, modified));
}

#[test]
fn each_operation_changes_the_times_that_posix_names() {
    let (_image, fs) = Image::format(MIB);
    let file = fs.make_file(ROOT, "file", b"data");
    // For the file and then its directory: m for mtime and ctime, c for ctime alone.
    let touched = |operation: &dyn Fn() -> bool| {
        let old = Some(UNIX_EPOCH);
        let reset = Changes { accessed: old, modified: old, changed: old, ..Changes::default() };
        fs.set_attributes(file, &reset).and(fs.set_attributes(ROOT, &reset)).unwrap();
        assert!(operation());
        String::from_iter([file, ROOT].map(|number| {
            let now = fs.attributes(number).unwrap();
            match [now.accessed, now.modified, now.changed].map(|time| time > UNIX_EPOCH) {
                [false, true, true] => 'm',
                [false, false, true] => 'c',
                [false, false, false] => '-',
                _ => '?',
            }
        }))
    };
    let chown = Changes { uid: Some(1), ..Changes::default() };
    assert_eq!(touched(&|| fs.contents(file).is_ok() && fs.children(ROOT).is_ok()), "--");
    assert_eq!(touched(&|| fs.write(file, 1, b"x").is_ok()), "m-");
    assert_eq!(touched(&|| fs.resize(file, 1).is_ok()), "m-");
    assert_eq!(touched(&|| fs.allocate(file, 0, 9000, Allocation::PunchHole).is_ok()), "m-");
    assert_eq!(touched(&|| fs.set_attributes(file, &chown).is_ok()), "c-");
    assert_eq!(touched(&|| fs.set_xattr(file, b"user.a", b"", SetXattr::Create).is_ok()), "c-");
    assert_eq!(touched(&|| fs.link(file, ROOT, b"b").is_ok()), "cm");
    assert_eq!(
        touched(&|| fs.rename((ROOT, b"b"), (ROOT, b"file"), Rename::Replace).is_ok()),
        "--"
    );
    assert_eq!(touched(&|| fs.rename((ROOT, b"b"), (ROOT, b"c"), Rename::Replace).is_ok()), "cm");
    assert_eq!(touched(&|| fs.unlink(ROOT, b"c").is_ok()), "cm");
    assert_eq!(touched(&|| fs.make(ROOT, "d", Kind::Socket).is_ok()), "-m");
    assert_eq!(touched(&|| fs.make(ROOT, "d", Kind::Socket).is_err()), "--");
}

#[test]
fn a_set_gid_directory_hands_down_its_group_and_devices_keep_their_number() {
    let (_image, fs) = Image::format(MIB);
    let changes = Changes { mode: Some(0o2775), gid: Some(7), ..Changes::default() };
    fs.set_attributes(ROOT, &changes).unwrap();
    let directory = fs.create(ROOT, b"d", new(Kind::Directory)).unwrap();
    assert_eq!((directory.owner.gid, directory.permissions), (7, 0o2644));
    let kind = Kind::of_mode(libc::S_IFBLK | 0o600).unwrap();
    let disk = fs.create(ROOT, b"\xFF\xFE", NewFile { rdev: 0x0801, ..new(kind) }).unwrap();
    assert_eq!((disk.owner.gid, disk.permissions, disk.rdev), (7, 0o644, 0x0801));
    assert_eq!(fs.lookup(ROOT, b"\xFF\xFE").unwrap(), disk);
}

#[test]
fn the_limits_are_as_stated() {
    let (_image, fs) = Image::format(MIB);
    let file = fs.make_file(ROOT, &"n".repeat(255), b"");
    assert_eq!(errno(fs.make(ROOT, &"n".repeat(256), Kind::File)), libc::ENAMETOOLONG);
    assert_eq!(errno(fs.lookup(ROOT, &[b'n'; 256])), libc::ENAMETOOLONG);
    assert_eq!(errno(fs.make(ROOT, "a/b", Kind::File)), libc::EINVAL);
    assert_eq!(errno(fs.symlink(ROOT, b"l", &[b't'; 4096], OWNER)), libc::ENAMETOOLONG);

    assert_eq!(fs.write(file, MAX_FILE_BYTES - 2, b"abc").unwrap(), 2);
    assert_eq!(fs.read_range(file, MAX_FILE_BYTES - 3, 9).unwrap(), b"\0ab");
    assert_eq!(errno(fs.write(file, MAX_FILE_BYTES, b"c")), libc::EFBIG);
    assert_eq!(errno(fs.resize(file, MAX_FILE_BYTES + 1)), libc::EFBIG);
    assert_eq!(errno(fs.allocate(file, u64::MAX, 2, Allocation::PunchHole)), libc::EFBIG);
    fs.assert_clean();
    fs.allocate(file, 0, MAX_FILE_BYTES, Allocation::PunchHole).unwrap();
    assert_eq!(fs.read_range(file, MAX_FILE_BYTES - 3, 9).unwrap(), [0; 3]);

    fs.transact(Privilege::Alter, |it| it.update_inode(file, |it| it.links = MAX_LINKS)).unwrap();
    assert_eq!(errno(fs.link(file, ROOT, b"more")), libc::EMLINK);
}

#[test]
fn extended_attributes_heed_their_flags_and_limits() {
    let (_image, fs) = Image::format(MIB);
    let set = |name: &[u8], length, how| fs.set_xattr(ROOT, name, &vec![5; length], how);
    assert_eq!(errno(set(b"user.a", 1, SetXattr::Replace)), libc::ENODATA);
    set(b"user.a", 65_536, SetXattr::Create).unwrap();
    assert_eq!(errno(set(b"user.a", 1, SetXattr::Create)), libc::EEXIST);
    assert_eq!(errno(set(b"user.a", 65_537, SetXattr::Replace)), libc::E2BIG);
    assert_eq!(fs.xattr(ROOT, b"user.a").unwrap(), vec![5; 65_536]);
    assert_eq!(errno(set(b"system.other", 1, SetXattr::Either)), libc::EOPNOTSUPP);
    assert_eq!(errno(set(&b"user.".repeat(52), 1, SetXattr::Either)), libc::ERANGE);
    assert_eq!(fs.xattr_names(ROOT).unwrap(), b"user.a\0");
}

#[test]
fn flags_of_system_calls_are_understood_or_refused() {
    let punch = libc::FALLOC_FL_PUNCH_HOLE;
    let keep = libc::FALLOC_FL_KEEP_SIZE;
    assert_eq!(Allocation::of_mode(punch | keep).unwrap(), Allocation::PunchHole);
    assert_eq!(Allocation::of_mode(keep).unwrap(), Allocation::Reserve { keep_size: true });
    assert_eq!(errno(Allocation::of_mode(punch)), libc::EOPNOTSUPP);
    assert_eq!(errno(Allocation::of_mode(libc::FALLOC_FL_COLLAPSE_RANGE)), libc::EOPNOTSUPP);
    assert_eq!(Rename::of_flags(libc::RENAME_EXCHANGE, OWNER).unwrap(), Rename::Exchange);
    assert_eq!(
        errno(Rename::of_flags(libc::RENAME_WHITEOUT | libc::RENAME_EXCHANGE, OWNER)),
        libc::EINVAL
    );
    assert_eq!(SetXattr::of_flags(libc::XATTR_CREATE).unwrap(), SetXattr::Create);
    assert!(Error::WornOut.is_fault() && Error::LostData.is_fault() && !Error::Full.is_fault());
}

#[test]
fn seeking_and_locating_tell_data_from_holes() {
    let (_image, fs) = Image::format(MIB);
    let directory = fs.make(ROOT, "d", Kind::Directory).unwrap();
    let file = fs.make_file(directory, "f", b"a");
    fs.write(file, 3 * BLOCK, b"b").unwrap();
    fs.resize(file, 6 * BLOCK).unwrap();
    assert_eq!(fs.attributes(file).unwrap().sectors, 16);
    assert_eq!(fs.seek(file, 5, Seek::Data).unwrap(), 5);
    assert_eq!(fs.seek(file, 5, Seek::Hole).unwrap(), BLOCK);
    assert_eq!(fs.seek(file, BLOCK + 1, Seek::Data).unwrap(), 3 * BLOCK);
    assert_eq!(errno(fs.seek(file, 4 * BLOCK, Seek::Data)), libc::ENXIO);
    assert_eq!(errno(fs.seek(file, 6 * BLOCK, Seek::Hole)), libc::ENXIO);
    fs.resize(file, 3 * BLOCK + 1).unwrap();
    assert_eq!(fs.seek(file, 3 * BLOCK, Seek::Hole).unwrap(), 3 * BLOCK + 1);

    let mut block = [0; 4096];
    fs.device().read(fs.block_of("/d/../d//f", 3 * BLOCK), &mut block).unwrap();
    assert_eq!(block[..2], *b"b\0");
    assert_eq!(fs.block_of("d", 0).0, fs.leaf_blocks(Key::of_inode(directory))[0]);
    let locate = |path, offset| fs.locate(Path::new(path), offset);
    assert!(matches!(locate("d/f", BLOCK), Err(Error::Hole)));
    assert!(matches!(locate("d/f", 4 * BLOCK), Err(Error::PastEnd)));
    assert!(matches!(locate("d/g", 0), Err(Error::NotFound)));
}

#[test]
fn a_listing_gives_each_lasting_entry_once_while_others_come_and_go() {
    let (_image, fs) = Image::format(4 * MIB);
    let lasting: BTreeSet<_> = (0..600).map(|index| format!("old{index}")).collect();
    lasting.iter().for_each(|name| _ = fs.make_file(ROOT, name, b""));
    let (mut seen, mut cookie) = (Vec::new(), 2);
    for round in 0.. {
        let mut batch = Vec::new();
        let listing = fs.list_with_attributes(ROOT, cookie, |listed, attributes| {
            assert!(attributes.unwrap().inode == listed.inode && listed.cookie < 1 << 63);
            batch.push((String::from_utf8(listed.name.to_vec()).unwrap(), listed.cookie));
            batch.len() <= 20
        });
        listing.unwrap();
        batch.truncate(20);
        let Some(last) = batch.last() else { break };
        cookie = last.1;
        batch.iter().for_each(|(name, _)| fs.unlink(ROOT, name.as_bytes()).unwrap());
        seen.extend(batch.into_iter().map(|(name, _)| name));
        if round < 20 {
            fs.make(ROOT, &format!("{round}00new"), Kind::File).unwrap();
        }
    }
    assert_eq!(fs.referenced_inodes().len(), seen.len());
    seen.retain(|name| lasting.contains(name));
    seen.sort();
    assert_eq!(seen, Vec::from_iter(lasting));
}

#[test]
fn names_whose_hashes_collide_live_side_by_side() {
    let (_image, fs) = Image::format(MIB);
    let key = Key::new(ROOT, Part::Entry, *positions(fs.device(), b"second").start());
    let first = Entry { inode: InodeNumber(99), kind: Kind::File, name: b"first" }.encode();
    fs.transact(Privilege::Add, |transaction| transaction.tree.put(key, &first)).unwrap();
    let second = fs.make_file(ROOT, "second", b"");
    assert_eq!(
        fs.children(ROOT).unwrap(),
        [("first".into(), InodeNumber(99)), ("second".into(), second)]
    );
    fs.transact(Privilege::Free, |transaction| transaction.tree.remove(key)).unwrap();
    assert_eq!(fs.resolve("second").unwrap(), second);
    fs.assert_clean();
}

#[test]
fn a_read_only_filesystem_reads_and_leaves_its_image_as_it_was() {
    let (image, fs) = Image::format(MIB);
    let file = fs.make_file(ROOT, "file", b"kept");
    fs.create(ROOT, b"orphan", new(Kind::File)).unwrap();
    fs.unlink(ROOT, b"orphan").unwrap();
    fs.commit().unwrap();
    crate::device::testing::destroy(fs.device(), crate::device::LogicalBlock(2));
    drop(fs);
    let before = std::fs::read(&image.path).unwrap();
    let fs = Filesystem::open(Device::open(&image.path, Access::ReadOnly).unwrap()).unwrap();
    assert_eq!(fs.contents(fs.lookup(ROOT, b"file").unwrap().inode).unwrap(), b"kept");
    assert_eq!(errno(fs.write(file, 0, &[0; 4096])), libc::EROFS);
    assert_eq!(errno(fs.write(file, 0, b"x")), libc::EROFS);
    assert_eq!(errno(fs.unlink(ROOT, b"file")), libc::EROFS);
    fs.commit().unwrap();
    fs.unmount();
    assert!(std::fs::read(&image.path).unwrap() == before);
}
