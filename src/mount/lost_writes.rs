//! Data that the kernel accepted from a program, and that the volume then refused.
//!
//! The kernel tells only those who still have that file open. So the next `fsync` of any file fails
//! as well, and so does the unmount.

use anyhow::{Result, bail};
use parking_lot::Mutex;

#[derive(Default)]
pub(super) struct LostWrites(Mutex<State>);

#[derive(Default)]
struct State {
    unreported_errno: Option<i32>,
    bytes: u64,
    first: Option<String>,
}

impl LostWrites {
    pub(super) fn add(&self, bytes: usize, errno: i32, describe: impl Fn() -> String) {
        let mut state = self.0.lock();
        state.bytes += bytes as u64;
        if state.unreported_errno.replace(errno).is_none() {
            log::error!("data that a program had written is lost: {}", describe());
        }
        state.first.get_or_insert_with(describe);
    }

    /// The errno for an `fsync`, once for all that has been lost so far.
    pub(super) fn take_errno(&self) -> Option<i32> {
        self.0.lock().unreported_errno.take()
    }

    pub(super) fn check(&self) -> Result<()> {
        match &*self.0.lock() {
            State { bytes, first: Some(first), .. } => {
                bail!("up to {bytes} bytes that programs had written are lost, first in {first}")
            }
            _ => Ok(()),
        }
    }
}
