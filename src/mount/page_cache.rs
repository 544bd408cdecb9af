//! Makes the kernel write back and drop what it has cached of a file.
//!
//! Dropping pages waits, past any signal, for the requests that hold them. So no worker may do it,
//! and the process cannot end while a thread does.

use std::sync::{Arc, OnceLock};

use crossbeam::channel::{self, Sender};
use fuser::{INodeNo, Notifier};
use parking_lot::RwLock;

type Job = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub(super) struct PageCache {
    link: OnceLock<(Arc<Kernel>, Sender<Job>)>,
}

struct Kernel {
    notifier: Notifier,
    /// Held shared while pages are dropped.
    gate: RwLock<()>,
}

impl PageCache {
    /// Must be called before the first request is served.
    pub(super) fn connect(&self, notifier: Notifier) -> std::io::Result<()> {
        let (jobs, queue) = channel::unbounded::<Job>();
        std::thread::Builder::new()
            .name("page cache".into())
            .spawn(move || queue.iter().for_each(|job| job()))?;
        self.link.get_or_init(|| (Arc::new(Kernel { notifier, gate: RwLock::new(()) }), jobs));
        Ok(())
    }

    /// Drops the attributes, and the pages from `offset` on.
    pub(super) fn drop_from(&self, inode: INodeNo, offset: u64) {
        self.link.get().iter().for_each(|(kernel, _)| kernel.drop_from(inode, offset));
    }

    /// For a worker: has another thread drop the pages, and then run `reply`.
    pub(super) fn drop_from_then(
        &self,
        inode: INodeNo,
        offset: u64,
        reply: impl FnOnce() + Send + 'static,
    ) {
        let Some((kernel, jobs)) = self.link.get().cloned() else { return reply() };
        let job = move || {
            kernel.drop_from(inode, offset);
            reply();
        };
        jobs.send(Box::new(job)).expect("the thread lives as long as its queue");
    }

    /// This never waits, so a worker may call it.
    pub(super) fn drop_attributes(&self, inode: INodeNo) {
        self.link.get().iter().for_each(|(kernel, _)| kernel.invalidate(inode, -1));
    }

    /// Waits for the drops under way, which need the workers, and lets no other begin for as long
    /// as the process lives.
    pub(super) fn stop(&self) {
        std::mem::forget(self.link.get().map(|(kernel, _)| kernel.gate.write()));
    }
}

impl Kernel {
    fn drop_from(&self, inode: INodeNo, offset: u64) {
        let _passage = self.gate.read();
        self.invalidate(inode, offset as i64);
    }

    fn invalidate(&self, inode: INodeNo, offset: i64) {
        // It fails for an inode that the kernel has forgotten meanwhile, and so has nothing of.
        let _ = self.notifier.inval_inode(inode, offset, 0);
    }
}
