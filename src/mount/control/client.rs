//! A command's end of the channel.

use std::fs::{File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use nix::errno::Errno;
use serde::de::DeserializeOwned;

use super::address::Address;
use super::protocol::{Command, Greeting, Reply, identity};
use super::wire::{Patience, Wire, is_silence};
use crate::faults::{Cut, Fault, Listing};
use crate::mount::handle::MountHandle;
use crate::mount::options::MountOptions;
use crate::mount::table::Mounted;
use crate::volume::{Progress, Request, Response};

const BROKEN_OFF: &str = "the mount's process ended without an answer; see its log";

/// Why no process answers for a mount.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(crate) enum Absence {
    #[error("the mount's process has ended; run `psmcfs unmount` on the folder")]
    Gone,
    /// It was killed while it made the kernel drop a file's pages. That waits for requests which
    /// nobody serves any more, and keeps the process from ending until they are aborted.
    #[error("the mount's process has ended; run `psmcfs unmount` on the folder")]
    Stuck,
    #[error(
        "the mount is in use, but its process cannot be reached from this container; run the \
         command where it was mounted"
    )]
    OutOfReach,
    #[error("the mount's process does not answer; if it is stopped, let it go on")]
    Silent,
}

pub(crate) struct Connection {
    address: Address,
    wire: Wire,
    greeting: Greeting,
}

impl Connection {
    pub(crate) fn to(mounted: &Mounted) -> Result<Self, Absence> {
        let is_it = |it: &Address| it.device() == mounted.device && it.is_of_image(&mounted.image);
        let attempt = || Self::first(Address::all().filter(is_it), &[mounted.owner], |_| true);
        match attempt() {
            // A process that was only just starting has answered the kernel by now.
            Err(Absence::Gone) if is_alive(mounted) => {
                attempt().map_err(|it| if it == Absence::Gone { Absence::OutOfReach } else { it })
            }
            outcome => outcome,
        }
    }

    /// The live mount of this very file, if there is one, in whatever namespace.
    pub(crate) fn to_mount_of(image: &Path) -> Option<Self> {
        let (image, metadata) = (image.canonicalize().ok()?, image.metadata().ok()?);
        let mut trusted: Vec<u32> = Mounted::of(&image).iter().map(|it| it.owner).collect();
        trusted.push(metadata.uid());
        let addresses = Address::all().filter(|address| address.is_of_image(&image));
        Self::first(addresses, &trusted, |it| it.serves(&image)).ok()
    }

    /// Root and this user are trusted besides.
    fn first(
        addresses: impl Iterator<Item = Address>,
        trusted: &[u32],
        is_right: impl Fn(&Self) -> bool,
    ) -> Result<Self, Absence> {
        let mut absence = Absence::Gone;
        for address in addresses {
            let Ok(mut wire) = address.connect().and_then(Wire::new) else { continue };
            let mut users = trusted.iter().copied().chain([nix::unistd::geteuid().as_raw()]);
            if !users.any(|user| wire.peer_is_root_or(user)) {
                continue;
            }
            match wire.receive(Patience::Brief) {
                Ok(greeting) => match (Self { address, wire, greeting }) {
                    connection if is_right(&connection) => return Ok(connection),
                    _ => {}
                },
                Err(_) if wire.peer_is_dying() => absence = Absence::Stuck,
                Err(error) if is_silence(&error) => return Err(Absence::Silent),
                Err(_) => {}
            }
        }
        Err(absence)
    }

    pub(in crate::mount) fn serves(&self, image: &Path) -> bool {
        identity(image).is_ok_and(|identity| identity == self.greeting.image)
    }

    /// Whether both are the same mount.
    pub(crate) fn is_to(&self, mounted: &Mounted) -> bool {
        self.address.device() == mounted.device
    }

    /// Where the mount is seen from here.
    pub(crate) fn folder(&self, image: &Path) -> Option<PathBuf> {
        let mounts = Mounted::of(&image.canonicalize().ok()?);
        mounts.into_iter().find(|it| self.is_to(it)).map(|it| it.folder)
    }

    pub(in crate::mount) fn is_permitted(&self) -> bool {
        self.greeting.is_permitted
    }

    pub(in crate::mount) fn check_permitted(&self) -> Result<()> {
        ensure!(
            self.is_permitted(),
            "permission denied: only the mount's owner or root may do this"
        );
        let version = &self.greeting.version;
        ensure!(
            version == env!("CARGO_PKG_VERSION"),
            "psmcfs {version} serves this mount; mount it anew"
        );
        Ok(())
    }

    pub(crate) fn call(&mut self, request: Request, progress: Progress<'_>) -> Result<Response> {
        self.check_permitted()?;
        self.exchange(&Command::Volume(request), progress)?.into_value().context(BROKEN_OFF)
    }

    /// `path` starts at the volume's root. Gives the fault's id.
    pub(crate) fn add_fault(&mut self, path: &Path, fault: Fault) -> Result<u64> {
        self.ask(&Command::AddFault { path: path.into(), fault })
    }

    pub(crate) fn list_faults(&mut self) -> Result<Vec<Listing>> {
        self.ask(&Command::ListFaults)
    }

    pub(crate) fn clear_faults(&mut self, id: Option<u64>) -> Result<()> {
        self.ask(&Command::ClearFaults(id))
    }

    pub(crate) fn cut_power(&mut self, cut: Cut, after: u64) -> Result<()> {
        self.ask(&Command::CutPower { cut, after })
    }

    pub(in crate::mount) fn options(&mut self) -> Result<MountOptions> {
        self.ask(&Command::Options)
    }

    pub(in crate::mount) fn remount(&mut self, options: MountOptions) -> Result<()> {
        self.ask(&Command::Remount(options))
    }

    /// Returns once all is durable and the image is free, or with false if the mount's process
    /// cannot take this copy away.
    pub(in crate::mount) fn unmount(&mut self, mounted: &Mounted) -> Result<bool> {
        Ok(matches!(self.order(&Command::Unmount(mounted.id))?, Reply::Ended))
    }

    /// Returns once all is durable and the image is free, even if the mount was busy.
    pub(in crate::mount) fn end(&mut self) -> Result<()> {
        self.order(&Command::End).map(drop)
    }

    /// The same, for a mount that has been taken away.
    pub(in crate::mount) fn await_end(&mut self) -> Result<()> {
        self.order(&Command::AwaitEnd).map(drop)
    }

    fn ask<T: DeserializeOwned>(&mut self, command: &Command) -> Result<T> {
        self.check_permitted()?;
        self.order(command)?.into_value().context(BROKEN_OFF)
    }

    fn order(&mut self, command: &Command) -> Result<Reply> {
        self.exchange(command, &mut |_, _| Ok(()))
    }

    fn exchange(&mut self, command: &Command, progress: Progress<'_>) -> Result<Reply> {
        self.wire.send(command).map_err(|_| anyhow!(BROKEN_OFF))?;
        loop {
            match self.wire.receive(Patience::WhileItRuns) {
                Ok(Reply::Progress { done, total }) => progress(done, total)?,
                Ok(Reply::Failed(message)) => bail!(message),
                Ok(reply) => return Ok(reply),
                Err(error) if is_silence(&error) => bail!(Absence::Silent),
                Err(_) => bail!(BROKEN_OFF),
            }
        }
    }
}

/// Asks the kernel, for a mount that no socket answers for.
fn is_alive(mounted: &Mounted) -> bool {
    let is_locked = |image: File| matches!(image.try_lock(), Err(TryLockError::WouldBlock));
    match MountHandle::open(mounted).map_or(Err(Errno::ENOENT), |handle| handle.figures()) {
        Err(Errno::ENOTCONN | Errno::ECONNABORTED | Errno::ENOENT) => false,
        // The kernel itself answers, with zeros, to those who may not use the mount.
        Ok(figures) if figures.maximum_name_length() == 0 => {
            File::open(&mounted.image).is_ok_and(is_locked)
        }
        _ => true,
    }
}
