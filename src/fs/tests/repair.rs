//! Chosen damage, and what `check` and `repair` make of it.

use super::{Image, MIB, Repair, errno, findings, repair};
use crate::device::LogicalBlock;
use crate::device::bytes::BLOCK;
use crate::fs::numbers::{BlockNumber, FileBlock, InodeNumber};
use crate::fs::record::{Extent, Key, Part, Place};
use crate::fs::transaction::{Privilege, Transaction};
use crate::fs::tree::Link;
use crate::fs::{Filesystem, Kind, ROOT, Result};

/// A file in which every other block is a hole, so that its extents fill several leaves.
pub(super) fn make_striped(fs: &Filesystem, name: &str, extents: u64) -> InodeNumber {
    let number = fs.make(ROOT, name, Kind::File).unwrap();
    for index in 0..extents {
        fs.write(number, 2 * index * BLOCK, &[index as u8 | 1; 4096]).unwrap();
    }
    number
}

/// The blocks that give an error. All others must be as `expected`.
pub(super) fn failing_blocks(fs: &Filesystem, number: InodeNumber, expected: &[u8]) -> Vec<u64> {
    let fails = |&(index, block): &(u64, &[u8])| {
        let read = fs.read_range(number, index * BLOCK, block.len());
        // A file whose size is lost ends in an error, but may end early.
        let ends_in_error = || {
            let size_bytes = fs.attributes(number).unwrap().size_bytes;
            fs.read_range(number, size_bytes - 1, 1).is_err()
        };
        assert!(read.iter().all(|read| read == block || read.is_empty() && ends_in_error()));
        !read.is_ok_and(|read| read == block)
    };
    (0..).zip(expected.chunks(4096)).filter(fails).map(|(index, _)| index).collect()
}

/// Repairs an image, which must then check clean.
pub(super) fn repaired(image: &Image) -> (Filesystem, Repair) {
    let device = image.device();
    let report = repair(&device).unwrap();
    drop(device);
    let device = image.device();
    assert_eq!(report.after.problems, []);
    assert_eq!(findings(&device), report.after);
    (Filesystem::open(device).unwrap(), report)
}

#[test]
fn a_clean_filesystem_is_left_untouched() {
    let (image, fs) = Image::format(MIB);
    fs.make_file(ROOT, "file", &[1; 5000]);
    fs.unmount();
    let device = image.device();
    let before = std::fs::read(&image.path).unwrap();
    let report = repair(&device).unwrap();
    assert!(report.before.is_clean() && std::fs::read(&image.path).unwrap() == before);
}

#[test]
fn losing_the_superblock_and_all_interior_nodes_of_a_full_filesystem_loses_nothing() {
    let (image, fs) = Image::format(3 * MIB);
    for index in 0..200 {
        fs.symlink(ROOT, index.to_string().as_bytes(), &[b't'; 2500], super::OWNER).unwrap();
    }
    fs.fill("full");
    let (before, root) = (fs.snapshot(), fs.view(|it| it.tree.node(&Link::ROOT)).unwrap());
    assert_eq!(root.level(), 2);
    fs.destroy(
        (0..root.len()).flat_map(|index| root.child(index).address.0.map(|it| it.0)).chain(0..4),
    );
    let fs = image.remount(fs);
    assert_eq!(errno(fs.attributes(ROOT)), libc::EIO);
    fs.unmount();
    let (fs, report) = repaired(&image);
    assert_eq!(report.before.damaged_files, [""; 0]);
    assert_eq!(fs.snapshot(), before);
}

#[test]
fn lost_extents_and_blocks_keep_failing_until_they_are_overwritten() {
    let (image, fs) = Image::format(3 * MIB);
    let number = make_striped(&fs, "striped", 400);
    let expected = fs.contents(number).unwrap();
    let leaf = fs.leaf_blocks(Key::new(number, Part::Extent, 400));
    fs.destroy(leaf.into_iter().chain([fs.block_of("striped", 0).0]));
    let failing = failing_blocks(&fs, number, &expected);
    assert!(failing.contains(&0) && failing.contains(&400) && failing.len() < 250);
    fs.unmount();

    let (fs, report) = repaired(&image);
    assert_eq!(report.before.damaged_files, ["/striped"]);
    assert_eq!(report.after.known_losses[0].lost_bytes, failing.len() as u64 * BLOCK);
    assert_eq!(failing_blocks(&fs, number, &expected), failing);
    let salvaged = fs.contents(fs.resolve("lost+found/blocks").unwrap()).unwrap();
    assert!(salvaged.chunks(4096).any(|block| block == &expected[400 * 4096..][..4096]));
    for index in failing {
        fs.write(number, index * BLOCK, &expected[index as usize * 4096..][..4096]).unwrap();
    }
    assert!(fs.contents(number).unwrap() == expected);
    fs.assert_clean();
    assert_eq!(findings(fs.device()).known_losses, []);
}

#[test]
fn the_children_of_a_lost_directory_go_to_lost_and_found_even_when_full() {
    let (image, fs) = Image::format(2 * MIB);
    let padding = |name| make_striped(&fs, name, 130);
    fs.make_file(ROOT, "lost+found", b"a file of that name");
    padding("before");
    let directory = fs.make(ROOT, "directory", Kind::Directory).unwrap();
    padding("after");
    let below = fs.make(directory, "below", Kind::Directory).unwrap();
    fs.make_file(below, "deep", b"deep");
    let files: Vec<_> = (0..9).map(|it| fs.make_file(directory, &it.to_string(), &[it])).collect();
    fs.fill("full");
    fs.destroy(fs.leaf_blocks(Key::new(directory, Part::Entry, 1 << 62)));
    fs.unmount();

    let (fs, report) = repaired(&image);
    assert!(report.before.damaged_files.contains(&"/directory".into()), "{:?}", report.before);
    let contents = |path: String| fs.contents(fs.resolve(&path).unwrap()).unwrap();
    assert_eq!(contents(format!("lost+found.1/#{below}/deep")), b"deep");
    for (byte, number) in (0..).zip(files) {
        assert_eq!(contents(format!("lost+found.1/#{number}")), [byte]);
    }
}

#[test]
fn a_filesystem_that_has_lost_everything_becomes_an_empty_one() {
    let (image, fs) = Image::format(16 * BLOCK);
    fs.make_file(ROOT, "file", &[9; 4096]);
    fs.destroy(0..4);
    fs.unmount();
    let (fs, _) = repaired(&image);
    assert_eq!(fs.contents(fs.resolve("lost+found/blocks").unwrap()).unwrap(), [9; 4096]);
}

#[test]
fn each_kind_of_inconsistency_is_named_and_repaired() {
    const DIRECTORY: InodeNumber = InodeNumber(2);
    const FILE: InodeNumber = InodeNumber(3);
    fn extent(it: &mut Transaction<'_>, start: u64, end: u64, first: u64) -> Result<()> {
        let (blocks, place) = (FileBlock::range(start..end), Place::Stored(LogicalBlock(first)));
        it.put_extent(FILE, &Extent { blocks, place })
    }
    fn name(
        it: &mut Transaction<'_>,
        directory: InodeNumber,
        inode: InodeNumber,
        kind: Kind,
    ) -> Result<()> {
        it.attach((directory, b"extra"), inode, kind, crate::fs::time::Timestamp::now())
    }
    type Spoil = fn(&mut Transaction<'_>) -> Result<()>;
    let cases: [(&str, Spoil); 11] = [
        ("count of links", |it| it.update_inode(FILE, |inode| inode.links = 0).map(drop)),
        ("parent", |it| {
            it.update_inode(DIRECTORY, |inode| inode.parent = InodeNumber(9)).map(drop)
        }),
        ("another owner", |it| extent(it, 5, 6, 4)),
        ("hold nothing", |it| extent(it, 5, 6, 100)),
        ("overlap", |it| extent(it, 0, 3, 100)),
        ("data of no file", |it| it.tree.remove(Key::new(FILE, Part::Extent, 0))),
        ("inode is lost", |it| it.replace_inode(FILE, None).map(drop)),
        ("second name", |it| name(it, ROOT, DIRECTORY, Kind::Directory)),
        ("wrong type", |it| name(it, ROOT, FILE, Kind::Fifo)),
        ("own ancestor", |it| {
            it.tree.remove_all(Key::onwards(ROOT, Part::Entry, 0))?;
            name(it, DIRECTORY, DIRECTORY, Kind::Directory)
        }),
        ("for nothing", |it| {
            let leaked = [(LogicalBlock(50), &[0; 4096])];
            Ok(it.tree.device.write_metadata(&leaked, crate::device::Mirror::First)?)
        }),
    ];
    let (original, fs) = Image::format(MIB);
    fs.make_file(fs.make(ROOT, "directory", Kind::Directory).unwrap(), "file", b"data");
    fs.unmount();
    for (expected, spoil) in cases {
        let image = original.copy();
        let fs = image.open();
        fs.transact(Privilege::Alter, spoil).unwrap();
        fs.commit().unwrap();
        drop(fs);
        let (fs, report) = repaired(&image);
        let problems = report.before.problems;
        assert!(problems.iter().any(|it| it.description.contains(expected)), "{problems:?}");
        assert!(fs.reachable_inodes().contains(&FILE), "{expected}: the file must keep a name");
    }
}

#[test]
fn regression_a_node_whose_second_block_was_freed_or_reused_is_repaired() {
    for is_reused in [false, true] {
        let (image, fs) = Image::format(2 * MIB);
        let number = make_striped(&fs, "striped", 200);
        let (expected, [_, second]) =
            (fs.contents(number).unwrap(), fs.leaf_blocks(Key::of_inode(ROOT)));
        fs.commit().unwrap();
        fs.device().discard(LogicalBlock(second), 1).unwrap();
        let fs = image.remount(fs);
        if is_reused {
            fs.transact(Privilege::Add, |it| {
                it.tree.put_pieces(Key::new(InodeNumber(9), Part::Target, 0), &[1; 5000])
            })
            .unwrap();
        }
        fs.unmount();
        let (fs, report) = repaired(&image);
        assert!(!report.before.is_clean() && fs.contents(number).unwrap() == expected);
    }
}

impl Filesystem {
    /// The inodes to which a path leads.
    fn reachable_inodes(&self) -> Vec<InodeNumber> {
        let mut reached = vec![ROOT];
        for index in 0.. {
            let Some(&number) = reached.get(index) else { break };
            reached.extend(self.children(number).unwrap_or_default().into_iter().map(|it| it.1));
        }
        reached
    }
}
