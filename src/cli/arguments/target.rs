//! A command's TARGET: an image, or the folder on which one is mounted.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use crate::cli::terminal::exit::wrong_call;
use crate::medium::Access;
use crate::mount::{Connection, Mounted};
use crate::volume::{Disk, Geometry, Progress, Request, Response, Volume};

/// Takes the expected kind of response apart.
macro_rules! unpack {
    ($response:expr, $kind:path) => {
        match $response {
            $kind(value) => value,
            other => anyhow::bail!("the mount gave an answer that does not fit: {other:?}"),
        }
    };
}

pub(crate) use unpack;

pub(crate) enum Target {
    Image(Volume),
    Live(Connection),
}

impl Target {
    /// An image that is mounted is reached through its mount.
    pub(crate) fn open(path: &Path, access: Access) -> Result<Self> {
        let open = || {
            if let Some(mounted) = Mounted::on(path) {
                Ok(Self::Live(Connection::to(&mounted)?))
            } else if path.is_dir() {
                bail!("no psmcfs image is mounted on this folder; give a mount point or an image")
            } else if let Some(connection) = Connection::to_mount_of(path) {
                Ok(Self::Live(connection))
            } else {
                Volume::open(path, access).map(Self::Image)
            }
        };
        open().with_context(|| path.display().to_string())
    }

    /// The path of the file in which a block is meant. A block device needs none.
    pub(crate) fn resolve_block(&mut self, path: Option<&Path>) -> Result<PathBuf> {
        let path = path.map(|path| self.resolve(path)).transpose()?;
        match (self.geometry()?.holds_files, path) {
            (true, Some(path)) => Ok(path),
            (true, None) => Err(wrong_call("give the PATH of a file, from the filesystem's root")),
            (false, Some(path))
                if path.strip_prefix("/").unwrap_or(&path) != Path::new(Disk::NAME) =>
            {
                Err(wrong_call("a block device has no paths but `disk`; give --offset alone"))
            }
            (false, _) => Ok(Disk::NAME.into()),
        }
    }

    /// The file that a PATH names, from the volume's root. If the volume has no such path, it is an
    /// ordinary one into the mount.
    fn resolve(&mut self, path: &Path) -> Result<PathBuf> {
        let Self::Live(connection) = self else { return Ok(path.into()) };
        let Some((_, inside)) = Mounted::containing(path).filter(|it| connection.is_to(&it.0))
        else {
            return Ok(path.into());
        };
        let is_from_root =
            matches!(self.ask(Request::Examine(path.into()))?, Response::Examined(Some(_)));
        Ok(if is_from_root { path.into() } else { inside })
    }

    pub(crate) fn geometry(&mut self) -> Result<Geometry> {
        Ok(unpack!(self.ask(Request::Geometry)?, Response::Geometry))
    }

    pub(crate) fn ask(&mut self, request: Request) -> Result<Response> {
        self.ask_with(request, &mut |_, _| Ok(()))
    }

    pub(crate) fn ask_with(
        &mut self,
        request: Request,
        progress: Progress<'_>,
    ) -> Result<Response> {
        match self {
            Self::Image(volume) => volume.serve(&request, progress),
            Self::Live(connection) => connection.call(request, progress),
        }
    }
}

/// The running mount that an ordinary path leads into, and the path from its root.
pub(crate) fn mount_containing(path: &Path) -> Result<(Connection, PathBuf)> {
    let connect = || {
        let (mounted, inside) =
            Mounted::containing(path).context("that is not in a psmcfs mount")?;
        anyhow::Ok((Connection::to(&mounted)?, inside))
    };
    connect().with_context(|| path.display().to_string())
}

/// For a command that needs the image to itself: says where it is mounted rather than wait for it.
pub(crate) fn refuse_if_mounted(image: &Path) -> Result<()> {
    match Connection::to_mount_of(image).map(|live| live.folder(image)) {
        Some(Some(folder)) => {
            bail!("it is mounted already, on {}; unmount it first", folder.display())
        }
        Some(None) => bail!(
            "it is mounted already, in another namespace or by a mount that is detached but busy; \
             `psmcfs unmount --force` on the image ends that"
        ),
        None => Ok(()),
    }
}
