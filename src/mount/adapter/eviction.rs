//! Drops the pages of a write that the kernel must not serve: they were refused, would hide a
//! fault, or have been [refilled](crate::mount::refills) with old data.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver};

use crate::fs::InodeNumber;
use crate::mount::page_cache::{last_page, page_bytes};
use crate::mount::standstill::{DROPPING_THREAD, is_at_standstill};
use crate::mount::state::Mount;

/// How often the daemon looks whether a page that will not go is waiting for anything but the reply.
const TICK: Duration = Duration::from_micros(200);
/// It looks at one thread after another, so a single look can miss work that changes hands.
const LOOKS_AT_STANDSTILL: u32 = 2;
/// For a mount that other files keep busy.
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
    let (under_way, end) = channel::bounded(0);
    let drop_last = move || {
        mount.pages.drop_pages(inode, last);
        drop(under_way);
    };
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name(DROPPING_THREAD.into());
        if let Err(error) = thread.spawn_scoped(scope, drop_last) {
            log::error!("cannot start a thread: {error}");
        }
        if has_page_gone(mount, &end) {
            return reply();
        }
        mount.open_files.exposing(inode, || {
            reply();
            let _ = end.recv();
        });
    });
}

/// The kernel holds a write's last page locked until the reply if it has only the written part of
/// it. Such a page is not stale. Any other goes once the daemon has served the requests on it.
fn has_page_gone(mount: &Mount, end: &Receiver<()>) -> bool {
    let (start, mut looks) = (Instant::now(), 0);
    while end.recv_timeout(TICK).is_err_and(|error| error.is_timeout()) {
        looks = if is_at_standstill(&mount.workers) { looks + 1 } else { 0 };
        if looks == LOOKS_AT_STANDSTILL || start.elapsed() > PATIENCE {
            return false;
        }
    }
    true
}
