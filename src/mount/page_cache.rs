//! Makes the kernel write back and drop what it has cached of a file.
//!
//! Dropping pages waits, past any signal, for the requests that hold them. So no worker may do it,
//! and the process cannot end while a thread does.

use std::ops::Range;
use std::sync::{LazyLock, OnceLock};

use fuser::{INodeNo, Notifier};
use nix::unistd::{SysconfVar, sysconf};
use parking_lot::RwLock;

use crate::fs::InodeNumber;

pub(super) const WHOLE_FILE: Range<u64> = 0..u64::MAX;

pub(super) fn page_bytes() -> u64 {
    static BYTES: LazyLock<u64> =
        LazyLock::new(|| sysconf(SysconfVar::PAGE_SIZE).ok().flatten().unwrap_or(4096) as u64);
    *BYTES
}

/// The part of `bytes` that is in their last page.
pub(super) fn last_page(bytes: &Range<u64>) -> Range<u64> {
    let start = bytes.end.saturating_sub(1) / page_bytes() * page_bytes();
    start.max(bytes.start)..bytes.end
}

#[derive(Default)]
pub(super) struct PageCache {
    notifier: OnceLock<Notifier>,
    /// Held shared while pages are dropped.
    gate: RwLock<()>,
}

impl PageCache {
    /// Must be called before the first request is served.
    pub(super) fn connect(&self, notifier: Notifier) {
        self.notifier.get_or_init(|| notifier);
    }

    /// Drops the attributes, and the pages that hold any of `bytes`. A write that is on its way
    /// needs [`Mount::drop_pages`](super::state::Mount::drop_pages) instead.
    pub(super) fn drop_pages(&self, inode: InodeNumber, bytes: Range<u64>) {
        let _passage = self.gate.read();
        if let Ok(offset) = i64::try_from(bytes.start) {
            // A length of 0 stands for all the rest.
            self.invalidate(inode, offset, i64::try_from(bytes.end).map_or(0, |end| end - offset));
        }
    }

    /// This never waits, so a worker may call it.
    pub(super) fn drop_attributes(&self, inode: InodeNumber) {
        self.invalidate(inode, -1, 0);
    }

    /// This never waits either. Before Linux 6.16 it does nothing.
    pub(super) fn drop_names(&self) {
        let _ = self.notifier.get().map(Notifier::inc_epoch);
    }

    fn invalidate(&self, inode: InodeNumber, offset: i64, length: i64) {
        // It fails for an inode that the kernel has forgotten meanwhile, and so has nothing of.
        let _ = self.notifier.get().map(|it| it.inval_inode(INodeNo(inode.0), offset, length));
    }

    /// Waits for the drops under way, which need the workers, and lets no other begin for as long
    /// as the process lives.
    pub(super) fn stop(&self) {
        std::mem::forget(self.gate.write());
    }
}
