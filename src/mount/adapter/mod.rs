//! The FUSE adapter. [`requests`] only translates; the files beside it say what each request does
//! in a [`context::Context`], and [`answer`] sends the outcome.
//!
//! A request is answered when its work is done, and the kernel caches only what it keeps true
//! itself. Where it fails to, [`transfers`] has the [cache](super::cache) put right before the reply.

mod answer;
mod attributes;
mod caller;
mod context;
mod data;
mod faulty;
mod ioctl;
mod names;
mod requests;
mod transfers;

use std::ops::Range;
use std::sync::Arc;

use fuser::{InitFlags, KernelConfig};

use self::answer::Answer;
use self::context::{Context, Header};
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
    /// False on a thread that serves a request which has had to wait.
    is_worker: bool,
}

impl Adapter {
    pub(super) fn new(mount: Arc<Mount>) -> Self {
        Self { mount, capabilities: InitFlags::empty(), is_worker: true }
    }

    fn for_background(&self) -> Self {
        Self { is_worker: false, ..self.clone() }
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
            // Else a few delayed write-backs or readaheads would hold up those of all other files.
            config.set_max_background(u16::MAX).err(),
        );
        log::debug!("capabilities refused, and the limits if refused: {refusals:?}");
    }

    fn begin(&self, header: Header) -> Option<Serving<'_>> {
        let caller = Some(header.caller.process).filter(|it| it.0 != 0);
        self.is_worker.then(|| self.mount.workers.begin(caller, header.length))
    }

    fn serve<T>(
        &self,
        header: Header,
        reply: impl Answer<T>,
        work: impl FnOnce(&Context<'_>) -> Result<T>,
    ) {
        let _serving = self.begin(header);
        reply.answer(self.run(header, work));
    }

    /// Does the work of a request, and gives its value or its errno.
    fn run<T>(
        &self,
        header: Header,
        work: impl FnOnce(&Context<'_>) -> Result<T>,
    ) -> std::result::Result<T, i32> {
        let served = self.mount.served().ok_or(libc::ENOTCONN)?;
        if self.mount.faults.is_power_cut() {
            return Err(libc::EIO);
        }
        let context = Context::new(&self.mount, &served, self.capabilities, header);
        work(&context).map_err(|error| context.errno(&error))
    }

    /// Like [`Self::serve`], for work that must see what the kernel holds back of the file.
    fn serve_written_back<T>(
        &self,
        header: Header,
        bytes: Range<u64>,
        reply: impl Answer<T> + Send + 'static,
        work: impl FnOnce(&Context<'_>) -> Result<T> + Send + 'static,
    ) {
        let is_dirty = self
            .mount
            .served()
            .is_some_and(|it| self.mount.may_have_dirty_pages(header.inode, &it.options));
        if !is_dirty {
            return self.serve(header, reply, work);
        }
        // As a long request, it leaves a worker listening for the writes that follow.
        let _serving = self.begin(header.taking(Length::Long));
        let adapter = self.for_background();
        self.mount
            .cache
            .invalidate_then(header.inode, bytes, move || adapter.serve(header, reply, work));
    }
}
