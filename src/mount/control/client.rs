//! A command's end of the channel.

use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::{Call, Greeting, Reply, Wire, address, identity};
use crate::mount::Mounted;
use crate::volume::{Progress, Request, Response};

const BROKEN_OFF: &str = "the mount's process ended without an answer; see its log";

/// Why no process answers for a mount.
pub(in crate::mount) enum Absence {
    Gone,
    /// It was killed while it made the kernel drop a file's pages. That waits for requests which
    /// nobody serves any more, and keeps the process from ending until they are aborted.
    Stuck,
}

pub(crate) struct Connection {
    pub(crate) mounted: Mounted,
    wire: Wire,
    greeting: Greeting,
}

impl Connection {
    /// `None` if no process serves the mount any more.
    pub(crate) fn to(mounted: Mounted) -> Option<Self> {
        Self::open(mounted).ok()
    }

    pub(in crate::mount) fn open(mounted: Mounted) -> Result<Self, Absence> {
        let connect = || anyhow::Ok(Wire::new(UnixStream::connect_addr(&address(&mounted)?)?)?);
        let mut wire = connect()
            .ok()
            .filter(|wire| wire.peer_is_root_or(mounted.owner))
            .ok_or(Absence::Gone)?;
        match wire.receive() {
            Ok(greeting) => Ok(Self { mounted, wire, greeting }),
            Err(_) if wire.peer_is_dying() => Err(Absence::Stuck),
            Err(_) => Err(Absence::Gone),
        }
    }

    /// The live mount of this very file, if there is one.
    pub(crate) fn to_mount_of(image: &Path) -> Option<Self> {
        let identity = identity(image).ok()?;
        Mounted::of(image).into_iter().filter_map(Self::to).find(|it| it.greeting.image == identity)
    }

    pub(in crate::mount) fn is_permitted(&self) -> bool {
        self.greeting.is_permitted
    }

    pub(crate) fn call(&mut self, request: Request, progress: Progress<'_>) -> Result<Response> {
        ensure!(
            self.is_permitted(),
            "permission denied: only the mount's owner or root may do this"
        );
        let version = &self.greeting.version;
        ensure!(
            version == env!("CARGO_PKG_VERSION"),
            "psmcfs {version} serves this mount; mount it anew"
        );
        self.wire.send(&Call::Volume(request)).map_err(|_| anyhow!(BROKEN_OFF))?;
        loop {
            match self.wire.receive().ok().context(BROKEN_OFF)? {
                Reply::Progress { done, total } => progress(done, total)?,
                Reply::Volume(response) => return Ok(response),
                Reply::Failed(message) => bail!(message),
                Reply::Ended => bail!(BROKEN_OFF),
            }
        }
    }

    /// After the mount has been taken away: returns once all is durable and the image is free.
    pub(in crate::mount) fn await_end(mut self) -> Result<()> {
        self.wire.send(&Call::AwaitEnd).map_err(|_| anyhow!(BROKEN_OFF))?;
        match self.wire.receive().ok().context(BROKEN_OFF)? {
            Reply::Failed(message) => bail!(message),
            _ => Ok(()),
        }
    }
}
