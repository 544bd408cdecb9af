//! Damage under a mounted filesystem, and seeded damage of every kind followed by a repair.

use super::model::Harness;
use super::repair::{make_striped, repaired};
use super::{Image, MIB, Snapshot, errno, findings, repair};
use crate::base::seeded::Generator;
use crate::device::bytes::BLOCK;
use crate::device::{Content, Device, LogicalBlock};
use crate::fs::mirror::{self, Address};
use crate::fs::numbers::InodeNumber;
use crate::fs::record::{Key, Part};
use crate::fs::tree::Node;
use crate::fs::{Allocation, Error, Filesystem, Kind, ROOT, Rename, Seek, superblock};
use crate::testing::generator;

#[test]
fn an_unreadable_block_fails_alone_and_heals() {
    let (_image, fs) = Image::format(MIB);
    type Cure = fn(&Filesystem, InodeNumber) -> bool;
    let cures: [(u64, Cure); 6] = [
        (1, |fs, file| fs.write(file, BLOCK, &[2; 4096]).is_ok()),
        (2, |fs, file| fs.write(file, 2 * BLOCK, &[2; 100]).is_ok()),
        (1, |fs, file| fs.resize(file, 10).is_ok()),
        (0, |fs, file| fs.resize(file, 0).is_ok()),
        (1, |fs, file| fs.allocate(file, BLOCK, BLOCK, Allocation::PunchHole).is_ok()),
        (1, |fs, _| fs.unlink(ROOT, b"a\nb").is_ok()),
    ];
    for (index, cure) in cures {
        let file = fs.make_file(ROOT, "a\nb", &[1; 2 * 4096 + 100]);
        let block = fs.block_of("a\nb", index * BLOCK);
        fs.destroy([block.0]);
        for other in 0..3 {
            assert_eq!(fs.read_range(file, other * BLOCK, 4096).is_err(), other == index);
        }
        assert_eq!(errno(fs.write(file, index * BLOCK + 1, b"x")), libc::EIO);
        assert_eq!(fs.files_holding(&[block]).unwrap(), ["/a\\nb"]);
        assert_eq!(findings(fs.device()).damaged_files, ["/a\\nb"]);
        assert!(cure(&fs, file));
        fs.assert_clean();
        fs.remove_everything_in(ROOT);
    }
}

#[test]
fn one_bad_copy_of_metadata_loses_nothing_and_is_rewritten() {
    let (image, fs) = Image::format(2 * MIB);
    let file = make_striped(&fs, "striped", 200);
    let (before, leaf) = (fs.snapshot(), fs.leaf_blocks(Key::of_inode(file)));
    fs.destroy([0, 2, leaf[0]]);
    let fs = image.remount(fs);
    assert_eq!(fs.snapshot(), before);
    fs.assert_clean();

    fs.destroy([1, 3, leaf[1]]);
    let found = findings(fs.device());
    assert_eq!((found.problems.len(), found.damaged_files.len()), (3, 0));
    assert_eq!(fs.scrub_metadata().unwrap(), 3);
    fs.assert_clean();
}

#[test]
fn an_operation_that_meets_a_lost_node_changes_nothing() {
    let (_image, fs) = Image::format(2 * MIB);
    let source = fs.make(ROOT, "source", Kind::Directory).unwrap();
    let moved = fs.make(source, "moved", Kind::Directory).unwrap();
    make_striped(&fs, "padding", 150);
    let last = fs.make(ROOT, "last", Kind::File).unwrap();
    fs.destroy(fs.leaf_blocks(Key::of_inode(last.next())));
    let before = (fs.usage(), fs.attributes(source).unwrap(), fs.attributes(moved).unwrap());
    assert_eq!(errno(fs.make(source, "new", Kind::Directory)), libc::EIO);
    assert_eq!(errno(fs.unlink(ROOT, b"last")), libc::EIO);

    // This one fails only after it has removed a name and changed an inode.
    let name = b"moved";
    let position = *crate::fs::directory::positions(fs.device(), name).start();
    let failing = fs.transact(crate::fs::transaction::Privilege::Alter, |transaction| {
        transaction.tree.remove(Key::new(source, Part::Entry, position))?;
        transaction.update_inode(moved, |inode| inode.links = 0)?;
        transaction.inode(last)
    });
    assert!(matches!(failing, Err(Error::LostNode { .. })));
    fs.drop_caches().unwrap();
    assert_eq!((fs.usage(), fs.attributes(source).unwrap(), fs.attributes(moved).unwrap()), before);
    fs.rename((source, name), (ROOT, name), Rename::Replace).unwrap();
    assert_eq!(fs.scrub_metadata().unwrap(), 0, "a lost node cannot be rewritten");
}

#[test]
fn a_newer_format_is_refused() {
    let (image, fs) = Image::format(MIB);
    fs.unmount();
    let device = image.device();
    let mut block = mirror::read_copy(&device, LogicalBlock(0)).unwrap().unwrap();
    block[4] = 2;
    mirror::write(&device, &[(superblock::ADDRESS, &block)], false).unwrap();
    assert!(matches!(repair(&device), Err(Error::NewerVersion(2))));
    assert!(matches!(Filesystem::open(device), Err(Error::NewerVersion(2))));
}

fn populated(generator: Generator) -> (Image, Snapshot, Generator) {
    let (image, fs) = Image::format(3 * MIB);
    let mut harness = Harness::new(generator, 12_000);
    (0..700).for_each(|_| harness.step(&fs));
    make_striped(&fs, "striped", 150);
    let snapshot = fs.snapshot();
    fs.unmount();
    (image, snapshot, harness.generator)
}

fn pick_block(device: &Device, content: Content, generator: &mut Generator) -> LogicalBlock {
    let blocks: Vec<u64> = device.runs_holding(content).flatten().collect();
    LogicalBlock(blocks[generator.below(blocks.len() as u64) as usize])
}

/// A random node or the superblock, if it is still sound.
fn pick_metadata(device: &Device, generator: &mut Generator) -> Option<(Address, [u8; 4096])> {
    let block = pick_block(device, Content::Metadata, generator);
    let bytes = mirror::read_copy(device, block).unwrap()?;
    let node = || Node::parse(bytes, device.blocks()).map(|node| node.address());
    Some((if block.0 < 2 { superblock::ADDRESS } else { node()? }, bytes))
}

/// Tells how many of the files are whole. Every block of the others is right or gives an error.
fn count_whole_files(fs: &Filesystem, expected: &Snapshot) -> usize {
    let is_whole = |seen: &&super::Seen| match seen.kind {
        Kind::File => super::repair::failing_blocks(fs, seen.inode, &seen.bytes).is_empty(),
        Kind::Symlink => fs.read_link(seen.inode).inspect(|it| assert_eq!(*it, seen.bytes)).is_ok(),
        _ => false,
    };
    expected.values().filter(is_whole).count()
}

#[test]
fn lost_blocks_give_right_data_or_errors_and_repair_keeps_what_is_readable() {
    let (original, expected, mut generator) = populated(generator(8));
    for _ in 0..30 {
        let image = original.copy();
        let device = image.device();
        let mut blocks = vec![pick_block(&device, Content::Data, &mut generator)];
        for _ in 0..=generator.below(4) {
            blocks.extend(pick_metadata(&device, &mut generator).unwrap().0.0);
        }
        blocks.iter().for_each(|&it| crate::device::testing::destroy(&device, it));
        let fs = Filesystem::open(device).unwrap();
        let whole_before = count_whole_files(&fs, &expected);
        fs.unmount();
        let (fs, _) = repaired(&image);
        assert!(count_whole_files(&fs, &expected) >= whole_before);
        fs.remove_everything_in(ROOT);
        fs.assert_clean();
    }
}

/// Calls everything that reads, and much that writes, on whatever is there. Only a panic or a hang
/// can go wrong. Tells how many calls succeeded.
fn exercise(fs: &Filesystem, expected: &Snapshot) -> usize {
    let calls = expected.iter().flat_map(|(path, seen)| {
        let (number, name) = (seen.inode, path.rsplit('/').next().unwrap_or("").as_bytes());
        let parent = fs.resolve(&path[..path.len().saturating_sub(name.len())]).unwrap_or(ROOT);
        [
            fs.read_range(number, 0, 20_000).is_ok(),
            fs.seek(number, 0, Seek::Hole).is_ok(),
            fs.read_link(number).is_ok(),
            fs.xattr_names(number).is_ok() && fs.xattr(number, b"user.a").is_ok(),
            fs.list_with_attributes(number, 0, |_, _| true).is_ok(),
            fs.write(number, 4000, &[1; 5000]).is_ok(),
            fs.resize(number, 100).is_ok(),
            match number.0 % 3 {
                0 => fs.unlink(parent, name).is_ok() || fs.remove_directory(parent, name).is_ok(),
                1 => fs
                    .rename((parent, name), (InodeNumber(number.0 / 2), b"new"), Rename::Replace)
                    .is_ok(),
                _ => fs.make(number, "new", Kind::Directory).is_ok(),
            },
        ]
    });
    calls.filter(|&succeeded| succeeded).count()
}

#[test]
fn well_checksummed_nonsense_is_survived_and_repaired() {
    let (original, expected, mut generator) = populated(generator(9));
    let (mut noticed, mut successes) = (0, 0);
    for round in 0..80 {
        let image = original.copy();
        let device = image.device();
        for _ in 0..4 {
            let Some((address, mut bytes)) = pick_metadata(&device, &mut generator) else {
                continue;
            };
            let used: Vec<usize> = (8..4095).filter(|&at| bytes[at - 1..=at] != [0, 0]).collect();
            for _ in 0..=generator.below(3) {
                let at = used[generator.below(used.len() as u64) as usize];
                let nearby = bytes[at] ^ 1 << generator.below(3);
                bytes[at] = [0, 0xFF, nearby, nearby][generator.below(4) as usize];
            }
            mirror::write(&device, &[(address, &bytes)], false).unwrap();
        }
        noticed += u32::from(!findings(&device).is_clean());
        let fs = Filesystem::open(device).unwrap();
        if round % 2 == 0 {
            successes += exercise(&fs, &expected);
        }
        fs.unmount();
        let (fs, _) = repaired(&image);
        fs.remove_everything_in(ROOT);
        fs.assert_clean();
    }
    assert!(noticed > 40 && successes > 0, "{noticed} noticed, {successes} successes");
}
