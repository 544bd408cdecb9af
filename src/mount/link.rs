//! What an adapter and its session share of their connection to the kernel.

use fuser::{INodeNo, ReplyLseek};

use super::behind::Behind;
use super::kernel::answer;
use super::page_cache::PageCache;
use super::turns::Turns;
use crate::fs;

pub(super) struct Link {
    pub(super) turns: Turns,
    pub(super) pages: PageCache,
    pub(super) behind: Behind,
    /// Whether the kernel gathers writes in its cache, rather than pass each on at once.
    pub(super) writeback: bool,
}

impl Link {
    /// Answers SEEK_DATA or SEEK_HOLE. The kernel does not write back first, so what looks like a
    /// hole here may hold data there, and a program that skips holes would lose it.
    pub(super) fn reply_seek(
        &self,
        inode: INodeNo,
        offset: u64,
        reply: ReplyLseek,
        seek: impl FnOnce() -> fs::Result<u64> + Send + 'static,
    ) {
        let finish = move || answer!(reply, seek(), found => reply.offset(found as i64));
        self.pages.drop_from_then(inode, offset, finish);
    }
}
