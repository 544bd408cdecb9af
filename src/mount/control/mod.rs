//! The channel between a command and a running mount.
//!
//! It is an abstract Unix socket named after the mount, and so needs no file, and lets root reach a
//! mount that is private to its owner. Each side checks who the other is. Requests do not go
//! through FUSE, so serving one may call back into the kernel.

mod client;
mod server;
mod wire;

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::SocketAddr;

use anyhow::Result;
use serde::{Deserialize, Serialize};

pub(super) use self::client::Absence;
pub(crate) use self::client::Connection;
pub(super) use self::server::{Served, Server};
use self::wire::Wire;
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
