//! The channel between a command and a running mount.
//!
//! It is an abstract Unix socket named after the mount, and so needs no file, and lets root reach a
//! mount that is private to its owner. Each side checks who the other is. Requests do not go
//! through FUSE, so serving one may call back into the kernel.

mod client;
mod server;

use std::io::{BufReader, BufWriter, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixStream};

use anyhow::Result;
use nix::sys::socket::{getsockopt, sockopt};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use self::client::Connection;
pub(super) use self::server::{Served, Server};
use super::Mounted;
use crate::volume::{Request, Response};

/// A file's device and inode number.
type FileIdentity = (u64, u64);

/// The server's first words. They stay the same in every release, unlike all that follows.
#[derive(Serialize, Deserialize)]
struct Greeting {
    version: String,
    image: FileIdentity,
    is_permitted: bool,
}

#[derive(Serialize, Deserialize)]
enum Call {
    /// The mount has been taken away: answer once the image is closed. It stays the first variant.
    AwaitEnd,
    Volume(Request),
}

#[derive(Serialize, Deserialize)]
enum Reply {
    /// This and the next stay the first variants.
    Ended,
    Failed(String),
    Progress {
        done: u64,
        total: u64,
    },
    Volume(Response),
}

fn address(mounted: &Mounted) -> Result<SocketAddr> {
    // A mount that is still closing may share its device number with a new one.
    let image = crate::base::checksum::xxh3(mounted.image.as_os_str().as_bytes());
    Ok(SocketAddr::from_abstract_name(format!("psmcfs/{}/{image:016x}", mounted.device))?)
}

fn identity(path: &std::path::Path) -> std::io::Result<FileIdentity> {
    use std::os::unix::fs::MetadataExt;
    path.metadata().map(|metadata| (metadata.dev(), metadata.ino()))
}

struct Wire(BufReader<UnixStream>);

impl Wire {
    fn new(stream: UnixStream) -> Self {
        Self(BufReader::new(stream))
    }

    fn peer_is_root_or(&self, owner: u32) -> bool {
        let credentials = getsockopt(self.0.get_ref(), sockopt::PeerCredentials);
        credentials.is_ok_and(|peer| [0, owner].contains(&peer.uid()))
    }

    fn send(&self, message: &impl Serialize) -> Result<()> {
        let mut writer = BufWriter::new(self.0.get_ref());
        bincode::serde::encode_into_std_write(message, &mut writer, bincode::config::standard())?;
        Ok(writer.flush()?)
    }

    fn receive<T: DeserializeOwned>(&mut self) -> Result<T> {
        let configuration = bincode::config::standard().with_limit::<{ 1 << 32 }>();
        Ok(bincode::serde::decode_from_std_read(&mut self.0, configuration)?)
    }
}
