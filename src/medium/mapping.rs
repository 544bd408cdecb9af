//! A read-only mapping of the image that outlives the loss of its pages.
//!
//! If another program cuts the file short, or the host cannot read a page back, touching that page
//! raises SIGBUS. The handler then puts zeros in the mapping's place and marks it as lost, so that
//! the reader can ask again with a system call, and get the error.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::fs::File;
use std::ops::Range;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst, compiler_fence};

use memmap2::{Advice, Mmap, MmapOptions, UncheckedAdvice};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, raise, sigaction};

thread_local! {
    /// The mapping that this thread is reading. A fault is handled by the thread that made it.
    static GUARDED: Cell<*const Mapping> = const { Cell::new(ptr::null()) };
}

/// How the process handled SIGBUS before; `None` if that could not be changed.
static EARLIER_ACTION: OnceLock<Option<SigAction>> = OnceLock::new();

pub(super) struct Mapping {
    bytes: Mmap,
    is_lost: AtomicBool,
}

impl Mapping {
    /// Of the first `length` bytes. `None` where the address space is too small.
    pub(super) fn of(file: &File, length: u64) -> Option<Self> {
        // Under a limit, a mapping that just fits would leave the heap no room.
        if !matches!(getrlimit(Resource::RLIMIT_AS), Ok((RLIM_INFINITY, _))) {
            return None;
        }
        let handler = SigHandler::SigAction(on_bus_error);
        let action = SigAction::new(handler, SaFlags::SA_ONSTACK, SigSet::empty());
        // SAFETY: the handler takes no lock and allocates nothing.
        let install = || unsafe { sigaction(Signal::SIGBUS, &action) }.ok();
        EARLIER_ACTION.get_or_init(install).as_ref()?;
        // SAFETY: the image's lock keeps other psmcfs processes from changing the file. If something
        // else does, the words are plain ones, and are checked by a checksum.
        let bytes = unsafe { MmapOptions::new().len(length as usize).map(file) }.ok()?;
        Some(Self { bytes, is_lost: AtomicBool::new(false) })
    }

    /// Runs `read`, which may use [`Self::words`]. `None` if it may have seen zeros for them.
    pub(super) fn guard<T>(&self, read: impl FnOnce() -> T) -> Option<T> {
        struct Restore(*const Mapping);
        impl Drop for Restore {
            fn drop(&mut self) {
                compiler_fence(SeqCst);
                GUARDED.set(self.0);
            }
        }
        if self.is_lost.load(SeqCst) {
            return None;
        }
        let restore = Restore(GUARDED.replace(self));
        compiler_fence(SeqCst);
        let outcome = read();
        drop(restore);
        (!self.is_lost.load(SeqCst)).then_some(outcome)
    }

    /// `None` outside [`Self::guard`], and if the kernel cannot bring the pages in.
    pub(super) fn words(&self, bytes: Range<usize>) -> Option<&[u64]> {
        let is_ready = ptr::eq(GUARDED.get(), self)
            && self.bytes.advise_range(Advice::PopulateRead, bytes.start, bytes.len()).is_ok();
        is_ready.then(|| bytemuck::cast_slice(&self.bytes[bytes]))
    }

    /// The host keeps a page cached while it is mapped.
    pub(super) fn release_pages(&self) {
        // SAFETY: the mapping is shared and read-only, so it holds nothing of its own.
        let _ = unsafe { self.bytes.unchecked_advise(UncheckedAdvice::DontNeed) };
    }

    fn replace_by_zeros(&self) -> bool {
        self.is_lost.store(true, SeqCst);
        let (start, length) = (self.bytes.as_ptr().cast_mut().cast(), self.bytes.len());
        let flags = libc::MAP_FIXED | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: the range is this mapping's own, and stays readable.
        unsafe { libc::mmap(start, length, libc::PROT_READ, flags, -1, 0) != libc::MAP_FAILED }
    }
}

extern "C" fn on_bus_error(_: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a valid `info`, and `guard` keeps its mapping alive.
    let (is_fault, address, mapping) =
        unsafe { ((*info).si_code > 0, (*info).si_addr(), GUARDED.get().as_ref()) };
    let is_hit = |it: &&Mapping| it.bytes.as_ptr_range().contains(&address.cast_const().cast());
    if is_fault && mapping.filter(is_hit).is_some_and(Mapping::replace_by_zeros) {
        return;
    }
    let default = SigAction::new(SigHandler::SigDfl, SaFlags::empty(), SigSet::empty());
    let earlier = EARLIER_ACTION.get().copied().flatten().unwrap_or(default);
    // SAFETY: it was the process's own action. A fault comes again on return, and meets it.
    let _ = unsafe { sigaction(Signal::SIGBUS, &earlier) };
    if !is_fault {
        let _ = raise(Signal::SIGBUS);
    }
}
