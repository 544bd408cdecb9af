//! Carries the model's operations out on a volume, and reads back what it holds.

use std::rc::Rc;

use super::model::{Name, Operation, State, UNREADABLE, Version, ZEROS, contents, version_of};
use crate::code::block::{BLOCK_BYTES, Block, CodeName};
use crate::device::LogicalBlock;
use crate::device::bytes::BLOCK;
use crate::fs::{
    self, Allocation, Attributes, Changes, Filesystem, Kind, NewFile, Owner, ROOT, Rename,
};
use crate::volume::Volume;

pub(super) const NAMES: u64 = 40;

/// Long, so that a few files fill several nodes.
fn spelled(name: Name) -> String {
    format!("{name:0>200}")
}

/// Holds no reference to the file.
fn find(files: &Filesystem, name: Name) -> fs::Result<Attributes> {
    files.lookup(ROOT, spelled(name).as_bytes()).inspect(|found| files.forget(found.inode, 1))
}

impl Volume {
    pub(super) fn perform(&self, operation: &Operation) -> fs::Result<()> {
        let data =
            |versions: &[Version]| versions.iter().map(|&it| contents(it)).collect::<Vec<_>>();
        let files = match (self, operation) {
            (Self::Files(files), _) => files,
            (Self::Disk(disk), Operation::Write(_, first, versions)) => {
                return Ok(disk.write(first * BLOCK, data(versions).as_flattened())?);
            }
            (Self::Disk(disk), Operation::Punch(_, blocks)) => {
                return Ok(disk.discard(blocks.start * BLOCK..blocks.end * BLOCK)?);
            }
            _ => unreachable!("a disk is one file of a fixed size"),
        };
        let inode = |name| find(files, name).map(|found| found.inode);
        match *operation {
            Operation::Create(name) => {
                let owner = Owner::of_this_process();
                let new = NewFile { kind: Kind::File, mode: 0o644, umask: 0, owner, rdev: 0 };
                let made = files.create(ROOT, spelled(name).as_bytes(), new)?;
                files.forget(made.inode, 1);
            }
            Operation::Write(name, first, ref versions) => {
                let (data, mut done) = (data(versions), 0);
                while done < data.len() * BLOCK_BYTES {
                    let rest = &data.as_flattened()[done..];
                    done += files.write(inode(name)?, first * BLOCK + done as u64, rest)?;
                }
            }
            Operation::Punch(name, ref blocks) => {
                let (offset, length) = (blocks.start * BLOCK, (blocks.end - blocks.start) * BLOCK);
                files.allocate(inode(name)?, offset, length, Allocation::PunchHole)?;
            }
            Operation::Resize(name, blocks) => {
                let changes = Changes { size_bytes: Some(blocks * BLOCK), ..Changes::default() };
                files.set_attributes(inode(name)?, &changes)?;
            }
            Operation::Rename(from, to) => {
                let [from, to] = [from, to].map(spelled);
                files.rename((ROOT, from.as_bytes()), (ROOT, to.as_bytes()), Rename::Replace)?;
            }
            Operation::Delete(name) => files.unlink(ROOT, spelled(name).as_bytes())?,
        }
        Ok(())
    }

    pub(super) fn staged_blocks(&self) -> u64 {
        if let Self::Files(files) = self { files.staged_blocks() } else { 0 }
    }

    /// Under `--code none` nothing is promised of the data, and all of it counts as zeros.
    pub(super) fn stores_raw(&self) -> bool {
        self.device().code_name() == CodeName::None
    }

    /// The files that can be found, and whether those are all.
    pub(super) fn observe(&self) -> (State, bool) {
        let read_all = |blocks: u64, read: &dyn Fn(u64, &mut Block) -> bool| {
            let mut block = [0; BLOCK_BYTES];
            let version = |index| match read(index, &mut block) {
                true if self.stores_raw() => ZEROS,
                true => version_of(&block),
                false => UNREADABLE,
            };
            Rc::new((0..blocks).map(version).collect())
        };
        let (mut state, mut is_whole, device) = (State::default(), true, self.device());
        let Self::Files(files) = self else {
            let read = |index, block: &mut Block| device.read(LogicalBlock(index), block).is_ok();
            state.0.insert(0, read_all(device.blocks(), &read));
            return (state, true);
        };
        for name in 0..NAMES {
            match find(files, name) {
                Ok(found) => {
                    let read = |index: u64, block: &mut Block| {
                        files.read(found.inode, index * BLOCK, block).is_ok()
                    };
                    state.0.insert(name, read_all(found.size_bytes / BLOCK, &read));
                }
                Err(error) => is_whole &= matches!(error, fs::Error::NotFound),
            }
        }
        (state, is_whole)
    }

    /// `None` if the metadata on the way is lost.
    pub(super) fn block_of(&self, name: Name, index: u64) -> Option<LogicalBlock> {
        match self {
            Self::Files(files) => files.locate(spelled(name).as_ref(), index * BLOCK).ok(),
            Self::Disk(_) => Some(LogicalBlock(index)),
        }
    }

    /// The device's blocks that are in use and give an error.
    pub(super) fn unreadable_blocks(&self) -> Vec<LogicalBlock> {
        let (device, mut block) = (self.device(), [0; BLOCK_BYTES]);
        let used = device.used_runs().into_iter().flat_map(|(run, _)| run).map(LogicalBlock);
        used.filter(|&it| device.read(it, &mut block).is_err()).collect()
    }
}
