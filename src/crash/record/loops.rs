//! Loop devices on files of the folder, which let root test a whole filesystem.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::errno::Errno;
use nix::mount::{MntFlags, umount2};

use super::mirror::{Mirror, WHOLE_FILE};
use super::process::{Place, mounts};
use super::view::{Log, Passed, View};
use crate::crash::trace::Call;

pub(super) const LOOP_SET_FD: u32 = 0x4C00;
pub(super) const LOOP_CONFIGURE: u32 = 0x4C0A;
const LOOP_CLR_FD: u32 = 0x4C01;
const LOOP_GET_STATUS64: u32 = 0x4C05;

/// `struct loop_config`, which starts with the file's descriptor.
pub(super) type Configuration = [u64; 38];

/// A call that gives a loop device its file.
pub(super) struct Attach {
    pub(super) device: Place,
    pub(super) file: Place,
    pub(super) configuration: Option<Box<Configuration>>,
}

/// Dropping it unmounts and detaches what a command has left on its loop devices.
#[derive(Default)]
pub(super) struct Loops {
    pub(super) log: Log,
    /// Each device with its view, which stays open so that its device number is not used again.
    attached: Vec<(PathBuf, File)>,
}

impl Loops {
    /// Makes the call in the program's stead, with a view of the file. The inner result is the call's.
    pub(super) fn attach(&mut self, call: &Attach, scratch: &Path) -> io::Result<nix::Result<()>> {
        let open = |place: &Place| File::options().read(true).write(true).open(place.handle());
        let file = open(&call.file)?;
        let place = Arc::new(Place::held(call.file.path.clone(), &file));
        let view = View { file, place, log: self.log.clone() }.open(scratch)?;
        let (device, number) = (open(&call.device)?, view.as_raw_fd());
        let outcome = match call.configuration.as_deref().copied() {
            Some(mut configuration) => {
                configuration[0] = configuration[0] >> 32 << 32 | number as u64;
                // SAFETY: the kernel reads a `struct loop_config`, which has this size.
                unsafe {
                    libc::ioctl(device.as_raw_fd(), LOOP_CONFIGURE as _, configuration.as_ptr())
                }
            }
            // SAFETY: the argument is a number.
            None => unsafe {
                libc::ioctl(device.as_raw_fd(), LOOP_SET_FD as _, libc::c_long::from(number))
            },
        };
        Ok(Errno::result(outcome).map(|_| self.attached.push((call.device.path.clone(), view))))
    }

    /// Makes the kernel write all that it has cached for the devices.
    pub(super) fn flush(&self) {
        if !self.attached.is_empty() {
            nix::unistd::sync();
        }
    }
}

/// Records what has passed the views.
pub(super) fn record(passed: &mut Vec<(Arc<Place>, Passed)>, mirror: &mut Mirror) {
    for (place, passed) in passed.drain(..) {
        let Some(known) = mirror.find(&place) else { continue };
        match passed {
            Passed::Write(offset, data) => {
                mirror.begin(Call::Write, &known);
                mirror.trace.write(known.node, offset, &data);
            }
            Passed::Zero(range) => {
                mirror.begin(Call::Fallocate, &known);
                mirror.trace.zero(known.node, range);
            }
            Passed::Sync => mirror.synced(&known, Call::Fsync, WHOLE_FILE),
        }
    }
}

impl Drop for Loops {
    fn drop(&mut self) {
        for (path, view) in &self.attached {
            let Ok(device) = File::open(path) else { continue };
            // `struct loop_info64`, which starts with the device that holds the file.
            let mut status = [0u64; 29];
            // SAFETY: the kernel writes that structure, which has this size.
            unsafe { libc::ioctl(device.as_raw_fd(), LOOP_GET_STATUS64 as _, status.as_mut_ptr()) };
            // By now it may be free, or someone else's.
            if view.metadata().is_ok_and(|it| it.dev() == status[0]) {
                for mount in mounts().iter().rev().filter(|mount| mount.source == *path) {
                    let _ = umount2(&mount.point, MntFlags::MNT_DETACH);
                }
                // SAFETY: it takes no argument.
                unsafe { libc::ioctl(device.as_raw_fd(), LOOP_CLR_FD as _, 0) };
            }
        }
    }
}
