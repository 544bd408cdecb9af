//! Random operations on the filesystem and on the reference, which must agree after each.
//!
//! Names come from a tiny alphabet, so that they collide. Times and owners are not compared.

use super::reference::{Outcome, Reference};
use super::{Image, MIB, OWNER, new};
use crate::base::seeded::Generator;
use crate::fs::numbers::InodeNumber;
use crate::fs::{Allocation, Changes, Error, Filesystem, Kind, ROOT, Rename, Result, SetXattr};
use crate::testing::{generator, random_bytes};

pub(super) struct Harness {
    pub(super) reference: Reference,
    pub(super) generator: Generator,
    /// Offsets and lengths stay below this.
    span_bytes: u64,
    refusals: u32,
}

impl Harness {
    pub(super) fn new(generator: Generator, span_bytes: u64) -> Self {
        Self { reference: Reference::new(), generator, span_bytes, refusals: 0 }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.generator.below(choices.len() as u64) as usize]
    }

    fn pick_inode(&mut self, kind: Option<Kind>) -> Option<InodeNumber> {
        let files = self.reference.files.iter();
        let fitting = files.filter(|(_, file)| kind.is_none_or(|kind| file.kind == kind));
        let numbers: Vec<InodeNumber> = fitting.map(|(&number, _)| number).collect();
        (!numbers.is_empty()).then(|| self.pick(&numbers))
    }

    fn pick_location(&mut self) -> (InodeNumber, String) {
        let kind = (self.generator.below(20) > 0).then_some(Kind::Directory);
        let name = self.pick(&["a", "b", "c1", "c2", "long"]);
        let repeats = if name == "long" { 63 } else { 1 };
        (self.pick_inode(kind).unwrap(), name.repeat(repeats))
    }

    /// Often at the edge of a block.
    fn pick_size(&mut self) -> usize {
        let bound = self.pick(&[100, 10_000, self.span_bytes]);
        let size = self.generator.below(bound) as usize;
        self.pick(&[size, size, size / 4096 * 4096, size / 4096 * 4096 + 1, size | 4095])
    }

    fn pick_bytes(&mut self, length: usize) -> Vec<u8> {
        random_bytes(&mut self.generator, length)
    }

    pub(super) fn step(&mut self, fs: &Filesystem) {
        let before = self.reference.clone();
        let (actual, expected) = match (self.generator.below(10), self.pick_inode(Some(Kind::File)))
        {
            (0..=3, Some(number)) => (self.change_contents(fs, number), Ok(())),
            (4, _) => self.change_attributes(fs),
            _ => self.change_names(fs),
        };
        if matches!(actual, Err(Error::Full)) {
            assert!(fs.usage().available_blocks <= self.span_bytes / 4096 + 40, "full too early");
            self.reference = before;
            self.refusals += 1;
        } else {
            assert_eq!(actual.map_err(|error| error.errno()), expected);
        }
        self.reference.collect_garbage();
        assert_eq!(fs.usage().inodes, self.reference.files.len() as u64);
        let number = self.pick_inode(None).unwrap();
        assert_eq!(fs.see(number).unwrap(), self.reference.see(number));
    }

    fn change_names(&mut self, fs: &Filesystem) -> (Result<()>, Outcome) {
        let (at, to) = (self.pick_location(), self.pick_location());
        let (directory, name) = (at.0, at.1.as_bytes());
        let forget = |made: crate::fs::Attributes| fs.forget(made.inode, 1);
        match self.generator.below(12) {
            0..=3 => {
                let kind = self.pick(&[Kind::File, Kind::File, Kind::Directory, Kind::Fifo]);
                let actual = fs.create(directory, name, new(kind)).map(forget);
                (actual, self.reference.create(&at, kind, &[]))
            }
            4 => {
                let target = vec![b't'; self.pick(&[1, 30, 1000, 1001, 4095])];
                let actual = fs.symlink(directory, name, &target, OWNER).map(forget);
                (actual, self.reference.create(&at, Kind::Symlink, &target))
            }
            5 => {
                let number = self.pick_inode(None).unwrap();
                (fs.link(number, directory, name).map(forget), self.reference.link(number, &at))
            }
            6 | 7 => (fs.unlink(directory, name), self.reference.remove(&at, false)),
            8 => (fs.remove_directory(directory, name), self.reference.remove(&at, true)),
            9 | 10 => {
                let how = self.pick(&[Rename::Replace, Rename::NoReplace, Rename::Exchange]);
                let actual = fs.rename((directory, name), (to.0, to.1.as_bytes()), how);
                (actual, self.reference.rename(&at, &to, how))
            }
            _ => {
                if let Ok(found) = fs.lookup(directory, name) {
                    self.reference.held.push(found.inode);
                }
                if self.reference.held.len() > 8 {
                    fs.forget(self.reference.held.remove(0), 1);
                }
                (Ok(()), Ok(()))
            }
        }
    }

    fn change_attributes(&mut self, fs: &Filesystem) -> (Result<()>, Outcome) {
        let number = self.pick_inode(None).unwrap();
        let name = self.pick(&[&b"user.a"[..], b"trusted.b"]);
        let length = self.pick_size().min(self.span_bytes as usize / 4).min(65_536);
        let (value, mode) = (self.pick_bytes(length), self.generator.below(0o2000) as u32);
        let choice = self.generator.below(4);
        let file = self.reference.file(number);
        match choice {
            0 => {
                file.permissions = mode as u16;
                let changes = Changes { mode: Some(mode), ..Changes::default() };
                (fs.set_attributes(number, &changes).map(drop), Ok(()))
            }
            1 => {
                file.xattrs.insert(name.to_vec(), value.clone());
                (fs.set_xattr(number, name, &value, SetXattr::Either), Ok(()))
            }
            _ => (
                fs.remove_xattr(number, name),
                file.xattrs.remove(name).map(drop).ok_or(libc::ENODATA),
            ),
        }
    }

    fn change_contents(&mut self, fs: &Filesystem, number: InodeNumber) -> Result<()> {
        let (offset, length) = (self.pick_size(), self.pick_size().max(1));
        let (data, keep_size) = (self.pick_bytes(length), self.pick(&[true, false]));
        let choice = self.generator.below(13);
        let bytes = &mut self.reference.file(number).bytes;
        let how = match choice {
            0..=4 | 10.. => {
                let is_append = choice >= 10 && (bytes.len() as u64) < self.span_bytes;
                let offset = if is_append { bytes.len() } else { offset };
                let end = offset + fs.write(number, offset as u64, &data)?;
                assert!(end == offset + length || fs.usage().available_blocks == 0, "short write");
                bytes.resize(bytes.len().max(end), 0);
                bytes[offset..end].copy_from_slice(&data[..end - offset]);
                return Ok(());
            }
            5 => {
                bytes.resize(offset, 0);
                return fs.resize(number, offset as u64).map(drop);
            }
            6 => {
                let expected: Vec<u8> = bytes.iter().skip(offset).take(length).copied().collect();
                assert!(fs.read_range(number, offset as u64, length).unwrap() == expected);
                return Ok(());
            }
            7 => Allocation::Reserve { keep_size },
            8 => Allocation::Zero { keep_size },
            _ => Allocation::PunchHole,
        };
        if !keep_size && how != Allocation::PunchHole {
            bytes.resize(bytes.len().max(offset + length), 0);
        }
        if !matches!(how, Allocation::Reserve { .. }) {
            bytes.iter_mut().skip(offset).take(length).for_each(|byte| *byte = 0);
        }
        fs.allocate(number, offset as u64, length as u64, how)
    }
}

/// Tells how many operations were refused for lack of space.
fn run(seed: u64, size_bytes: u64, span_bytes: u64, steps: u32) -> u32 {
    let (image, mut fs) = Image::format(size_bytes);
    let empty = fs.usage();
    let mut harness = Harness::new(generator(seed), span_bytes);
    for step in 1..=steps {
        harness.step(&fs);
        if step % 250 == 0 {
            fs.assert_clean();
            let usage = harness.reference.held.is_empty().then(|| fs.usage());
            fs = if step % 500 == 0 { image.crash(fs) } else { image.remount(fs) };
            harness.reference.held.clear();
            harness.reference.collect_garbage();
            assert_eq!(fs.snapshot(), harness.reference.snapshot());
            assert!(usage.is_none_or(|usage| usage == fs.usage()));
            let usage = fs.usage();
            fs = image.remount(fs);
            assert_eq!(fs.usage(), usage, "free space must survive a remount");
        }
    }
    fs.remove_everything_in(ROOT);
    for name in harness.reference.files[&ROOT].xattrs.keys() {
        fs.remove_xattr(ROOT, name).unwrap();
    }
    assert_eq!(fs.usage(), empty);
    fs.assert_clean();
    assert_eq!(image.remount(fs).usage(), empty);
    harness.refusals
}

#[test]
fn agrees_with_the_reference() {
    assert_eq!(run(1, 64 * MIB, 100_000, 4000), 0);
}

#[test]
fn agrees_with_the_reference_when_nearly_full() {
    assert!(run(2, MIB, 100_000, 4000) > 50, "the device should often have been full");
}

#[test]
fn agrees_with_the_reference_on_the_smallest_device() {
    assert!(run(3, 16 * 4096, 20_000, 1000) > 10, "the device should often have been full");
}
