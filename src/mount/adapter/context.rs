//! A request that is being served, and all that it is served from.

use std::sync::Arc;
use std::time::Duration;

use fuser::{INodeNo, InitFlags, Request};

use super::answer::{CACHE_TIME, Found};
use super::caller::Caller;
use crate::faults::{Call, Error, Process, Result, Route};
use crate::fs::{self, Attributes, Filesystem, InodeNumber, Kind};
use crate::mount::cache::WHOLE_FILE;
use crate::mount::dispatch::Length;
use crate::mount::options::{MountOptions, Users};
use crate::mount::state::{Mount, Served};
use crate::volume::Volume;

/// Who asks for what.
#[derive(Clone, Copy)]
pub(super) struct Header {
    name: &'static str,
    /// The file, or the directory of a name.
    pub(super) inode: InodeNumber,
    pub(super) caller: Caller,
    pub(super) length: Length,
}

impl Header {
    pub(super) fn new(name: &'static str, request: &Request, inode: INodeNo) -> Self {
        let (uid, gid) = (request.uid().unwrap_or(u32::MAX), request.gid().unwrap_or(u32::MAX));
        let caller = Caller { process: Process(request.pid()), uid, gid };
        Self { name, inode: InodeNumber(inode.0), caller, length: Length::Short }
    }

    pub(super) fn call(self, offset: u64, route: Route) -> Call {
        Call { name: self.name, inode: self.inode, offset, process: self.caller.process, route }
    }

    pub(super) fn taking(self, length: Length) -> Self {
        Self { length, ..self }
    }

    pub(super) fn for_bytes(self, bytes: usize) -> Self {
        self.taking(if bytes > 64 << 10 { Length::Long } else { Length::Short })
    }
}

pub(super) struct Context<'a> {
    pub(super) mount: &'a Arc<Mount>,
    pub(super) volume: &'a Volume,
    pub(super) options: &'a MountOptions,
    pub(super) capabilities: InitFlags,
    name: &'static str,
    pub(super) inode: InodeNumber,
    pub(super) caller: Caller,
}

impl<'a> Context<'a> {
    pub(super) fn new(
        mount: &'a Arc<Mount>,
        Served { volume, options }: &'a Served,
        capabilities: InitFlags,
        header: Header,
    ) -> Self {
        let Header { name, inode, caller, .. } = header;
        Self { mount, volume, options, capabilities, name, inode, caller }
    }

    pub(super) fn has_writeback_cache(&self) -> bool {
        self.capabilities.contains(InitFlags::FUSE_WRITEBACK_CACHE)
    }

    pub(super) fn call(&self, offset: u64, route: Route) -> Call {
        Call { name: self.name, inode: self.inode, offset, process: self.caller.process, route }
    }

    /// An errno cannot tell why the medium or the host failed, so that goes to the log.
    pub(super) fn errno(&self, error: &Error) -> i32 {
        match error {
            Error::Volume(error) => {
                self.mount.faults.log(self.volume, &self.call(0, Route::Direct), error)
            }
            Error::PowerCut => self.mount.note_power_cut(),
            _ => {}
        }
        error.errno()
    }

    /// For a request that only a filesystem can serve.
    pub(super) fn files(&self) -> fs::Result<&'a Filesystem> {
        match self.volume {
            Volume::Files(files) => Ok(files),
            Volume::Disk(_) => Err(fs::Error::NotPermitted("a block device shows only `disk`")),
        }
    }

    /// Runs an operation that may need the space of a file that has just been deleted.
    pub(super) fn taking_space<T>(&self, take: impl Fn() -> Result<T>) -> Result<T> {
        match (take(), self.volume) {
            (
                Err(Error::Volume(fs::Error::Full) | Error::Logged(fs::Error::Full)),
                Volume::Files(files),
            ) if self.mount.reclaiming.wait_for_space(files) => take(),
            (outcome, _) => outcome,
        }
    }

    /// Makes a change durable if `is_due`. FUSE leaves that to the filesystem for all but writes.
    pub(super) fn committed<T>(&self, is_due: bool, value: T) -> Result<T> {
        if is_due {
            self.volume.commit_contents().inspect_err(|_| self.correct_kernel())?;
        }
        Ok(value)
    }

    /// For a change that took effect and could not be made durable. The kernel, told of an error,
    /// takes it that nothing has changed.
    pub(super) fn correct_kernel(&self) {
        self.mount.cache.invalidate_names();
        self.mount.cache.invalidate_attributes(self.inode);
        self.mount.cache.invalidate_then(self.inode, WHOLE_FILE, || {});
    }

    /// Attributes, with the time for which the kernel may keep them.
    pub(super) fn found(&self, attributes: Attributes) -> Found {
        // The kernel asks for them before it checks a permission, which is where fuser keeps other
        // users out; and before a read, which is how a read of cached pages shows, and how
        // one is held back while pages are stale.
        let must_ask = self.options.users == Users::OwnerAndRoot
            || self.options.sets_access_times() && attributes.kind == Kind::File
            || self.mount.cache.is_late(attributes.inode);
        Found { attributes, cache_time: if must_ask { Duration::ZERO } else { CACHE_TIME } }
    }
}
