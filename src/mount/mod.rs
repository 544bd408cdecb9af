//! Serves a volume through FUSE, and reaches a running mount from outside.

mod adapter;
mod attach;
mod attachment;
mod background;
mod cache;
mod channel;
mod commands;
mod control;
mod delays;
mod disk_folder;
mod dispatch;
mod handle;
mod image_lock;
mod kernel;
mod lost_writes;
mod open_files;
mod options;
mod reclaiming;
mod remount;
mod session;
mod signals;
mod state;
mod table;
mod unmount;

pub(crate) use self::attachment::MOUNTED_ALREADY;
pub(crate) use self::control::Connection;
pub(crate) use self::options::{MountOptions, MountWords, OPTION_NAMES};
pub(crate) use self::remount::remount;
pub(crate) use self::session::{prepare_process, serve};
pub(crate) use self::table::Mounted;
pub(crate) use self::unmount::{force_unmount, unmount};
