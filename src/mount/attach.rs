//! Puts a mount into the kernel's table, and takes it out.
//!
//! fuser can do both, but knows too few of the flags, and on a private mount it refuses the requests
//! of the kernel's own threads, such as those that write a file's times back.

use std::ffi::OsString;
use std::fs::File;
use std::io::{ErrorKind, IoSliceMut};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixStream};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::errno::Errno;
use nix::mount::{MntFlags, mount, umount2};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::unistd::{geteuid, getgid, getuid};

use super::options::{MountOptions, Users};
use super::table::{Mounted, SUBTYPE};
use crate::base::checksum::xxh3;

#[derive(Debug, thiserror::Error)]
#[error(
    "cannot unmount, it is busy: a program has a file open there or works in it, or a loop device \
     uses it; `fuser -vm` on the folder lists the programs, and `psmcfs unmount --force` ends it \
     all the same"
)]
pub(super) struct Busy;

/// Makes the processes of psmcfs that look at a folder, and then mount or unmount there, take turns.
pub(super) struct FolderLock {
    _name: UnixDatagram,
}

impl FolderLock {
    /// `None` if it stays taken, as by a process that is stopped. The caller then goes ahead.
    pub(super) fn take(folder: &Path) -> Option<Self> {
        let name = format!("psmcfs_folder_{:016x}", xxh3(folder.as_os_str().as_bytes()));
        let address = SocketAddr::from_abstract_name(name).ok()?;
        let deadline = Instant::now() + Duration::from_secs(2);
        loop {
            match UnixDatagram::bind_addr(&address) {
                Err(error) if error.kind() == ErrorKind::AddrInUse && Instant::now() < deadline => {
                    std::thread::sleep(Duration::from_millis(1));
                }
                outcome => return outcome.ok().map(|name| Self { _name: name }),
            }
        }
    }
}

/// Gives the channel on which the kernel's requests arrive.
pub(super) fn attach(image: &Path, folder: &Path, options: &MountOptions) -> Result<OwnedFd> {
    ensure!(!options.needs_root() || geteuid().is_root(), "only root may mount with -o trusted");
    let channel = open_device()?;
    let others = if options.users == Users::Owner { "" } else { ",allow_other" };
    let common = format!("subtype={SUBTYPE},default_permissions{others}");
    let (descriptor, uid, gid) = (channel.as_raw_fd(), getuid(), getgid());
    let data = format!("fd={descriptor},rootmode=40000,user_id={uid},group_id={gid},{common}");
    match mount(Some(image), folder, Some("fuse"), options.mount_flags(), Some(data.as_str())) {
        Ok(()) => Ok(channel.into()),
        Err(Errno::EPERM) => {
            let words = options.flags().filter_map(|(_, word)| word);
            attach_as_user(image, folder, &words.fold(common, |all, word| all + "," + word))
        }
        Err(error) => Err(std::io::Error::from(error).into()),
    }
    .context("FUSE refused the mount")
}

fn open_device() -> Result<File> {
    match File::options().read(true).write(true).open("/dev/fuse") {
        Err(error) if error.kind() == ErrorKind::NotFound => bail!(
            "/dev/fuse does not exist: load the kernel's fuse module, or give this container the \
             device"
        ),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => bail!(
            "/dev/fuse is closed to this user: mount as root, or have root run \
             `chmod 666 /dev/fuse`"
        ),
        outcome => outcome.context("cannot open /dev/fuse"),
    }
}

/// fusermount3 mounts, and hands the channel over through a socket.
fn attach_as_user(image: &Path, folder: &Path, words: &str) -> Result<OwnedFd> {
    let mut options = format!("{words},fsname=").into_bytes();
    for &byte in image.as_os_str().as_bytes() {
        options.extend(matches!(byte, b',' | b'\\').then_some(b'\\'));
        options.push(byte);
    }
    let (ours, theirs) = UnixStream::pair()?;
    fusermount(folder, |command| {
        command.arg("-o").arg(OsString::from_vec(options));
        command.env("_FUSE_COMMFD", "0").stdin(OwnedFd::from(theirs));
    })?;
    receive_descriptor(&ours)?.context("fusermount3 handed over no channel")
}

#[allow(unsafe_code)]
fn receive_descriptor(socket: &UnixStream) -> nix::Result<Option<OwnedFd>> {
    let (mut byte, mut space) = ([0], nix::cmsg_space!(RawFd));
    let (mut data, flags) = ([IoSliceMut::new(&mut byte)], MsgFlags::MSG_CMSG_CLOEXEC);
    let message = recvmsg::<()>(socket.as_raw_fd(), &mut data, Some(&mut space), flags)?;
    let descriptor = message.cmsgs()?.find_map(|it| match it {
        ControlMessageOwned::ScmRights(descriptors) => descriptors.first().copied(),
        _ => None,
    });
    // SAFETY: the kernel has just made this descriptor, and nothing else knows of it.
    Ok(descriptor.map(|it| unsafe { OwnedFd::from_raw_fd(it) }))
}

fn fusermount(folder: &Path, prepare: impl FnOnce(&mut Command)) -> Result<()> {
    let program = std::env::var_os("FUSERMOUNT_PATH").unwrap_or("fusermount3".into());
    let mut command = Command::new(program);
    prepare(command.env("LC_ALL", "C"));
    let output = command.arg("--").arg(folder).output();
    let output = output.context("cannot run fusermount3; install the fuse3 package")?;
    match String::from_utf8_lossy(&output.stderr).trim() {
        _ if output.status.success() => Ok(()),
        complaint if complaint.ends_with("busy") => bail!(Busy),
        complaint => bail!("{complaint}"),
    }
}

pub(super) fn unmount_as_user(folder: &Path, is_forced: bool) -> Result<()> {
    fusermount(folder, |it| _ = it.arg(if is_forced { "-uz" } else { "-u" }))
}

/// False if its folder no longer leads to it.
pub(super) fn unmount_unless_busy(mounted: &Mounted) -> Result<bool> {
    let _turn = FolderLock::take(&mounted.folder);
    if !Mounted::visible().contains(mounted) {
        return Ok(false);
    }
    match umount2(&mounted.folder, MntFlags::UMOUNT_NOFOLLOW) {
        Ok(()) => Ok(true),
        Err(Errno::EBUSY) => bail!(Busy),
        Err(Errno::EPERM) => unmount_as_user(&mounted.folder, false).map(|()| true),
        Err(error) => Err(std::io::Error::from(error).into()),
    }
}
