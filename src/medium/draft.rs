//! An image in the making. It takes its name only when it is whole, so a failure loses nothing.

use std::fs::{File, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::error::{Error, Result};
use super::file::{Access, ImageFile};

pub(crate) struct Draft {
    file: NamedTempFile,
    path: PathBuf,
    /// Its lock keeps anyone from mounting the image that is about to go.
    replaced: Option<ImageFile>,
}

impl Draft {
    pub(crate) fn begin(path: &Path, overwrite: bool) -> Result<Self> {
        let existing = path.symlink_metadata().is_ok();
        if existing && !overwrite {
            return Err(if path.is_dir() { Error::NotAFile } else { Error::Exists });
        }
        let replaced = existing.then(|| ImageFile::open(path, Access::ReadWrite)).transpose()?;
        let path = if existing { path.canonicalize() } else { std::path::absolute(path) };
        let path = path.map_err(Error::host("create"))?;
        let file = tempfile::Builder::new()
            .prefix(".psmcfs-format-")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(path.parent().ok_or(Error::NotAFile)?)
            // The temporary name in the library's own error would only confuse.
            .map_err(|cause| Error::host("create")(cause.kind().into()))?;
        if let Ok(old) = path.metadata() {
            // Only root may give a file away; anyone else keeps it.
            let _ = std::os::unix::fs::fchown(&file, Some(old.uid()), Some(old.gid()));
            file.as_file().set_permissions(old.permissions()).map_err(Error::host("create"))?;
        }
        Ok(Self { file, path, replaced })
    }

    pub(super) fn image_file(&self) -> Result<ImageFile> {
        let file = self.file.as_file().try_clone().map_err(Error::host("create"))?;
        let image = ImageFile::adopt(file, Access::ReadWrite);
        image.try_lock()?.then_some(image).ok_or(Error::InUse)
    }

    /// The caller has flushed the contents.
    pub(crate) fn publish(self) -> Result<()> {
        let named = match self.replaced {
            Some(_) => self.file.persist(&self.path),
            None => self.file.persist_noclobber(&self.path),
        };
        named.map_err(|failure| match failure.error.kind() {
            ErrorKind::AlreadyExists => Error::Exists,
            _ => Error::host("name")(failure.error),
        })?;
        // A folder that cannot be read cannot be flushed either, and may still be written to.
        let folder = self.path.parent().and_then(|folder| File::open(folder).ok());
        folder.map_or(Ok(()), |folder| folder.sync_all()).map_err(Error::host("name"))
    }
}
