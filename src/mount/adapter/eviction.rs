//! Drops the pages of a write that the kernel must not serve: they were refused, would hide a
//! fault, or have been [refilled](crate::mount::refills) with old data.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use crossbeam::channel;

use crate::fs::InodeNumber;
use crate::mount::page_cache::{last_page, page_bytes};
use crate::mount::state::Mount;

/// The kernel holds a write's last page locked until the reply if it has only the written part of it.
/// Such a page is not stale. Nothing tells it from the others but that it will not go.
const PATIENCE: Duration = Duration::from_millis(100);

pub(super) enum Eviction {
    BeforeReply(Range<u64>),
    /// Pages that are being written back cannot go until their write has been answered.
    AfterReply(Range<u64>),
}

impl Eviction {
    pub(super) fn around(
        self,
        mount: &Arc<Mount>,
        inode: InodeNumber,
        reply: impl FnOnce() + Send + 'static,
    ) {
        match self {
            Self::BeforeReply(bytes) => {
                mount.in_background(move |mount| drop_before_reply(mount, inode, bytes, reply));
            }
            Self::AfterReply(bytes) => {
                reply();
                mount.in_background(move |mount| mount.drop_pages(inode, bytes));
            }
        }
    }
}

/// No other write can be on its way before the reply, so until then the file is not exposed.
fn drop_before_reply(mount: &Mount, inode: InodeNumber, bytes: Range<u64>, reply: impl FnOnce()) {
    let reply = || {
        mount.open_files.refills(inode).inspect(|refills| refills.settle());
        reply();
    };
    let last = last_page(&bytes);
    if last.end - last.start == page_bytes() {
        mount.pages.drop_pages(inode, bytes);
        return reply();
    }
    if bytes.start < last.start {
        mount.pages.drop_pages(inode, bytes.start..last.start);
    }
    let (progress, steps) = channel::unbounded();
    let drop_last = move || {
        let _ = progress.send(());
        mount.pages.drop_pages(inode, last);
    };
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name("page cache".into());
        if let Err(error) = thread.spawn_scoped(scope, drop_last) {
            log::error!("cannot start a thread: {error}");
        }
        // The wait counts from the thread's start, and its end closes the channel.
        let _ = steps.recv();
        if steps.recv_timeout(PATIENCE).is_err_and(|error| error.is_timeout()) {
            mount.open_files.exposing(inode, || {
                reply();
                let _ = steps.recv();
            });
        } else {
            reply();
        }
    });
}
