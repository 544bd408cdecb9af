//! The cores on which a thread may run.
#![allow(unsafe_code)]

use nix::errno::Errno;
use nix::unistd::Pid;

#[derive(Clone, Copy)]
pub(super) struct CpuSet([u64; 16]);

impl CpuSet {
    pub(super) fn new() -> Self {
        Self([0; 16])
    }

    pub(super) fn is_set(&self, core: usize) -> nix::Result<bool> {
        Ok(self.0.get(core / 64).ok_or(Errno::EINVAL)? >> (core % 64) & 1 == 1)
    }

    pub(super) fn set(&mut self, core: usize) -> nix::Result<()> {
        *self.0.get_mut(core / 64).ok_or(Errno::EINVAL)? |= 1 << (core % 64);
        Ok(())
    }
}

pub(super) fn sched_getaffinity(thread: Pid) -> nix::Result<CpuSet> {
    let (mut cores, bytes) = (CpuSet::new(), size_of::<CpuSet>());
    // SAFETY: the set has the size that is given.
    let code = unsafe { libc::sched_getaffinity(thread.as_raw(), bytes, (&raw mut cores).cast()) };
    Errno::result(code).map(|_| cores)
}

pub(super) fn sched_setaffinity(thread: Pid, cores: &CpuSet) -> nix::Result<()> {
    let (cores, bytes) = (std::ptr::from_ref(cores).cast(), size_of::<CpuSet>());
    // SAFETY: the set has the size that is given.
    Errno::result(unsafe { libc::sched_setaffinity(thread.as_raw(), bytes, cores) }).map(drop)
}
