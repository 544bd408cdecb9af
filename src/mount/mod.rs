//! Serves a volume through FUSE, and reaches a running mount from outside.

mod behind;
mod control;
mod disk;
mod files;
mod kernel;
mod link;
mod options;
mod page_cache;
mod session;
mod table;
mod turns;
mod unmount;

pub(crate) use self::control::Connection;
pub(crate) use self::options::MountOptions;
pub(crate) use self::session::serve;
pub(crate) use self::table::Mounted;
pub(crate) use self::unmount::unmount;
