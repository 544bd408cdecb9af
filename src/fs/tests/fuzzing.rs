//! Forged tree nodes, items and superblocks give errors, never a panic or a hang, and are repaired.

use super::OWNER;
use crate::base::seeded::Generator;
use crate::code::block::{Block, CodeName};
use crate::defects::DefectMap;
use crate::device::bytes::BLOCK;
use crate::device::fuzzing::{fuzz, mutate};
use crate::device::testing::Rewind;
use crate::device::{Content, Device, FormatOptions, LogicalBlock};
use crate::fs::mirror::{self, Address};
use crate::fs::tree::Node;
use crate::fs::{Allocation, Filesystem, InodeNumber, Kind, ROOT, Rename, Seek, SetXattr};
use crate::fs::{Changes, Flags, acl, check, repair, superblock};

const FILES: u64 = 9;
/// Version 2, then the owner, user 7, the group, the mask and the others.
const ACL: &[u8] = b"\x02\0\0\0\x01\0\x06\0\xff\xff\xff\xff\x02\0\x04\0\x07\0\0\0\
    \x04\0\x04\0\xff\xff\xff\xff\x10\0\x04\0\xff\xff\xff\xff\x20\0\0\0\xff\xff\xff\xff";

/// Every kind of item, in several leaves under an inner node.
fn populate(fs: &Filesystem) {
    let directory = fs.make(ROOT, "0", Kind::Directory).unwrap();
    fs.set_xattr(directory, acl::DEFAULT, ACL, SetXattr::Either).unwrap();
    let sparse = fs.make_file(directory, "1", &[1; 5000]);
    fs.write(sparse, 5 * BLOCK, &[2; 100]).unwrap();
    fs.allocate(sparse, 8 * BLOCK, 2 * BLOCK, Allocation::Reserve { keep_size: true }).unwrap();
    fs.link(sparse, ROOT, b"1").unwrap();
    fs.symlink(ROOT, b"2", &[b'a'; 1500], OWNER).unwrap();
    let tagged = fs.make_file(ROOT, "3", b"short");
    fs.set_xattr(tagged, b"user.a", &[0; 2500], SetXattr::Either).unwrap();
    fs.set_xattr(tagged, acl::ACCESS, ACL, SetXattr::Either).unwrap();
    let appended = fs.make(directory, "2", Kind::Directory).unwrap();
    fs.set_flags(appended, Flags::APPEND_ONLY | Flags::NO_DUMP).unwrap();
    fs.make(directory, "3", Kind::Fifo).unwrap();
    // It is deleted while referenced, and left for the next mount to free.
    let orphan = fs.make_file(ROOT, "4", b"gone");
    fs.lookup(ROOT, b"4").unwrap();
    fs.unlink(ROOT, b"4").unwrap();
    assert!(orphan.0 <= FILES);
    fs.commit().unwrap();
}

fn metadata(device: &Device) -> Vec<(Address, Block)> {
    let read = |block: u64| {
        let bytes = mirror::read_copy(device, LogicalBlock(block)).unwrap().unwrap();
        let node = Node::parse(bytes, device.blocks());
        (node.map_or(superblock::ADDRESS, |node| node.address()), bytes)
    };
    let mut blocks: Vec<_> = device.runs_holding(Content::Metadata).flatten().map(read).collect();
    blocks.sort_unstable_by_key(|&(address, _)| address);
    blocks.dedup();
    blocks
}

/// Reads all that there is of every file, and makes a few changes.
fn exercise(fs: &Filesystem, random: &mut Generator) {
    let mut block = [0; 4096];
    for number in (1..=FILES).map(InodeNumber) {
        let size_bytes = fs.attributes(number).map_or(0, |found| found.size_bytes);
        let _ = fs.read(number, size_bytes.saturating_sub(9) * random.below(2), &mut block);
        let _ =
            (fs.seek(number, 0, Seek::Hole), fs.read_link(number), fs.list(number, 0, |_| true));
        let _ =
            (fs.xattr_names(number), fs.xattr(number, b"user.a"), fs.xattr(number, acl::ACCESS));
    }
    for _ in 0..4 {
        let [number, one, other] =
            [FILES, 2, FILES].map(|most| InodeNumber(1 + random.below(most)));
        let (name, offset) = ([b'0' + random.below(5) as u8], random.below(10 * BLOCK));
        let _ = match random.below(13) {
            0 => fs.write(number, offset, &[1; 5000]).is_ok(),
            1 => fs.resize(number, offset).is_ok(),
            2 => fs.allocate(number, offset, 3 * BLOCK, Allocation::PunchHole).is_ok(),
            3 => fs.set_xattr(number, b"user.a", b"new", SetXattr::Either).is_ok(),
            4 => fs.rename((one, &name), (other, b"2"), Rename::Replace).is_ok(),
            5 => fs.make(one, "new", Kind::Directory).is_ok(),
            6 => fs.link(number, one, b"link").is_ok(),
            7 => fs.set_flags(number, Flags::empty()).is_ok(),
            8 => fs.set_xattr(number, acl::ACCESS, ACL, SetXattr::Either).is_ok(),
            9 => {
                let changes = Changes { mode: Some(0o2750), ..Changes::default() };
                fs.set_attributes(number, &changes).is_ok()
            }
            _ => fs.unlink(one, &name).is_ok() || fs.remove_directory(one, &name).is_ok(),
        };
    }
    let _ = fs.commit();
}

#[test]
fn forged_nodes_and_items_are_survived_and_repaired() {
    let (folder, map) = (crate::testing::folder(), DefectMap::perfect(crate::testing::levels(4)));
    let (path, options) = (folder.path().join("image"), FormatOptions::new(1 << 19, map));
    let device = Device::format(&path, &options.code(CodeName::Planes)).unwrap();
    Filesystem::format(&device, OWNER).unwrap();
    let fs = Filesystem::open(device).unwrap();
    populate(&fs);
    fs.device().close().unwrap();
    let blocks = metadata(fs.device());
    assert!(blocks.len() >= 4);
    drop(fs);
    let rewind = Rewind::to_now(&path);
    fuzz(1500, |random| {
        let device = Device::on(rewind.open()).unwrap();
        let (address, mut bytes) = blocks[random.below(blocks.len() as u64) as usize];
        mutate(random, &mut bytes);
        mirror::write(&device, &[(address, &bytes)], false).unwrap();
        let is_parsed = Node::parse(bytes, device.blocks()).is_some();
        match random.below(8) {
            0 | 1 => {
                // Only a version that is too new keeps a repair from leaving it clean.
                let left = repair(&device, &[]).map(|findings| findings.problems);
                assert!(
                    left.as_ref().map_or(address == superblock::ADDRESS, Vec::is_empty),
                    "{left:?}"
                );
            }
            2 => _ = check(&device, &[]),
            _ => _ = Filesystem::open(device).map(|fs| exercise(&fs, random)),
        }
        is_parsed
    });
}
