//! What a command and a mount say to each other.

use std::ffi::OsString;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::Result;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::faults::{Cut, Fault};
use crate::mount::options::MountOptions;
use crate::volume::Request;

/// A file's device and inode number.
pub(super) type FileIdentity = (u64, u64);

pub(super) fn identity(path: &Path) -> std::io::Result<FileIdentity> {
    path.metadata().map(|metadata| (metadata.dev(), metadata.ino()))
}

/// The server's first words. They stay the same in every release, unlike all that follows.
#[derive(Serialize, Deserialize)]
pub(super) struct Greeting {
    pub(super) version: String,
    pub(super) image: FileIdentity,
    pub(super) is_permitted: bool,
}

/// The method of [`Connection`](super::Connection) that sends each says what its value is.
#[derive(Serialize, Deserialize)]
pub(in crate::mount) enum Command {
    /// The mount has been taken away: answer once the image is closed. It stays the first variant.
    AwaitEnd,
    Volume(Request),
    /// Take away the copy with this id unless it is busy, and go on as for `AwaitEnd`.
    Unmount(u64),
    /// It is answered once the image is closed.
    End,
    Options,
    Remount(MountOptions),
    /// The path starts at the volume's root.
    AddFault {
        path: OsString,
        fault: Fault,
    },
    ListFaults,
    ClearFaults(Option<u64>),
    CutPower {
        cut: Cut,
        after: u64,
    },
}

#[derive(Serialize, Deserialize)]
pub(in crate::mount) enum Reply {
    /// This and the next stay the first variants.
    Ended,
    Failed(String),
    Progress {
        done: u64,
        total: u64,
    },
    Value(Vec<u8>),
}

impl Reply {
    pub(in crate::mount) fn of(value: impl Serialize) -> Result<Self> {
        Ok(Self::Value(bincode::serde::encode_to_vec(value, bincode::config::standard())?))
    }

    pub(super) fn into_value<T: DeserializeOwned>(self) -> Option<T> {
        let Self::Value(bytes) = self else { return None };
        bincode::serde::decode_from_slice(&bytes, bincode::config::standard()).ok().map(|it| it.0)
    }
}
