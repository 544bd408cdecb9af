//! The mount's end of the channel: a thread for each command that is connected.

use std::os::unix::net::UnixListener;
use std::path::Path;
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::address::{Address, SocketFile};
use super::protocol::{Command, FileIdentity, Greeting, Reply, identity};
use super::wire::{Patience, Wire};
use crate::mount::table::Mounted;
use crate::volume::Progress;

/// How long the ending process waits for connected commands to collect the outcome.
const FAREWELL_TIME: Duration = Duration::from_secs(2);
/// After a connection could not be accepted, as when the process has no descriptor left.
const RETRY_TIME: Duration = Duration::from_millis(100);

/// The mount, as the channel needs it.
pub(in crate::mount) trait Service: Send + Sync + 'static {
    /// [`Reply::Ended`] is held back until the image is closed.
    fn obey(&self, command: Command, progress: Progress<'_>) -> Result<Reply>;

    /// Whether the kernel still holds the mount anywhere.
    fn is_attached(&self) -> bool;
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
    let mut is_failing = false;
    for stream in listener.incoming() {
        let was_failing = std::mem::replace(&mut is_failing, stream.is_err());
        let wire = match stream.and_then(Wire::new) {
            Ok(wire) => wire,
            Err(error) => {
                if !was_failing {
                    log::warn!("cannot accept a command: {error}");
                }
                std::thread::sleep(RETRY_TIME);
                continue;
            }
        };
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
            let command = wire.receive(Patience::Endless)?;
            // The work holds locks meanwhile, so it must not wait for a command that is stopped.
            let progress = &mut |done, total| wire.offer(&Reply::Progress { done, total });
            let reply = match self.service.obey(command, progress) {
                Ok(Reply::Ended) => {
                    self.outcome.wait().clone().map_or_else(Reply::Failed, |()| Reply::Ended)
                }
                Ok(reply) => reply,
                Err(error) => Reply::Failed(format!("{error:#}")),
            };
            wire.send(&reply)?;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixStream;

    use crossbeam::channel::{self, Sender};

    use super::*;

    struct LongWork(Sender<()>);

    impl Service for LongWork {
        fn obey(&self, _: Command, progress: Progress<'_>) -> Result<Reply> {
            (0..20_000).try_for_each(|done| progress(done, 20_000))?;
            self.0.send(())?;
            Reply::of(7_u64)
        }

        fn is_attached(&self) -> bool {
            true
        }
    }

    #[test]
    fn a_command_that_is_stopped_does_not_hold_up_its_work_and_gets_the_outcome_later() {
        let ((ours, theirs), (ending, end)) = (UnixStream::pair().unwrap(), channel::bounded(1));
        let (service, owner) = (Arc::new(LongWork(ending)), nix::unistd::geteuid().as_raw());
        let shared = Shared { service, image: (0, 0), owner, outcome: OnceLock::new() };
        std::thread::spawn(move || shared.attend(Wire::new(theirs).unwrap()));
        let mut wire = Wire::new(ours).unwrap();
        wire.receive::<Greeting>(Patience::Endless).unwrap();
        wire.send(&Command::ListFaults).unwrap();
        end.recv_timeout(Duration::from_secs(60)).unwrap();
        let mut replies =
            std::iter::repeat_with(|| wire.receive::<Reply>(Patience::Endless).unwrap());
        assert_eq!(replies.find_map(Reply::into_value), Some(7_u64));
    }
}
