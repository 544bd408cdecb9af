//! Puts a mount into the kernel's table, and takes it out.
//!
//! fuser can do both, but knows too few of the flags, and on a private mount it refuses the requests
//! of the kernel's own threads, such as those that write a file's times back.

use std::ffi::OsString;
use std::fs::File;
use std::io::{ErrorKind, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use nix::errno::Errno;
use nix::mount::{MntFlags, mount, umount2};
use nix::unistd::{geteuid, getgid, getuid};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};

use super::options::{MountOptions, Users};
use super::table::{Mounted, SUBTYPE};

const BUSY: &str = "cannot unmount, it is busy: a program has a file open there or works in it, \
                    or a loop device uses it; `fuser -vm` on the folder lists the programs, and \
                    `psmcfs unmount --force` ends it all the same";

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
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut ancillary = RecvAncillaryBuffer::new(&mut space);
    recvmsg(&ours, &mut [IoSliceMut::new(&mut [0])], &mut ancillary, RecvFlags::CMSG_CLOEXEC)?;
    let channel = ancillary.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut descriptors) => descriptors.next(),
        _ => None,
    });
    channel.context("fusermount3 handed over no channel")
}

fn fusermount(folder: &Path, prepare: impl FnOnce(&mut Command)) -> Result<()> {
    let program = std::env::var_os("FUSERMOUNT_PATH").unwrap_or("fusermount3".into());
    let mut command = Command::new(program);
    prepare(command.env("LC_ALL", "C"));
    let output = command.arg("--").arg(folder).output();
    let output = output.context("cannot run fusermount3; install the fuse3 package")?;
    match String::from_utf8_lossy(&output.stderr).trim() {
        _ if output.status.success() => Ok(()),
        complaint if complaint.ends_with("busy") => bail!(BUSY),
        complaint => bail!("{complaint}"),
    }
}

/// A forced detach succeeds even while the mount is busy. Root's also fails the requests that are
/// waiting, one of which may hold a page that a thread of the mount's process needs in order to end.
pub(super) fn detach(folder: &Path, is_forced: bool) -> Result<()> {
    let flags =
        if is_forced { MntFlags::MNT_DETACH | MntFlags::MNT_FORCE } else { MntFlags::empty() };
    match umount2(folder, flags) {
        Ok(()) => Ok(()),
        Err(Errno::EBUSY) => bail!(BUSY),
        Err(Errno::EPERM) => {
            fusermount(folder, |it| _ = it.arg(if is_forced { "-uz" } else { "-u" }))
        }
        Err(error) => Err(std::io::Error::from(error).into()),
    }
}

/// Fails every request to the mount, for good. Root's forced detach does this by itself.
pub(super) fn abort_requests(mounted: &Mounted) -> Result<()> {
    if geteuid().is_root() {
        return Ok(());
    }
    let connection = mounted.device.trim_start_matches("0:");
    let aborted = std::fs::write(format!("/sys/fs/fuse/connections/{connection}/abort"), "1");
    aborted.ok().context("its process was killed, and only root can free it here; unmount as root")
}
