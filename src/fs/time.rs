//! Points in time as they are stored.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::time::ClockId;
use serde::{Deserialize, Serialize};

const NANOSECONDS_PER_SECOND: u32 = 1_000_000_000;

static IS_COARSE: AtomicBool = AtomicBool::new(false);

/// Stamps all times from now on by the clock that the kernel uses for files. Where the kernel sets
/// some of the times, a finer clock would put the others after them.
pub(crate) fn use_kernel_clock() {
    IS_COARSE.store(true, Ordering::Relaxed);
}

/// As in `struct timespec`, the nanoseconds count forwards even before 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Timestamp {
    seconds: i64,
    nanoseconds: u32,
}

impl Timestamp {
    pub(crate) fn now() -> Self {
        match IS_COARSE.load(Ordering::Relaxed).then(|| ClockId::CLOCK_REALTIME_COARSE.now()) {
            Some(Ok(now)) => Self { seconds: now.tv_sec(), nanoseconds: now.tv_nsec() as u32 },
            _ => SystemTime::now().into(),
        }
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
