//! A volume's contents as files with inode numbers, whether it is a filesystem or holds one `disk`.

use std::path::{Component, Path};

use super::{Disk, Volume};
use crate::fs::{Allocation, Error, InodeNumber, Origin, ROOT, Result, Seek};

impl Volume {
    /// `path` starts at the volume's root.
    pub(crate) fn inode_at(&self, path: &Path) -> Result<InodeNumber> {
        let Self::Files(files) = self else {
            let mut names = path.components().filter(|it| *it != Component::RootDir);
            return match (names.next(), names.next()) {
                (None, _) => Ok(ROOT),
                (Some(name), None) if name.as_os_str() == Disk::NAME => Ok(Disk::INODE),
                _ => Err(Error::NotFound),
            };
        };
        files.inode_at(path)
    }

    /// The path by which a file was last reached, fit for printing.
    pub(crate) fn last_path(&self, inode: InodeNumber) -> String {
        match self {
            Self::Files(files) => files.last_path(inode),
            Self::Disk(_) => format!("/{}", if inode == ROOT { "" } else { Disk::NAME }),
        }
    }

    /// Whether a file is `top`, or lies below it. One whose metadata is lost does not.
    pub(crate) fn is_within(&self, inode: InodeNumber, top: InodeNumber) -> bool {
        match self {
            Self::Files(files) => files.is_within(inode, top).unwrap_or(false),
            Self::Disk(_) => top == inode || top == ROOT,
        }
    }

    /// The files that have been looked up and not forgotten.
    pub(crate) fn referenced_inodes(&self) -> Vec<InodeNumber> {
        match self {
            Self::Files(files) => files.referenced_inodes(),
            Self::Disk(_) => vec![Disk::INODE],
        }
    }

    pub(crate) fn size_of(&self, inode: InodeNumber) -> Result<u64> {
        match self {
            Self::Files(files) => Ok(files.attributes(inode)?.size_bytes),
            Self::Disk(disk) => Ok(disk.device().size_bytes()),
        }
    }

    /// Reads into some part of `buffer`, and gives that. It is short only at the end of the file.
    pub(crate) fn read<'a>(
        &self,
        inode: InodeNumber,
        offset: u64,
        length: usize,
        buffer: &'a mut Vec<u8>,
    ) -> Result<&'a mut [u8]> {
        match self {
            Self::Files(files) => {
                buffer.resize(buffer.len().max(length), 0);
                let count = files.read(inode, offset, &mut buffer[..length])?;
                Ok(&mut buffer[..count])
            }
            Self::Disk(disk) => Ok(disk.read(disk.clip(offset, length as u64), buffer)?),
        }
    }

    pub(crate) fn write(
        &self,
        origin: Origin,
        inode: InodeNumber,
        offset: u64,
        data: &[u8],
    ) -> Result<usize> {
        match self {
            Self::Files(files) => files.write_from(origin, inode, offset, data),
            Self::Disk(disk) => match disk.clip(offset, data.len() as u64).count() {
                0 => Err(Error::Full),
                length => Ok(disk.write(offset, &data[..length]).map(|()| length)?),
            },
        }
    }

    pub(crate) fn allocate(
        &self,
        inode: InodeNumber,
        offset: u64,
        length: u64,
        how: Allocation,
    ) -> Result<()> {
        let disk = match self {
            Self::Files(files) => return files.allocate(inode, offset, length, how),
            Self::Disk(disk) => disk,
        };
        let bytes = disk.clip(offset, length);
        match how {
            Allocation::Reserve { keep_size: false } | Allocation::Zero { keep_size: false }
                if bytes.end - bytes.start < length =>
            {
                Err(Error::Full)
            }
            // There is always room for every block.
            Allocation::Reserve { .. } => Ok(()),
            Allocation::Zero { .. } | Allocation::PunchHole => Ok(disk.discard(bytes)?),
        }
    }

    pub(crate) fn seek(&self, inode: InodeNumber, offset: u64, target: Seek) -> Result<u64> {
        match self {
            Self::Files(files) => files.seek(inode, offset, target),
            Self::Disk(disk) => disk.seek(offset, target).ok_or(Error::PastEnd),
        }
    }
}
