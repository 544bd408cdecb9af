//! A command's TARGET: an image, or the folder on which one is mounted.

use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::medium::Access;
use crate::mount::{Connection, Mounted};
use crate::volume::{Geometry, Progress, Request, Response, Volume};

/// Takes the expected kind of response apart.
macro_rules! unpack {
    ($response:expr, $kind:path) => {
        match $response {
            $kind(value) => value,
            other => anyhow::bail!("the mount gave an answer that does not fit: {other:?}"),
        }
    };
}

pub(super) use unpack;

pub(super) enum Target {
    Image(Volume),
    Live(Connection),
}

impl Target {
    /// An image that is mounted is reached through its mount.
    pub(super) fn open(path: &Path, access: Access) -> Result<Self> {
        let open = || {
            if let Some(mounted) = Mounted::on(path) {
                let stale = "the mount's process has ended; run `psmcfs unmount` on the folder";
                Connection::to(mounted).map(Self::Live).context(stale)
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

    pub(super) fn geometry(&mut self) -> Result<Geometry> {
        Ok(unpack!(self.ask(Request::Geometry)?, Response::Geometry))
    }

    pub(super) fn ask(&mut self, request: Request) -> Result<Response> {
        self.ask_with(request, &mut |_, _| Ok(()))
    }

    pub(super) fn ask_with(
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

/// For a command that needs the image to itself: says where it is mounted rather than wait for it.
pub(super) fn refuse_if_mounted(image: &Path) -> Result<()> {
    match Connection::to_mount_of(image) {
        Some(live) => {
            bail!("it is mounted already, on {}; unmount it first", live.mounted.folder.display())
        }
        None => Ok(()),
    }
}
