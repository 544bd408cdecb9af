//! Takes a read or a write past the delays and the kernel's cache, to the volume.

use std::cell::RefCell;
use std::ops::Range;

use fuser::{InitFlags, ReplyData, ReplyWrite};

use super::Adapter;
use super::answer::Answer;
use super::context::Header;
use crate::faults::{Action, Call, Error, Operation, Result, Route};
use crate::fs::InodeNumber;
use crate::mount::cache::{CachedWrite, Transfer};
use crate::mount::dispatch::Length;
use crate::mount::open_files::OpenFile;

/// Only root can widen the kernel's readahead.
const USERS_READAHEAD_BYTES: usize = 128 << 10;

thread_local! {
    /// Each worker reads into its own.
    static READ_BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

#[derive(Clone, Copy)]
pub(super) struct Read {
    pub(super) header: Header,
    pub(super) file: OpenFile,
    pub(super) route: Route,
    pub(super) offset: u64,
    pub(super) length: usize,
    /// The descriptor is `O_DIRECT` at this moment.
    pub(super) is_asked_direct: bool,
}

impl Adapter {
    fn begin_transfer(&self, call: &Call, length: usize) -> Option<Transfer> {
        let pages = call.offset..call.offset.saturating_add(length as u64);
        (call.route == Route::Pages).then(|| self.mount.cache.begin_transfer(call.inode, pages))
    }

    pub(super) fn serve_read(&self, read: Read, reply: ReplyData) {
        let call = read.header.call(read.offset, read.route);
        let transfer = self.begin_transfer(&call, read.length);
        let action = Action::on_bytes(Operation::Read, read.offset, read.length as u64);
        self.after_delay(&call, &action, move |it| it.read_now(read, transfer, reply));
    }

    fn read_now(&self, read: Read, transfer: Option<Transfer>, reply: ReplyData) {
        let Read { header, file, route, offset, length, is_asked_direct } = read;
        if route == Route::Direct && !is_asked_direct {
            // The kernel leaves the end of the file to this request, and may hold pages beyond it.
            return self.serve_written_back(header, offset..u64::MAX, reply, move |it| {
                it.read(file, route, (offset, length), &mut Vec::new()).map(<[u8]>::to_vec)
            });
        }
        let is_stream = route == Route::Pages && header.length == Length::Long;
        let is_narrow = is_stream && length <= USERS_READAHEAD_BYTES;
        let _serving = self.begin(if is_narrow { header.taking(Length::Window) } else { header });
        if let Some(transfer) = &transfer {
            let is_invalidating = || self.is_kernel_invalidating(header.inode);
            self.mount.cache.on_read(transfer, header.caller.process, is_invalidating);
        }
        READ_BUFFER.with_borrow_mut(|buffer| {
            reply.answer(self.run(header, |it| it.read(file, route, (offset, length), buffer)))
        });
        drop(transfer);
    }

    /// The kernel drops a file's pages by itself when opening does not keep them, and if it asks for
    /// attributes before each read, whenever they show a new modification time.
    fn is_kernel_invalidating(&self, inode: InodeNumber) -> bool {
        self.capabilities.contains(InitFlags::FUSE_AUTO_INVAL_DATA)
            || self.mount.served().is_some_and(|it| it.options.sets_access_times())
            || self.has_read_fault(inode)
    }

    fn has_read_fault(&self, inode: InodeNumber) -> bool {
        let faults = &self.mount.faults;
        faults.is_watching()
            && self.mount.served().is_some_and(|it| faults.affects_reads(&it.volume, inode))
    }

    pub(super) fn serve_write(
        &self,
        header: Header,
        (file, route): (OpenFile, Route),
        (offset, data): (u64, &[u8]),
        reply: ReplyWrite,
    ) {
        let process = if route == Route::Pages { file.opener } else { header.caller.process };
        let call = Call { process, ..header.call(offset, route) };
        let transfer = self.begin_transfer(&call, data.len());
        match self.delay(&call, &Action::on_bytes(Operation::Write, offset, data.len() as u64)) {
            Some(delay) => {
                let data = data.to_vec();
                self.hold(delay, move |it| it.write_now(header, (&call, transfer), &data, reply));
            }
            None => self.write_now(header, (&call, transfer), data, reply),
        }
    }

    /// The cache's lock on the file is taken before the volume, here as for a read.
    fn write_now(
        &self,
        header: Header,
        (call, transfer): (&Call, Option<Transfer>),
        data: &[u8],
        reply: ReplyWrite,
    ) {
        let _serving = self.begin(header);
        let (cache, inode) = (&self.mount.cache, header.inode);
        let (reply, store) =
            (move |outcome| reply.answer(outcome), || self.run(header, |it| it.write(call, data)));
        if let Some(transfer) = transfer {
            let store = |pages: Result<&[u8]>| {
                self.run(header, |it| {
                    let outcome = pages.and_then(|pages| it.write(call, pages));
                    outcome.inspect_err(|error| it.note_lost(data.len(), error))
                })
            };
            cache.on_write_back(
                (inode, transfer),
                data,
                |bytes| self.stored(inode, bytes),
                store,
                reply,
            );
        } else if call.route == Route::Through {
            let bytes = call.offset..call.offset + data.len() as u64;
            let hides_fault = self.has_read_fault(inode);
            cache.on_write(
                CachedWrite { inode, writer: call.process, bytes, hides_fault },
                store,
                reply,
            );
        } else {
            reply(store());
        }
    }

    /// As the volume has them, whatever faults are set.
    fn stored(&self, inode: InodeNumber, bytes: Range<u64>) -> Result<Vec<u8>> {
        let served = self.mount.served().ok_or(Error::Errno(libc::ENOTCONN))?;
        let length = (bytes.end - bytes.start) as usize;
        Ok(served.volume.read(inode, bytes.start, length, &mut Vec::new())?.to_vec())
    }
}
