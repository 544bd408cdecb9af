//! Tells whether the daemon has nothing to do but wait for the kernel's locks on pages.

use std::fs::{read_dir, read_to_string};

use nix::unistd::gettid;

use super::dispatch::Workers;

/// The name of the threads that drop pages.
pub(super) const DROPPING_THREAD: &str = "page cache";

/// Whether no request is waiting, and no thread but the caller's is at work. False without `/proc`.
pub(super) fn is_at_standstill(workers: &Workers) -> bool {
    let Ok(threads) = read_dir("/proc/self/task") else { return false };
    let (own, awaits_page) = (gettid().to_string(), format!("({DROPPING_THREAD}) D "));
    let mut others = threads.flatten().filter(|thread| thread.file_name() != *own);
    !workers.has_backlog()
        && others.all(|thread| {
            // One that has just ended has no file.
            let stat = read_to_string(thread.path().join("stat"));
            stat.map_or(true, |stat| stat.contains(") S ") || stat.contains(&awaits_page))
        })
        && !workers.has_backlog()
}
