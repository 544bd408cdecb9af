//! The channel between a command and a running mount.
//!
//! It is a Unix socket, and so lets root reach a mount that is private to its owner. Each side
//! checks who the other is. Requests do not go through FUSE, so serving one may call back into the
//! kernel.

mod address;
mod client;
mod protocol;
mod server;
mod wire;

pub(super) use self::address::remove_dead_sockets;
pub(super) use self::client::Absence;
pub(crate) use self::client::Connection;
pub(super) use self::protocol::{Command, Reply};
pub(super) use self::server::{Server, Service};
