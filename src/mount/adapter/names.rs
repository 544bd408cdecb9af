//! Requests that find, list, make and remove names.

use fuser::{ReplyDirectory, ReplyDirectoryPlus};

use super::answer::{Found, add_entry, add_found};
use super::context::Context;
use crate::faults::Result;
use crate::fs::{self, Attributes, Filesystem, Usage};
use crate::mount::disk_folder::DiskFolder;
use crate::mount::open_files::OpenFile;
use crate::volume::Volume;

impl Context<'_> {
    pub(super) fn lookup(&self, name: &[u8]) -> Result<Option<Found>> {
        let outcome = match self.volume {
            Volume::Files(files) => files.lookup(self.inode, name),
            Volume::Disk(disk) => self.mount.disk_folder.lookup(disk, self.inode, name),
        };
        match outcome {
            Err(fs::Error::NotFound) => Ok(None),
            outcome => Ok(Some(self.found(outcome?))),
        }
    }

    pub(super) fn list(
        &self,
        file: OpenFile,
        cookie: u64,
        reply: &mut ReplyDirectory,
    ) -> Result<()> {
        match self.volume {
            Volume::Files(files) => {
                files.list(self.inode, cookie, |entry| add_entry(reply, entry))?
            }
            Volume::Disk(_) => _ = DiskFolder::entries(cookie).all(|entry| add_entry(reply, entry)),
        }
        self.mark_listed(file);
        Ok(())
    }

    pub(super) fn list_with_attributes(
        &self,
        file: OpenFile,
        cookie: u64,
        reply: &mut ReplyDirectoryPlus,
    ) -> Result<()> {
        self.files()?.list_with_attributes(self.inode, cookie, |entry, attributes| {
            add_found(reply, entry, attributes.map(|it| self.found(it)))
        })?;
        self.mark_listed(file);
        Ok(())
    }

    fn mark_listed(&self, file: OpenFile) {
        if !self.options.skips_directory_access_times {
            self.mark_read(file);
        }
    }

    pub(super) fn read_link(&self) -> Result<Vec<u8>> {
        Ok(self.files()?.read_link(self.inode).inspect(|_| self.mark_accessed())?)
    }

    /// Runs an operation that adds a reference to a file, which the kernel then holds.
    pub(super) fn add_name(
        &self,
        add: impl Fn(&Filesystem) -> fs::Result<Attributes>,
    ) -> Result<Found> {
        let files = self.files()?;
        let attributes = self.taking_space(|| Ok(add(files)?))?;
        self.committed(self.syncs_names(), self.found(attributes))
            .inspect_err(|_| files.forget(attributes.inode, 1))
    }

    /// Runs an operation that may take a file's last name.
    pub(super) fn drop_name(
        &self,
        remove: impl FnOnce(&Filesystem) -> fs::Result<()>,
    ) -> Result<()> {
        let files = self.files()?;
        self.mount.reclaiming.deleting(files, || remove(files))?;
        self.committed(self.syncs_names(), ())
    }

    fn syncs_names(&self) -> bool {
        self.options.syncs_files || self.options.syncs_directories
    }

    pub(super) fn usage(&self) -> Usage {
        match self.volume {
            Volume::Files(files) => self.mount.reclaiming.usage(files),
            Volume::Disk(disk) => DiskFolder::usage(disk),
        }
    }
}
