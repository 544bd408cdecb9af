//! Serves write requests.

use fuser::{FileHandle, INodeNo, ReplyWrite, WriteFlags};

use super::FilesAdapter;
use super::streams::STREAM;
use crate::code::block::BLOCK_BYTES;
use crate::fs;
use crate::mount::kernel::{answer, errno};

pub(super) struct Write<'a> {
    pub(super) inode: INodeNo,
    pub(super) handle: FileHandle,
    pub(super) offset: u64,
    pub(super) data: &'a [u8],
    pub(super) flags: WriteFlags,
    pub(super) is_synchronous: bool,
}

impl FilesAdapter {
    pub(super) fn serve_write(&self, write: &Write<'_>, reply: ReplyWrite) {
        let &Write { inode, offset, data, .. } = write;
        let (files, behind) = (&self.files, &self.link.behind);
        if let Err(error) = self.drop_privileges(write) {
            return reply.error(errno(error));
        }
        // Changing part of an old block means reading it, and that can fail.
        let reads_nothing_old =
            write.handle == STREAM || (offset as usize | data.len()).is_multiple_of(BLOCK_BYTES);
        let is_safe = || {
            reads_nothing_old && !write.is_synchronous && files.is_sure_to_take(offset, data.len())
        };
        if let Some(ticket) = behind.admit(is_safe) {
            self.acknowledge(write, data.len(), reply);
            if let Err(error) =
                files.write_in_turn(fs::InodeNumber(inode.0), offset, data, || ticket.await_turn())
            {
                log::error!("an acknowledged write to inode {} is lost: {error}", inode.0);
                ticket.fail(inode, errno(error));
            }
            return;
        }
        behind.catch_up();
        if let Some(failure) = behind.take_failure(inode) {
            return reply.error(failure);
        }
        answer!(reply, self.write_now(write), length => self.acknowledge(write, length, reply));
    }

    fn write_now(
        &self,
        &Write { inode, offset, data, flags, is_synchronous, .. }: &Write<'_>,
    ) -> fs::Result<usize> {
        let length = self.taking_space(|| {
            // The kernel takes a short write of cached pages for a whole one, so that must fail.
            if flags.contains(WriteFlags::FUSE_WRITE_CACHE) {
                self.files.write_all(fs::InodeNumber(inode.0), offset, data).map(|()| data.len())
            } else {
                self.files.write(fs::InodeNumber(inode.0), offset, data)
            }
        })?;
        if is_synchronous {
            self.files.commit()?;
        }
        Ok(length)
    }

    fn acknowledge(&self, write: &Write<'_>, length: usize, reply: ReplyWrite) {
        let finish = move || reply.written(length as u32);
        if self.streams.may_leave_stale_pages(write.inode, write.handle) {
            self.link.pages.drop_from_then(write.inode, write.offset, finish);
        } else {
            finish();
        }
    }
}
