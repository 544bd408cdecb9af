//! The mount's end of the channel: a thread for each command that is connected.

use std::os::unix::net::UnixListener;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::{Call, FileIdentity, Greeting, Reply, Wire, address, identity};
use crate::mount::Mounted;
use crate::volume::{Progress, Request, Response};

/// How long the ending process waits for connected commands to collect the outcome.
const FAREWELL_TIME: Duration = Duration::from_secs(2);

/// The mount, as the channel needs it.
pub(in crate::mount) trait Served: Send + Sync + 'static {
    fn serve(&self, request: &Request, progress: Progress<'_>) -> Result<Response>;

    /// Whether the kernel still holds the mount anywhere.
    fn is_attached(&self) -> bool;

    fn commit(&self) -> Result<()>;
}

pub(in crate::mount) struct Server {
    /// How closing went. Each connection holds a reference.
    outcome: Arc<OnceLock<Result<(), String>>>,
}

impl Server {
    pub(in crate::mount) fn start(
        mounted: &Mounted,
        image: &std::path::Path,
        served: Arc<dyn Served>,
    ) -> Result<Self> {
        let (address, image, owner) = (address(mounted)?, identity(image)?, mounted.owner);
        // The image's previous mount frees it just before its process ends.
        let deadline = Instant::now() + 2 * FAREWELL_TIME;
        let listener = loop {
            match UnixListener::bind_addr(&address) {
                Err(_) if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(2)),
                bound => break bound.context("cannot open the mount's control socket")?,
            }
        };
        let outcome = Arc::new(OnceLock::new());
        let weak_outcome = Arc::downgrade(&outcome);
        let accept = move || {
            for wire in listener.incoming().flatten().flat_map(Wire::new) {
                let served = Arc::clone(&served);
                let Some(outcome) = weak_outcome.upgrade() else { break };
                let attend = move || {
                    // The usual end is that the command hangs up.
                    let end = attend(wire, (image, owner), &*served, &outcome);
                    log::debug!("a control connection ended: {end:?}");
                };
                if let Err(error) = std::thread::Builder::new().name("command".into()).spawn(attend)
                {
                    log::warn!("cannot serve a command: {error}");
                }
            }
        };
        std::thread::Builder::new().name("control".into()).spawn(accept)?;
        Ok(Self { outcome })
    }

    /// Tells the commands that wait for the end how closing went.
    pub(in crate::mount) fn finish(self, closed: &Result<()>) {
        self.outcome.get_or_init(|| closed.as_ref().copied().map_err(|error| format!("{error:#}")));
        let deadline = Instant::now() + FAREWELL_TIME;
        while Arc::strong_count(&self.outcome) > 1 && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

fn attend(
    mut wire: Wire,
    (image, owner): (FileIdentity, u32),
    served: &dyn Served,
    outcome: &OnceLock<Result<(), String>>,
) -> Result<()> {
    let is_permitted = wire.peer_is_root_or(owner);
    wire.send(&Greeting { version: env!("CARGO_PKG_VERSION").into(), image, is_permitted })?;
    ensure!(is_permitted, "it came from another user");
    loop {
        let reply = match wire.receive()? {
            Call::Volume(request) => {
                let mut progress = |done, total| wire.send(&Reply::Progress { done, total });
                served.serve(&request, &mut progress).map(Reply::Volume)
            }
            Call::AwaitEnd if served.is_attached() => served.commit().map(|()| {
                Reply::Failed(
                    "all is committed, but the image stays in use: it is still mounted \
                               elsewhere, by a bind mount or in another namespace"
                        .into(),
                )
            }),
            Call::AwaitEnd => {
                Ok(outcome.wait().clone().map_or_else(Reply::Failed, |()| Reply::Ended))
            }
        };
        wire.send(&reply.unwrap_or_else(|error| Reply::Failed(format!("{error:#}"))))?;
    }
}
