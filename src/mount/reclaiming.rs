//! Waits for the space of files that have just been deleted.
//!
//! A file's space comes back when the kernel forgets its inode. The kernel says so only after the
//! deletion has returned, and the program's next request can overtake that.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::fs::{self, Filesystem};

/// The file may still be open, and then no word comes.
const PATIENCE_WHEN_FULL: Duration = Duration::from_millis(250);
const PATIENCE_FOR_FIGURES: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Reclaiming {
    /// The time of the last deletion, and how many deleted files were alive before it.
    last: Mutex<Option<(Instant, u64)>>,
}

impl Reclaiming {
    /// Runs an operation that may take a file's last name.
    pub(super) fn deleting<T>(&self, files: &Filesystem, delete: impl FnOnce() -> T) -> T {
        let before = files.usage().unfinished_inodes;
        let outcome = delete();
        if files.usage().unfinished_inodes > before {
            *self.last.lock() = Some((Instant::now(), before));
        }
        outcome
    }

    /// Tells whether a deletion may just have made room.
    pub(super) fn wait_for_space(&self, files: &Filesystem) -> bool {
        self.wait(files, PATIENCE_WHEN_FULL)
    }

    pub(super) fn usage(&self, files: &Filesystem) -> fs::Usage {
        self.wait(files, PATIENCE_FOR_FIGURES);
        files.usage()
    }

    /// False if nothing was deleted lately.
    fn wait(&self, files: &Filesystem, patience: Duration) -> bool {
        let last = *self.last.lock();
        let Some((time, before)) = last.filter(|(time, _)| time.elapsed() < patience) else {
            return false;
        };
        while files.usage().unfinished_inodes > before && time.elapsed() < patience {
            std::thread::sleep(Duration::from_micros(500));
        }
        true
    }
}
