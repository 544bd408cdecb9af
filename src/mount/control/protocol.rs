//! What a command and a mount say to each other.

use std::ffi::OsString;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::faults::{Cut, Fault, Listing};
use crate::mount::options::MountOptions;
use crate::volume::{Request, Response};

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

#[derive(Serialize, Deserialize)]
pub(super) enum Call {
    /// The mount has been taken away: answer once the image is closed. It stays the first variant.
    AwaitEnd,
    Volume(Request),
    Mount(Command),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Reply {
    /// This and the next stay the first variants.
    Ended,
    Failed(String),
    Progress {
        done: u64,
        total: u64,
    },
    Volume(Response),
    Mount(Answer),
}

/// What only a running mount can do.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Command {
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

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Answer {
    Done,
    Options(MountOptions),
    FaultId(u64),
    Faults(Vec<Listing>),
}
