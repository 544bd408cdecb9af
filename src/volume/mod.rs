//! A device together with what it holds, and all that can be asked of it as a whole: the same code
//! serves a command on an image and a command on a running mount.

pub(crate) mod check;
mod contents;
mod damage;
mod disk;
mod info;
mod inject;
pub(crate) mod lifetime;
pub(crate) mod report;
mod request;
mod scrub;
mod statistics;
#[cfg(test)]
mod tests;

use std::path::Path;

use anyhow::Result;

pub(crate) use self::disk::Disk;
pub(crate) use self::info::Info;
pub(crate) use self::inject::FileOffset;
pub(crate) use self::request::{Examined, Geometry, Request, Response};
pub(crate) use self::scrub::Scrub;
use crate::device::{Device, FormatOptions, Purpose};
use crate::fs::{self, Filesystem, Owner, References};
use crate::medium::{Access, Medium};

/// Is told the steps done and their total. Failing ends the work.
pub(crate) type Progress<'a> = &'a mut dyn FnMut(u64, u64) -> Result<()>;

pub(crate) enum Volume {
    Files(Box<Filesystem>),
    Disk(Box<Disk>),
}

impl Volume {
    /// A new filesystem's root belongs to whoever formats it.
    pub(crate) fn format(path: &Path, options: &FormatOptions) -> fs::Result<Self> {
        let owner = Owner::of_this_process();
        Self::on(Device::format_with(path, options, |device| match device.purpose() {
            Purpose::Filesystem => Filesystem::format(device, owner),
            Purpose::Disk => Ok(()),
        })?)
    }

    pub(crate) fn open(path: &Path, access: Access) -> Result<Self> {
        Ok(Self::on(Device::open(path, access)?)?)
    }

    /// Opens an image again through a file that holds its lock, and takes over
    /// what [`Self::into_references`] gave.
    pub(crate) fn resume(
        file: std::fs::File,
        access: Access,
        references: &mut References,
    ) -> Result<Self> {
        Ok(Self::with_references(Device::open_on(Medium::open_locked(file, access)?)?, references)?)
    }

    /// Frees the image, and keeps the files alive that are deleted but referenced.
    pub(crate) fn into_references(self) -> References {
        match self {
            Self::Files(files) => files.into_references(),
            Self::Disk(_) => References::default(),
        }
    }

    fn on(device: Device) -> fs::Result<Self> {
        Self::with_references(device, &mut References::default())
    }

    fn with_references(device: Device, references: &mut References) -> fs::Result<Self> {
        if device.losses().has_map_part_lost {
            log::warn!("a part of the block map is lost; `psmcfs check` tells what it held");
        }
        Ok(match device.purpose() {
            Purpose::Filesystem => Self::Files(Box::new(Filesystem::resume(device, references)?)),
            Purpose::Disk => Self::Disk(Box::new(Disk::new(device))),
        })
    }

    pub(crate) fn device(&self) -> &Device {
        match self {
            Self::Files(files) => files.device(),
            Self::Disk(disk) => disk.device(),
        }
    }

    pub(crate) fn commit(&self) -> Result<()> {
        Ok(self.commit_contents()?)
    }

    /// Like [`Self::commit`], with an error that has an errno.
    pub(crate) fn commit_contents(&self) -> fs::Result<()> {
        match self {
            Self::Files(files) => files.commit(),
            Self::Disk(disk) => Ok(disk.device().commit()?),
        }
    }

    /// Like [`Self::commit_contents`], for `fdatasync`.
    pub(crate) fn commit_data(&self) -> fs::Result<()> {
        match self {
            Self::Files(files) => files.commit_data(),
            Self::Disk(_) => self.commit_contents(),
        }
    }

    /// The last commit.
    pub(crate) fn close(&self) -> Result<()> {
        Ok(self.close_contents()?)
    }

    fn close_contents(&self) -> fs::Result<()> {
        match self {
            Self::Files(files) => files.close(),
            Self::Disk(disk) => Ok(disk.device().close()?),
        }
    }
}
