//! The system calls that can change a file, and what each asks for.

use std::ops::Range;

use libc::c_long;

use super::filter::When::{self, Always, AnyBit, OneOf, Refused};
use super::loops::{Attach, LOOP_CONFIGURE, LOOP_SET_FD};
use super::process::{Place, Process};
use crate::crash::trace::Call;

pub(super) enum Request {
    /// With `O_CREAT`, `O_TRUNC` or `O_TMPFILE`.
    Open {
        place: Place,
        flags: i32,
    },
    /// A new name, which is no regular file's first.
    Make(Place, Call),
    Remove(Place, Call),
    /// An end is `None` if it cannot be in the folder.
    Rename {
        from: Option<Place>,
        to: Option<Place>,
        exchanges: bool,
    },
    Write(Write),
    Truncate(Place),
    Allocate {
        place: Place,
        mode: i32,
        range: Range<u64>,
    },
    /// Any of the file's bytes may change.
    Rewrite(Place),
    /// Of the mode, the owner or the times.
    SetAttributes(Place),
    Sync(Place, Call),
    SyncEverything,
    SyncMapped(Range<u64>),
    Map {
        place: Place,
        is_writable: bool,
    },
    /// A mapping may become writable.
    Protect,
    /// Asynchronous writes and syncs, in order. `None` stands for any other request.
    Submit(Vec<Option<Submitted>>),
    /// The table of mounts may change.
    Mount,
    /// What the user should be told, if it concerns a file in the folder.
    Unrecorded(Place, &'static str),
    IoUring,
    AttachLoop(Attach),
}

pub(super) struct Write {
    pub(super) place: Place,
    pub(super) descriptor: u64,
    /// Otherwise at the descriptor's position.
    pub(super) offset: Option<u64>,
    /// Those of `pwritev2`.
    pub(super) flags: i32,
    /// It takes its data from a pipe or a socket, and so may wait for another process.
    pub(super) may_block: bool,
}

pub(super) enum Submitted {
    Write(Write, Vec<u8>),
    Sync(Place, Call),
}

#[derive(Clone, Copy)]
pub(super) struct Arguments<'a> {
    pub(super) process: Process<'a>,
    pub(super) values: [u64; 6],
}

type Decode = fn(Arguments) -> Option<Request>;

const CHANGES_ON_OPEN: i32 = libc::O_CREAT | libc::O_TRUNC | (libc::O_TMPFILE & !libc::O_DIRECTORY);
const FICLONE: u32 = 0x4004_9409;
const FICLONERANGE: u32 = 0x4020_940D;
const CONTROL_CODES: &[u32] = &[FICLONE, FICLONERANGE, LOOP_SET_FD, LOOP_CONFIGURE];
// The libc crate lacks these numbers, on one architecture or both.
const SYS_FCHMODAT2: c_long = 452;
const SYS_SETXATTRAT: c_long = 463;
const SYS_RENAMEAT: c_long = if cfg!(target_arch = "x86_64") { 264 } else { 38 };
const SYS_SYNC_FILE_RANGE: c_long = if cfg!(target_arch = "x86_64") { 277 } else { 84 };
const SYS_SENDFILE: c_long = if cfg!(target_arch = "x86_64") { 40 } else { 71 };

const CALLS: &[(c_long, When, Decode)] = &[
    (libc::SYS_write, Always, |it| it.write(0, None, 0, false)),
    (libc::SYS_writev, Always, |it| it.write(0, None, 0, false)),
    (libc::SYS_pwrite64, Always, |it| it.write(0, Some(it.values[3]), 0, false)),
    (libc::SYS_pwritev, Always, |it| it.write(0, Some(it.values[3]), 0, false)),
    (libc::SYS_pwritev2, Always, |it| {
        it.write(0, Some(it.values[3]).filter(|&offset| offset != u64::MAX), it.flags(5), false)
    }),
    (SYS_SENDFILE, Always, |it| it.copy(1, 0, 0)),
    (libc::SYS_splice, Always, |it| it.copy(0, 2, it.values[3])),
    (libc::SYS_copy_file_range, Always, |it| it.copy(0, 2, it.values[3])),
    (libc::SYS_io_submit, Always, Arguments::submit_all),
    (libc::SYS_io_uring_setup, Refused, |_| Some(Request::IoUring)),
    (libc::SYS_openat, AnyBit(2, CHANGES_ON_OPEN), |it| open(it.path_at(0, true), it.flags(2))),
    (libc::SYS_openat2, Always, |it| {
        open(it.path_at(0, true), it.process.words::<1>(it.values[2])?[0] as i32)
    }),
    (libc::SYS_mkdirat, Always, |it| Some(Request::Make(it.path_at(0, false)?, Call::Mkdir))),
    (libc::SYS_mknodat, Always, |it| Some(Request::Make(it.path_at(0, false)?, Call::Create))),
    (libc::SYS_symlinkat, Always, |it| Some(Request::Make(it.path_at(1, false)?, Call::Symlink))),
    (libc::SYS_linkat, Always, |it| Some(Request::Make(it.path_at(2, false)?, Call::Link))),
    (libc::SYS_unlinkat, Always, |it| {
        let call = if it.flags(2) & libc::AT_REMOVEDIR == 0 { Call::Unlink } else { Call::Rmdir };
        Some(Request::Remove(it.path_at(0, false)?, call))
    }),
    (SYS_RENAMEAT, Always, |it| rename(it.path_at(0, false), it.path_at(2, false), 0)),
    (libc::SYS_renameat2, Always, |it| {
        rename(it.path_at(0, false), it.path_at(2, false), it.flags(4))
    }),
    (libc::SYS_truncate, Always, |it| it.path(0, true).map(Request::Truncate)),
    (libc::SYS_ftruncate, Always, |it| it.descriptor(0).map(Request::Truncate)),
    (libc::SYS_fallocate, Always, |it| {
        Some(Request::Allocate { place: it.descriptor(0)?, mode: it.flags(1), range: it.range(2) })
    }),
    (libc::SYS_ioctl, OneOf(1, CONTROL_CODES), |it| it.control()),
    (libc::SYS_fsync, Always, |it| Some(Request::Sync(it.descriptor(0)?, Call::Fsync))),
    (libc::SYS_fdatasync, Always, |it| Some(Request::Sync(it.descriptor(0)?, Call::Fdatasync))),
    (libc::SYS_syncfs, Always, |it| Some(Request::Sync(it.descriptor(0)?, Call::Syncfs))),
    (SYS_SYNC_FILE_RANGE, Always, |it| Some(Request::Sync(it.descriptor(0)?, Call::SyncFileRange))),
    (libc::SYS_sync, Always, |_| Some(Request::SyncEverything)),
    (libc::SYS_msync, AnyBit(2, libc::MS_SYNC), |it| Some(Request::SyncMapped(it.range(0)))),
    (libc::SYS_mmap, AnyBit(3, libc::MAP_SHARED), |it| {
        let place = it.descriptor(4).filter(|_| it.flags(3) & libc::MAP_ANONYMOUS == 0)?;
        Some(Request::Map { place, is_writable: it.flags(2) & libc::PROT_WRITE != 0 })
    }),
    (libc::SYS_mprotect, AnyBit(2, libc::PROT_WRITE), |_| Some(Request::Protect)),
    (libc::SYS_fchmod, Always, |it| it.descriptor(0).map(Request::SetAttributes)),
    (libc::SYS_fchown, Always, |it| it.descriptor(0).map(Request::SetAttributes)),
    (libc::SYS_fchmodat, Always, |it| it.path_at(0, true).map(Request::SetAttributes)),
    (SYS_FCHMODAT2, Always, |it| it.path_at(0, it.follows(3)).map(Request::SetAttributes)),
    (libc::SYS_fchownat, Always, |it| it.path_at(0, it.follows(4)).map(Request::SetAttributes)),
    (libc::SYS_utimensat, Always, |it| it.path_at(0, it.follows(3)).map(Request::SetAttributes)),
    (libc::SYS_setxattr, Always, |it| it.set_extended(it.path(0, true)?, 1)),
    (libc::SYS_lsetxattr, Always, |it| it.set_extended(it.path(0, false)?, 1)),
    (libc::SYS_fsetxattr, Always, |it| it.set_extended(it.descriptor(0)?, 1)),
    (SYS_SETXATTRAT, Always, |it| it.set_extended(it.path_at(0, it.follows(2))?, 3)),
    (libc::SYS_mount, Always, |_| Some(Request::Mount)),
    (libc::SYS_move_mount, Always, |_| Some(Request::Mount)),
    (libc::SYS_umount2, Always, |_| Some(Request::Mount)),
];

#[cfg(target_arch = "x86_64")]
const OLDER_CALLS: &[(c_long, When, Decode)] = &[
    (libc::SYS_open, AnyBit(1, CHANGES_ON_OPEN), |it| open(it.path(0, true), it.flags(1))),
    (libc::SYS_creat, Always, |it| open(it.path(0, true), libc::O_CREAT | libc::O_TRUNC)),
    (libc::SYS_mkdir, Always, |it| Some(Request::Make(it.path(0, false)?, Call::Mkdir))),
    (libc::SYS_mknod, Always, |it| Some(Request::Make(it.path(0, false)?, Call::Create))),
    (libc::SYS_symlink, Always, |it| Some(Request::Make(it.path(1, false)?, Call::Symlink))),
    (libc::SYS_link, Always, |it| Some(Request::Make(it.path(1, false)?, Call::Link))),
    (libc::SYS_unlink, Always, |it| Some(Request::Remove(it.path(0, false)?, Call::Unlink))),
    (libc::SYS_rmdir, Always, |it| Some(Request::Remove(it.path(0, false)?, Call::Rmdir))),
    (libc::SYS_rename, Always, |it| rename(it.path(0, false), it.path(1, false), 0)),
    (libc::SYS_chmod, Always, |it| it.path(0, true).map(Request::SetAttributes)),
    (libc::SYS_chown, Always, |it| it.path(0, true).map(Request::SetAttributes)),
    (libc::SYS_lchown, Always, |it| it.path(0, false).map(Request::SetAttributes)),
    (libc::SYS_utime, Always, |it| it.path(0, true).map(Request::SetAttributes)),
    (libc::SYS_utimes, Always, |it| it.path(0, true).map(Request::SetAttributes)),
    (libc::SYS_futimesat, Always, |it| it.path_at(0, true).map(Request::SetAttributes)),
];
#[cfg(not(target_arch = "x86_64"))]
const OLDER_CALLS: &[(c_long, When, Decode)] = &[];

pub(super) fn traced() -> impl Iterator<Item = (c_long, When)> {
    CALLS.iter().chain(OLDER_CALLS).map(|&(number, when, _)| (number, when))
}

/// `None` if the call is sure to change no file that can be looked at.
pub(super) fn decode(number: c_long, arguments: Arguments) -> Option<Request> {
    CALLS.iter().chain(OLDER_CALLS).find(|call| call.0 == number)?.2(arguments)
}

fn open(place: Option<Place>, flags: i32) -> Option<Request> {
    (flags & CHANGES_ON_OPEN != 0).then_some(Request::Open { place: place?, flags })
}

fn rename(from: Option<Place>, to: Option<Place>, flags: i32) -> Option<Request> {
    Some(Request::Rename { from, to, exchanges: flags as u32 & libc::RENAME_EXCHANGE != 0 })
}

impl Arguments<'_> {
    fn flags(self, index: usize) -> i32 {
        self.values[index] as i32
    }

    fn follows(self, flags: usize) -> bool {
        self.flags(flags) & libc::AT_SYMLINK_NOFOLLOW == 0
    }

    /// From a start and a length.
    fn range(self, index: usize) -> Range<u64> {
        self.values[index]..self.values[index].saturating_add(self.values[index + 1])
    }

    fn descriptor(self, index: usize) -> Option<Place> {
        self.process.descriptor(self.values[index])
    }

    fn path(self, index: usize, follows: bool) -> Option<Place> {
        let path = self.process.string(self.values[index])?;
        self.process.resolve(libc::AT_FDCWD as u64, &path, follows)
    }

    /// From a descriptor and the path after it, which may be null.
    fn path_at(self, index: usize, follows: bool) -> Option<Place> {
        match self.values[index + 1] {
            0 => self.descriptor(index),
            address => {
                self.process.resolve(self.values[index], &self.process.string(address)?, follows)
            }
        }
    }

    fn write(
        self,
        index: usize,
        offset: Option<u64>,
        flags: i32,
        may_block: bool,
    ) -> Option<Request> {
        let (place, descriptor) = (self.descriptor(index)?, self.values[index]);
        Some(Request::Write(Write { place, descriptor, offset, flags, may_block }))
    }

    fn copy(self, source: usize, target: usize, offset_address: u64) -> Option<Request> {
        let offset = match offset_address {
            0 => None,
            address => Some(self.process.words::<1>(address)?[0]),
        };
        let source = self.descriptor(source).and_then(|it| it.metadata().ok());
        self.write(target, offset, 0, !source.is_some_and(|it| it.is_file()))
    }

    fn control(self) -> Option<Request> {
        let [_, code, argument, ..] = self.values;
        let (place, process) = (self.descriptor(0)?, self.process);
        let configuration = match code as u32 {
            LOOP_CONFIGURE => Some(Box::new(process.words(argument)?)),
            LOOP_SET_FD => None,
            _ => return Some(Request::Rewrite(place)),
        };
        let descriptor = configuration.as_ref().map_or(argument, |it| it[0]);
        let is_writable =
            process.position_and_flags(descriptor)?.1 & libc::O_ACCMODE == libc::O_RDWR;
        let file = process.descriptor(descriptor).filter(|_| is_writable)?;
        Some(Request::AttachLoop(Attach { device: place, file, configuration }))
    }

    /// Programs that copy a mode do it through the access list, which then holds nothing more.
    fn set_extended(self, place: Place, name: usize) -> Option<Request> {
        /// A header, and entries for the owner, the group and others.
        const PLAIN_LIST_BYTES: u64 = 4 + 3 * 8;
        let is_list =
            self.process.string(self.values[name])?.to_str()?.starts_with("system.posix_acl_");
        Some(if is_list && self.values[name + 2] <= PLAIN_LIST_BYTES {
            Request::SetAttributes(place)
        } else {
            Request::Unrecorded(
                place,
                "extended attributes and access lists are left out of the states",
            )
        })
    }

    fn submit_all(arguments: Arguments) -> Option<Request> {
        let [_, count, list, ..] = arguments.values;
        let addresses = arguments.process.bytes(list, count.checked_mul(8)?)?;
        let submitted =
            |address: &[u8; 8]| submitted(arguments.process, u64::from_ne_bytes(*address));
        Some(Request::Submit(addresses.as_chunks().0.iter().map(submitted).collect()))
    }
}

/// Reads a `struct iocb`. The file has the data only later, so it is taken from the program.
fn submitted(process: Process, address: u64) -> Option<Submitted> {
    const PWRITE: u16 = 1;
    const FSYNC: u16 = 2;
    const FDSYNC: u16 = 3;
    const PWRITEV: u16 = 8;
    let [_, key_and_flags, code_and_descriptor, buffer, length, offset] = process.words(address)?;
    let (descriptor, flags) = (code_and_descriptor >> 32, (key_and_flags >> 32) as i32);
    let place = process.descriptor(descriptor)?;
    let data = match code_and_descriptor as u16 {
        FSYNC => return Some(Submitted::Sync(place, Call::Fsync)),
        FDSYNC => return Some(Submitted::Sync(place, Call::Fdatasync)),
        PWRITE => process.bytes(buffer, length)?,
        PWRITEV => {
            let part = |index: u64| {
                let [start, length] = process.words(buffer.checked_add(16 * index)?)?;
                process.bytes(start, length)
            };
            (0..length.min(libc::UIO_MAXIOV as u64)).map(part).collect::<Option<Vec<_>>>()?.concat()
        }
        _ => return None,
    };
    Some(Submitted::Write(
        Write { place, descriptor, offset: Some(offset), flags, may_block: false },
        data,
    ))
}
