//! The kernel's pages, whose size differs from one machine to the next.

use std::ops::Range;
use std::sync::LazyLock;

use nix::unistd::{SysconfVar, sysconf};

pub(in crate::mount) const WHOLE_FILE: Range<u64> = 0..u64::MAX;

pub(in crate::mount) fn page_bytes() -> u64 {
    static BYTES: LazyLock<u64> =
        LazyLock::new(|| sysconf(SysconfVar::PAGE_SIZE).ok().flatten().unwrap_or(4096) as u64);
    *BYTES
}

/// The part of `bytes` that is in their last page.
pub(super) fn last_page(bytes: &Range<u64>) -> Range<u64> {
    let start = bytes.end.saturating_sub(1) / page_bytes() * page_bytes();
    start.max(bytes.start)..bytes.end
}

/// The pages that `bytes` fill. It may be empty.
pub(super) fn whole_pages(bytes: &Range<u64>) -> Range<u64> {
    bytes.start.next_multiple_of(page_bytes())..bytes.end / page_bytes() * page_bytes()
}

pub(super) fn overlap(one: &Range<u64>, other: &Range<u64>) -> Option<Range<u64>> {
    Some(one.start.max(other.start)..one.end.min(other.end)).filter(|it| !it.is_empty())
}
