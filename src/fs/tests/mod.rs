//! Tests of the filesystem on a real device with mixed defects, without mounting, and their tools.

mod crashes;
mod damage;
mod fuzzing;
mod model;
mod protection;
mod reference;
mod repair;
mod semantics;
mod space;
mod threads;
mod tree;
mod write_buffer;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::record::Key;
use super::superblock::Superblock;
use super::{Attributes, Changes, Filesystem, Findings, Kind, NewFile, Owner, ROOT, Result, check};
use crate::device::bytes::BLOCK;
use crate::device::testing::SeededExecutor;
use crate::device::{self, Device, LogicalBlock};
use crate::fs::numbers::InodeNumber;
use crate::medium::Access;

const OWNER: Owner = Owner { uid: 1000, gid: 100 };
const MIB: u64 = 1 << 20;

struct Image {
    path: PathBuf,
    _folder: tempfile::TempDir,
}

impl Image {
    fn format(size_bytes: u64) -> (Self, Filesystem) {
        Self::format_with(|path| device::testing::format(path, size_bytes))
    }

    fn format_with(format_device: impl FnOnce(&Path) -> Device) -> (Self, Filesystem) {
        let folder = crate::testing::folder();
        let path = folder.path().join("image");
        let device = format_device(&path);
        Filesystem::format(&device, OWNER).unwrap();
        drop(device);
        let image = Self { path, _folder: folder };
        let fs = image.open();
        (image, fs)
    }

    fn copy(&self) -> Self {
        let folder = crate::testing::folder();
        let path = folder.path().join("image");
        std::fs::copy(&self.path, &path).unwrap();
        Self { path, _folder: folder }
    }

    fn device(&self) -> Device {
        device::testing::open(&self.path, &SeededExecutor::new(crate::testing::seed(0)))
    }

    fn open(&self) -> Filesystem {
        Filesystem::open(self.device()).unwrap()
    }

    /// With the threads that a mount has.
    fn format_for_threads(size_bytes: u64) -> (Self, Filesystem) {
        let (image, _) = Self::format(size_bytes);
        let fs = Filesystem::open(Device::open(&image.path, Access::ReadWrite).unwrap()).unwrap();
        (image, fs)
    }

    fn remount(&self, fs: Filesystem) -> Filesystem {
        fs.unmount();
        self.open()
    }

    /// Remounts as after a kill that came straight after a commit.
    fn crash(&self, fs: Filesystem) -> Filesystem {
        fs.commit().unwrap();
        drop(fs);
        self.open()
    }
}

/// All that the tests compare of one file.
#[derive(Clone, PartialEq, Eq)]
struct Seen {
    inode: InodeNumber,
    kind: Kind,
    permissions: u16,
    links: u32,
    /// The contents, or the target of a link.
    bytes: Vec<u8>,
    xattrs: BTreeMap<Vec<u8>, Vec<u8>>,
}

impl std::fmt::Debug for Seen {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let bytes = (self.bytes.len(), crate::base::checksum::xxh3(&self.bytes));
        (self.inode, self.kind, self.permissions, self.links, bytes, self.xattrs.len())
            .fmt(formatter)
    }
}

/// By path.
type Snapshot = BTreeMap<String, Seen>;

fn new(kind: Kind) -> NewFile {
    NewFile { kind, mode: 0o644, umask: 0, owner: OWNER, rdev: 0 }
}

fn errno<T: std::fmt::Debug>(outcome: Result<T>) -> i32 {
    outcome.unwrap_err().errno()
}

fn unreadable(device: &Device) -> Vec<LogicalBlock> {
    device.scan(&|| device.commit(), &mut |_, _| Ok(())).unwrap().unreadable
}

fn findings(device: &Device) -> Findings {
    check(device, &unreadable(device)).unwrap()
}

struct Repair {
    before: Findings,
    after: Findings,
}

fn repair(device: &Device) -> Result<Repair> {
    let unreadable = unreadable(device);
    Ok(Repair { before: check(device, &unreadable)?, after: super::repair(device, &unreadable)? })
}

fn stored_superblock(device: &Device) -> Superblock {
    Superblock::read(device).unwrap().unwrap().value
}

impl Findings {
    fn is_clean(&self) -> bool {
        self.problems.is_empty()
    }
}

impl Filesystem {
    pub(crate) fn write(&self, number: InodeNumber, offset: u64, data: &[u8]) -> Result<usize> {
        self.write_from(super::Origin::Call, number, offset, data)
    }

    pub(crate) fn staged_blocks(&self) -> u64 {
        self.shared.lock().state.cache.buffer.staged_blocks()
    }

    fn unmount(self) {
        self.close().unwrap();
    }

    /// Makes a file to which no reference is held.
    fn make(&self, directory: InodeNumber, name: &str, kind: Kind) -> Result<InodeNumber> {
        let number = self.create(directory, name.as_bytes(), new(kind))?.inode;
        self.forget(number, 1);
        Ok(number)
    }

    fn make_file(&self, directory: InodeNumber, name: &str, bytes: &[u8]) -> InodeNumber {
        let number = self.make(directory, name, Kind::File).unwrap();
        assert_eq!(self.write(number, 0, bytes).unwrap(), bytes.len());
        number
    }

    /// Writes until the filesystem is full, and gives the file.
    fn fill(&self, name: &str) -> InodeNumber {
        let number = self.make(ROOT, name, Kind::File).unwrap();
        let room_bytes = (self.usage().available_blocks * BLOCK) as usize;
        assert_eq!(self.write(number, 0, &vec![7; room_bytes + 1]).unwrap(), room_bytes);
        number
    }

    fn resize(&self, number: InodeNumber, size_bytes: u64) -> Result<Attributes> {
        self.set_attributes(number, &Changes { size_bytes: Some(size_bytes), ..Changes::default() })
    }

    fn read_range(&self, number: InodeNumber, offset: u64, length: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0xEE; length];
        let count = self.read(number, offset, &mut bytes)?;
        bytes.truncate(count);
        Ok(bytes)
    }

    fn contents(&self, number: InodeNumber) -> Result<Vec<u8>> {
        self.read_range(number, 0, self.attributes(number)?.size_bytes as usize + 1)
    }

    /// Without `.` and `..`. It lists in small batches, so that cookies are put to use.
    fn children(&self, directory: InodeNumber) -> Result<Vec<(String, InodeNumber)>> {
        let (mut children, mut cookie) = (Vec::new(), 0);
        loop {
            let before = children.len();
            self.list(directory, cookie, |listed| {
                let has_room = children.len() < before + 7;
                if has_room {
                    children.push((String::from_utf8_lossy(listed.name).into(), listed.inode));
                    cookie = listed.cookie;
                }
                has_room
            })?;
            if children.len() == before {
                return Ok(children.split_off(2));
            }
        }
    }

    fn resolve(&self, path: &str) -> Result<InodeNumber> {
        self.inode_at(Path::new(path))
    }

    fn see(&self, inode: InodeNumber) -> Result<Seen> {
        let Attributes { kind, permissions, links, .. } = self.attributes(inode)?;
        let bytes = match kind {
            Kind::File => self.contents(inode)?,
            Kind::Symlink => self.read_link(inode)?,
            _ => Vec::new(),
        };
        let names = self.xattr_names(inode)?;
        let names = names.split(|&byte| byte == 0).filter(|name| !name.is_empty());
        let xattrs = names.map(|name| Ok((name.to_vec(), self.xattr(inode, name)?)));
        Ok(Seen { inode, kind, permissions, links, bytes, xattrs: xattrs.collect::<Result<_>>()? })
    }

    fn snapshot(&self) -> Snapshot {
        let children = |number| self.children(number).unwrap();
        snapshot_by(|number| self.see(number).unwrap(), children)
    }

    fn assert_clean(&self) {
        self.commit().unwrap();
        assert_eq!(findings(self.device()).problems, []);
    }

    fn remove_everything_in(&self, directory: InodeNumber) {
        for (name, number) in self.children(directory).unwrap() {
            if self.attributes(number).unwrap().kind == Kind::Directory {
                self.remove_everything_in(number);
                self.remove_directory(directory, name.as_bytes()).unwrap();
            } else {
                self.unlink(directory, name.as_bytes()).unwrap();
            }
        }
    }

    fn block_of(&self, path: &str, offset: u64) -> LogicalBlock {
        self.commit().unwrap();
        self.locate(Path::new(path), offset).unwrap()
    }

    /// The two copies of the leaf that answers for `key`.
    fn leaf_blocks(&self, key: Key) -> [u64; 2] {
        self.view(|view| view.tree.leaf_for(key)).unwrap().address().0.map(|block| block.0)
    }

    fn destroy(&self, blocks: impl IntoIterator<Item = u64>) {
        self.commit().unwrap();
        for block in blocks {
            device::testing::destroy(self.device(), LogicalBlock(block));
        }
        self.drop_caches().unwrap();
    }
}

fn snapshot_by(
    see: impl Fn(InodeNumber) -> Seen,
    children: impl Fn(InodeNumber) -> Vec<(String, InodeNumber)>,
) -> Snapshot {
    let (mut snapshot, mut pending) = (Snapshot::new(), vec![(String::new(), ROOT)]);
    while let Some((path, number)) = pending.pop() {
        let seen = see(number);
        if seen.kind == Kind::Directory {
            let below = children(number).into_iter();
            pending.extend(below.map(|(name, child)| (format!("{path}/{name}"), child)));
        }
        snapshot.insert(path, seen);
    }
    snapshot
}
