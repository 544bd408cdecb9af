//! Makes the kernel write back and drop what it has cached of a file.

use std::sync::OnceLock;

use crossbeam::channel::{self, Sender};
use fuser::{INodeNo, Notifier};

type Job = Box<dyn FnOnce() + Send>;

#[derive(Default)]
pub(super) struct PageCache {
    link: OnceLock<(Notifier, Sender<Job>)>,
}

impl PageCache {
    /// Must be called before the first request is served.
    pub(super) fn connect(&self, notifier: Notifier) -> std::io::Result<()> {
        let (jobs, queue) = channel::unbounded::<Job>();
        std::thread::Builder::new()
            .name("page cache".into())
            .spawn(move || queue.iter().for_each(|job| job()))?;
        self.link.get_or_init(|| (notifier, jobs));
        Ok(())
    }

    /// Drops the attributes, and the pages from `offset` on. The kernel may need requests of its
    /// own served first, so no worker may call this.
    pub(super) fn drop_from(&self, inode: INodeNo, offset: u64) {
        if let Some((notifier, _)) = self.link.get() {
            invalidate(notifier, inode, offset as i64);
        }
    }

    /// For a worker: has another thread drop the pages, and then run `reply`.
    pub(super) fn drop_from_then(
        &self,
        inode: INodeNo,
        offset: u64,
        reply: impl FnOnce() + Send + 'static,
    ) {
        let Some((notifier, jobs)) = self.link.get().cloned() else { return reply() };
        let job = move || {
            invalidate(&notifier, inode, offset as i64);
            reply();
        };
        jobs.send(Box::new(job)).expect("the thread lives as long as its queue");
    }

    /// This never waits, so a worker may call it.
    pub(super) fn drop_attributes(&self, inode: INodeNo) {
        if let Some((notifier, _)) = self.link.get() {
            invalidate(notifier, inode, -1);
        }
    }
}

fn invalidate(notifier: &Notifier, inode: INodeNo, offset: i64) {
    // It fails for an inode that the kernel has forgotten meanwhile, and so has nothing of.
    let _ = notifier.inval_inode(inode, offset, 0);
}
