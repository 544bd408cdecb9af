//! Serves a volume through FUSE, and reaches a running mount from outside.

mod adapter;
mod attach;
mod commands;
mod control;
mod disk_folder;
mod dispatch;
mod lost_writes;
mod open_files;
mod options;
mod page_cache;
mod reclaiming;
mod refills;
mod remount;
mod session;
mod signals;
mod standstill;
mod state;
mod table;
mod unmount;

pub(crate) use self::control::{Answer, Command, Connection};
pub(crate) use self::options::{MountOptions, MountWords, OPTION_NAMES};
pub(crate) use self::remount::remount;
pub(crate) use self::session::serve;
pub(crate) use self::signals::survive_file_size_limit;
pub(crate) use self::table::Mounted;
pub(crate) use self::unmount::{force_unmount, unmount};
