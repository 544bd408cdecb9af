//! The FUSE adapter. [`requests`] only translates; the files beside it say what each request does
//! in a [`context::Context`], and [`answer`] sends the outcome.
//!
//! A request is answered when its work is done, and the kernel caches only what it keeps true
//! itself. Where it fails to, [`eviction`] steps in before the reply.

mod answer;
mod attributes;
mod caller;
mod context;
mod data;
mod eviction;
mod ioctl;
mod names;
mod requests;

use std::ops::Range;
use std::sync::Arc;

use fuser::{InitFlags, KernelConfig};

use self::answer::Answer;
use self::context::{Ask, Context};
use super::dispatch::{Length, Serving};
use super::options::AccessTimes;
use super::state::Mount;
use crate::faults::Result;
use crate::volume::Volume;

const MOST_WRITE_BYTES: u32 = 1 << 20;

#[derive(Clone)]
pub(super) struct Adapter {
    mount: Arc<Mount>,
    /// What has been agreed with the kernel.
    capabilities: InitFlags,
}

impl Adapter {
    pub(super) fn new(mount: Arc<Mount>) -> Self {
        Self { mount, capabilities: InitFlags::empty() }
    }

    fn negotiate(&mut self, config: &mut KernelConfig) {
        let Some(served) = self.mount.served() else { return };
        // Without the first of these, the kernel asks for an extended attribute before every write.
        let mut wanted = InitFlags::FUSE_HANDLE_KILLPRIV_V2
            | InitFlags::FUSE_EXPORT_SUPPORT
            | InitFlags::FUSE_DIRECT_IO_ALLOW_MMAP;
        if matches!(served.volume, Volume::Files(_)) {
            wanted |= InitFlags::FUSE_DO_READDIRPLUS
                | InitFlags::FUSE_READDIRPLUS_AUTO
                | InitFlags::FUSE_PARALLEL_DIROPS
                | InitFlags::FUSE_POSIX_ACL
                | InitFlags::FUSE_DONT_MASK
                | InitFlags::FUSE_HAS_IOCTL_DIR;
        }
        wanted.set(InitFlags::FUSE_WRITEBACK_CACHE, served.has_writeback_cache());
        // It makes the kernel ask for attributes before each read, even of cached pages.
        wanted.set(
            InitFlags::FUSE_AUTO_INVAL_DATA,
            served.options.access_times != AccessTimes::Never,
        );
        self.capabilities = wanted & config.capabilities();
        let refusals = (
            config.add_capabilities(self.capabilities).err(),
            config.set_max_write(MOST_WRITE_BYTES).err(),
        );
        log::debug!("capabilities refused, and largest write if refused: {refusals:?}");
    }

    fn begin(&self, ask: Ask) -> Serving<'_> {
        self.mount.workers.begin(Some(ask.caller.process).filter(|it| it.0 != 0), ask.length)
    }

    fn serve<T>(
        &self,
        ask: Ask,
        reply: impl Answer<T>,
        work: impl FnOnce(&Context<'_>) -> Result<T>,
    ) {
        let _serving = self.begin(ask);
        reply.answer(self.run(ask, work));
    }

    /// Uses the time until the next request.
    fn decode_ahead(&self) {
        let step = || self.mount.served().is_some_and(|it| it.volume.device().decode_ahead());
        while !self.mount.workers.has_backlog() && step() {}
    }

    /// Does the work of a request, and gives its value or its errno.
    fn run<T>(
        &self,
        ask: Ask,
        work: impl FnOnce(&Context<'_>) -> Result<T>,
    ) -> std::result::Result<T, i32> {
        let served = self.mount.served().ok_or(libc::ENOTCONN)?;
        if self.mount.faults.is_power_cut() {
            return Err(libc::EIO);
        }
        let context = Context::new(&self.mount, &served, self.capabilities, ask);
        work(&context).map_err(|error| context.errno(&error))
    }

    /// Like [`Self::serve`], for work that must see what the kernel holds back of the file.
    fn serve_written_back<T>(
        &self,
        ask: Ask,
        bytes: Range<u64>,
        reply: impl Answer<T> + Send + 'static,
        work: impl FnOnce(&Context<'_>) -> Result<T> + Send + 'static,
    ) {
        let is_dirty = self
            .mount
            .served()
            .is_some_and(|it| self.mount.may_have_dirty_pages(ask.inode, &it.options));
        if !is_dirty {
            return self.serve(ask, reply, work);
        }
        // As a long request, it leaves a worker listening for the writes that follow.
        let _serving = self.begin(ask.taking(Length::Long));
        let adapter = self.clone();
        self.mount.in_background(move |mount| {
            mount.drop_pages(ask.inode, bytes);
            reply.answer(adapter.run(ask, work));
        });
    }
}
