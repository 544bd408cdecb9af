//! Points in time as they are stored.

use std::fs::File;
use std::io;
use std::sync::OnceLock;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::sys::stat::futimens;
use nix::sys::time::TimeSpec;
use serde::{Deserialize, Serialize};

const NANOSECONDS_PER_SECOND: u32 = 1_000_000_000;

/// A pipe, which is only there to be stamped.
static KERNEL_CLOCK: OnceLock<File> = OnceLock::new();

/// Stamps all times from now on by the clock that the kernel uses for files. Where the kernel sets
/// some of the times, a finer clock would put the others after them, and a coarser one before. Since
/// Linux 6.13 `clock_gettime` has no such clock, so it is read from a file.
pub(crate) fn use_kernel_clock() -> io::Result<()> {
    let (pipe, _) = nix::unistd::pipe2(nix::fcntl::OFlag::O_CLOEXEC)?;
    KERNEL_CLOCK.get_or_init(|| pipe.into());
    Ok(())
}

/// By the clock that stamps files.
pub(crate) fn now() -> SystemTime {
    let stamp = |file: &File| {
        futimens(file, &TimeSpec::UTIME_NOW, &TimeSpec::UTIME_NOW).ok()?;
        file.metadata().and_then(|it| it.modified()).ok()
    };
    KERNEL_CLOCK.get().and_then(stamp).unwrap_or_else(SystemTime::now)
}

/// As in `struct timespec`, the nanoseconds count forwards even before 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Timestamp {
    seconds: i64,
    nanoseconds: u32,
}

impl Timestamp {
    pub(crate) fn now() -> Self {
        now().into()
    }

    pub(super) fn is_valid(self) -> bool {
        self.nanoseconds < NANOSECONDS_PER_SECOND
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        match time.duration_since(UNIX_EPOCH) {
            Ok(after) => {
                Self { seconds: after.as_secs() as i64, nanoseconds: after.subsec_nanos() }
            }
            Err(before) => {
                let seconds = 0_i64.saturating_sub_unsigned(before.duration().as_secs());
                match before.duration().subsec_nanos() {
                    0 => Self { seconds, nanoseconds: 0 },
                    part => {
                        Self { seconds: seconds - 1, nanoseconds: NANOSECONDS_PER_SECOND - part }
                    }
                }
            }
        }
    }
}

impl From<Timestamp> for SystemTime {
    fn from(time: Timestamp) -> Self {
        let whole = Duration::from_secs(time.seconds.unsigned_abs());
        let second = if time.seconds < 0 { UNIX_EPOCH - whole } else { UNIX_EPOCH + whole };
        second + Duration::from_nanos(time.nanoseconds.into())
    }
}
