//! The mount's end of the channel: a thread for each command that is connected.

use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::address::{Address, SocketFile};
use super::protocol::{Answer, Call, Command, FileIdentity, Greeting, Reply, identity};
use super::wire::Wire;
use crate::mount::table::Mounted;
use crate::volume::{Progress, Request, Response};

/// How long the ending process waits for connected commands to collect the outcome.
const FAREWELL_TIME: Duration = Duration::from_secs(2);

/// The mount, as the channel needs it.
pub(in crate::mount) trait Service: Send + Sync + 'static {
    fn serve(&self, request: &Request, progress: Progress<'_>) -> Result<Response>;

    fn obey(&self, command: Command) -> Result<Answer>;

    /// Whether the kernel still holds the mount anywhere.
    fn is_attached(&self) -> bool;

    fn commit(&self) -> Result<()>;
}

pub(in crate::mount) struct Server {
    /// Each connection holds a reference.
    shared: Arc<Shared>,
    file: Option<SocketFile>,
}

struct Shared {
    service: Arc<dyn Service>,
    image: FileIdentity,
    owner: u32,
    /// How closing went.
    outcome: OnceLock<Result<(), String>>,
}

impl Server {
    pub(in crate::mount) fn start(
        mounted: &Mounted,
        image: &Path,
        service: Arc<dyn Service>,
    ) -> Result<Self> {
        let (listeners, file) =
            Address::listen(mounted).context("cannot open the mount's control socket")?;
        let (image, owner) = (identity(image)?, mounted.owner);
        let shared = Arc::new(Shared { service, image, owner, outcome: OnceLock::new() });
        for listener in listeners {
            let shared = Arc::downgrade(&shared);
            std::thread::Builder::new()
                .name("control".into())
                .spawn(move || accept(&listener, &shared))?;
        }
        Ok(Self { shared, file })
    }

    /// Tells the commands that wait for the end how closing went.
    pub(in crate::mount) fn finish(self, closed: &Result<()>) {
        drop(self.file);
        self.shared
            .outcome
            .get_or_init(|| closed.as_ref().copied().map_err(|error| format!("{error:#}")));
        let deadline = Instant::now() + FAREWELL_TIME;
        while Arc::strong_count(&self.shared) > 1 && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

fn accept(listener: &UnixListener, shared: &Weak<Shared>) {
    for wire in listener.incoming().flatten().flat_map(Wire::new) {
        // A mount that has been taken away must not answer for the image's next one.
        let Some(shared) =
            shared.upgrade().filter(|it| it.service.is_attached() && it.outcome.get().is_none())
        else {
            continue;
        };
        // The usual end is that the command hangs up.
        let attend = move || {
            let end = shared.attend(wire);
            log::debug!("a control connection ended: {end:?}");
        };
        if let Err(error) = std::thread::Builder::new().name("command".into()).spawn(attend) {
            log::warn!("cannot serve a command: {error}");
        }
    }
}

impl Shared {
    fn attend(&self, mut wire: Wire) -> Result<()> {
        let is_permitted = wire.peer_is_root_or(self.owner);
        let version = env!("CARGO_PKG_VERSION").into();
        wire.send(&Greeting { version, image: self.image, is_permitted })?;
        ensure!(is_permitted, "it came from another user");
        loop {
            let call = wire.receive()?;
            let reply =
                self.answer(call, &mut |done, total| wire.send(&Reply::Progress { done, total }));
            wire.send(&reply.unwrap_or_else(|error| Reply::Failed(format!("{error:#}"))))?;
        }
    }

    fn answer(&self, call: Call, progress: Progress<'_>) -> Result<Reply> {
        let ended = || self.outcome.wait().clone().map_or_else(Reply::Failed, |()| Reply::Ended);
        match call {
            Call::Volume(request) => self.service.serve(&request, progress).map(Reply::Volume),
            Call::Mount(Command::End) => self.service.obey(Command::End).map(|_| ended()),
            Call::Mount(command) => self.service.obey(command).map(Reply::Mount),
            Call::AwaitEnd if self.service.is_attached() => {
                self.service.commit()?;
                bail!(
                    "all is committed, but the image stays in use: it is still mounted elsewhere, \
                     by a bind mount or in another namespace; `psmcfs unmount --force IMAGE` ends \
                     it there too"
                )
            }
            Call::AwaitEnd => Ok(ended()),
        }
    }
}
