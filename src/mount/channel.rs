//! The daemon's end of `/dev/fuse`. Unlike a path or a device number, it means one mount for good.

use std::os::fd::{AsFd, OwnedFd};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

pub(super) struct Channel(pub(super) OwnedFd);

impl Channel {
    fn poll(&self, wanted: PollFlags) -> bool {
        poll(&mut [PollFd::new(self.0.as_fd(), wanted)], PollTimeout::ZERO) == Ok(1)
    }

    /// Whether a request is waiting for a worker.
    pub(super) fn has_backlog(&self) -> bool {
        self.poll(PollFlags::POLLIN)
    }

    /// Whether the kernel has let go of the mount everywhere. Until then no other mount can get its
    /// device number.
    pub(super) fn has_ended(&self) -> bool {
        self.poll(PollFlags::empty())
    }
}
