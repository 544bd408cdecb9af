//! Messages over a socket, and who is at its other end.

use std::io::{self, BufReader, BufWriter, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::Result;
use nix::sys::socket::{UnixCredentials, getsockopt, sockopt};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// How often a reader that waits looks whether the other process lives.
const SILENCE: Duration = Duration::from_millis(200);

pub(super) struct Wire(BufReader<Peer>);

struct Peer {
    stream: UnixStream,
    credentials: UnixCredentials,
}

impl Wire {
    pub(super) fn new(stream: UnixStream) -> io::Result<Self> {
        stream.set_read_timeout(Some(SILENCE))?;
        let credentials = getsockopt(&stream, sockopt::PeerCredentials)?;
        Ok(Self(BufReader::new(Peer { stream, credentials })))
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

    pub(super) fn receive<T: DeserializeOwned>(&mut self) -> Result<T> {
        let configuration = bincode::config::standard().with_limit::<{ 1 << 32 }>();
        Ok(bincode::serde::decode_from_std_read(&mut self.0, configuration)?)
    }
}

impl Peer {
    /// Whether its main thread has ended. While another is stuck in the kernel, the process keeps
    /// its sockets open and answers on none.
    fn is_dying(&self) -> bool {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.credentials.pid()));
        status.is_ok_and(|status| status.contains("\nState:\tZ"))
    }
}

impl Read for Peer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.stream.read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock && !self.is_dying() => {}
                outcome => return outcome,
            }
        }
    }
}
