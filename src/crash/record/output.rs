//! The workload's standard output. It is a pipe, since a file could be truncated or overwritten.

use std::fs;
use std::io::{self, PipeReader, PipeWriter, Read};
use std::os::fd::{AsFd, AsRawFd};
use std::path::PathBuf;
use std::time::Duration;

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use parking_lot::Mutex;

pub(super) struct Output {
    reader: PipeReader,
    pub(super) writer: PipeWriter,
    /// What `/proc` calls the pipe.
    pub(super) name: PathBuf,
    unclaimed: Mutex<Vec<u8>>,
}

impl Output {
    pub(super) fn new() -> io::Result<Self> {
        let (reader, writer) = io::pipe()?;
        fcntl(&reader, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        let name = fs::read_link(format!("/proc/self/fd/{}", reader.as_raw_fd()))?;
        Ok(Self { reader, writer, name, unclaimed: Mutex::default() })
    }

    /// Waits a while for output, and makes room for more.
    pub(super) fn drain(&self, patience: Duration) {
        let patience = PollTimeout::try_from(patience).unwrap_or(PollTimeout::MAX);
        let _ = poll(&mut [PollFd::new(self.reader.as_fd(), PollFlags::POLLIN)], patience);
        let _ = (&self.reader).read_to_end(&mut self.unclaimed.lock());
    }

    /// All that was written since the last time.
    pub(super) fn claim(&self) -> Vec<u8> {
        let mut unclaimed = self.unclaimed.lock();
        let _ = (&self.reader).read_to_end(&mut unclaimed);
        std::mem::take(&mut unclaimed)
    }
}
