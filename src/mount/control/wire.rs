//! Messages over a socket, and who is at its other end.

use std::io::{self, BufReader, BufWriter, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::Result;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{UnixCredentials, getsockopt, sockopt};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::faults::Process;

/// How often a reader that waits looks whether the other process lives.
const SILENCE: Duration = Duration::from_millis(200);

const LONGEST_SILENCE: Duration = Duration::from_secs(10);

/// For how long a reader waits for a process that lives.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Patience {
    /// For [`LONGEST_SILENCE`].
    Brief,
    /// Until it has been stopped for that long.
    WhileItRuns,
    /// The reader holds up nothing.
    Endless,
}

pub(super) struct Wire(BufReader<Peer>);

struct Peer {
    stream: UnixStream,
    credentials: UnixCredentials,
    patience: Patience,
}

impl Wire {
    pub(super) fn new(stream: UnixStream) -> io::Result<Self> {
        stream.set_read_timeout(Some(SILENCE))?;
        let credentials = getsockopt(&stream, sockopt::PeerCredentials)?;
        Ok(Self(BufReader::new(Peer { stream, credentials, patience: Patience::Brief })))
    }

    pub(super) fn peer_is_root_or(&self, owner: u32) -> bool {
        [0, owner].contains(&self.0.get_ref().credentials.uid())
    }

    pub(super) fn peer_is_dying(&self) -> bool {
        self.0.get_ref().is_dying()
    }

    pub(super) fn send(&self, message: &impl Serialize) -> Result<()> {
        let mut writer = BufWriter::new(&self.0.get_ref().stream);
        bincode::serde::encode_into_std_write(message, &mut writer, bincode::config::standard())?;
        Ok(writer.flush()?)
    }

    /// For a short message that may be left out: it is, while the other process takes none.
    pub(super) fn offer(&self, message: &impl Serialize) -> Result<()> {
        let mut socket = [PollFd::new(self.0.get_ref().stream.as_fd(), PollFlags::POLLOUT)];
        if poll(&mut socket, PollTimeout::ZERO) == Ok(1) { self.send(message) } else { Ok(()) }
    }

    pub(super) fn receive<T: DeserializeOwned>(&mut self, patience: Patience) -> Result<T> {
        self.0.get_mut().patience = patience;
        let configuration = bincode::config::standard().with_limit::<{ 1 << 32 }>();
        Ok(bincode::serde::decode_from_std_read(&mut self.0, configuration)?)
    }
}

impl Peer {
    /// Whether its main thread has ended. While another is stuck in the kernel, the process keeps
    /// its sockets open and answers on none.
    fn is_dying(&self) -> bool {
        self.state() == Some('Z')
    }

    fn state(&self) -> Option<char> {
        Process(self.credentials.pid() as u32).state()
    }
}

impl Read for Peer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // Tries are counted, and not time, so that a reader that was itself stopped goes on waiting.
        let mut silence = Duration::ZERO;
        loop {
            match self.stream.read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock && !self.is_dying() => {}
                outcome => return outcome,
            }
            silence = match self.patience {
                Patience::Brief => silence + SILENCE,
                Patience::WhileItRuns if matches!(self.state(), Some('T' | 't')) => {
                    silence + SILENCE
                }
                Patience::WhileItRuns | Patience::Endless => Duration::ZERO,
            };
            if silence >= LONGEST_SILENCE {
                return Err(io::ErrorKind::TimedOut.into());
            }
        }
    }
}

/// Whether `receive` failed because the other process lives and says nothing.
pub(super) fn is_silence(error: &anyhow::Error) -> bool {
    matches!(
        error.downcast_ref(),
        Some(bincode::error::DecodeError::Io { inner, .. }) if inner.kind() == io::ErrorKind::TimedOut
    )
}
