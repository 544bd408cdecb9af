//! A mount's life: attach, serve, commit every few seconds, and end cleanly whatever ends it.

use std::fs::File;
use std::io::ErrorKind;
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};
use fuser::{INodeNo, Session};
use parking_lot::RwLock;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::control::{Served, Server};
use super::disk::{DISK, DiskAdapter};
use super::files::FilesAdapter;
use super::link::Link;
use super::turns::Turns;
use super::unmount::{abort_requests, detach};
use super::{MountOptions, Mounted};
use crate::volume::{Progress, Request, Response, Volume};

const COMMIT_INTERVAL: Duration = Duration::from_secs(5);

enum End {
    Unmounted(std::io::Result<()>),
    Signal(i32),
}

struct Mount {
    /// Taken out to be closed. Commands hold it shared.
    volume: RwLock<Option<Volume>>,
    is_closing: AtomicBool,
    link: Arc<Link>,
    mounted: Mounted,
}

/// Serves `volume` on `folder` until it is unmounted or the process is told to end. Both paths are
/// canonical. `on_ready` is called once requests are served.
pub(crate) fn serve(
    volume: Volume,
    image: &Path,
    folder: &Path,
    options: &MountOptions,
    on_ready: impl FnOnce(),
) -> Result<()> {
    let (ending, ends) = channel::unbounded();
    // From here on a signal waits its turn, rather than leave a mount with no process.
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGHUP])?;
    let config = options.config(image);
    let turns = Turns::new(config.n_threads.unwrap_or(1));
    let (pages, behind) = Default::default();
    let link = Arc::new(Link { turns, pages, behind, writeback: options.writeback });
    match &volume {
        Volume::Files(files) => {
            let adapter = FilesAdapter::new(Arc::clone(files), Arc::clone(&link));
            attach(adapter, &link, folder, &config, ending.clone())?;
        }
        Volume::Disk(disk) => {
            let adapter = DiskAdapter::new(Arc::clone(disk), Arc::clone(&link));
            attach(adapter, &link, folder, &config, ending.clone())?;
        }
    }
    let mounted = Mounted::on(folder)
        .context("the mount is not in /proc/self/mountinfo")
        .inspect_err(|_| drop(detach(folder, true)))?;
    widen_readahead(&mounted);
    let (volume, is_closing) = (RwLock::new(Some(volume)), AtomicBool::new(false));
    let mount = Arc::new(Mount { volume, is_closing, link, mounted });
    end_on_panic(Arc::clone(&mount));
    let start = || {
        std::thread::Builder::new().name("signals".into()).spawn(move || {
            signals.forever().for_each(|signal| drop(ending.send(End::Signal(signal))));
        })?;
        Server::start(&mount.mounted, image, Arc::clone(&mount) as Arc<dyn Served>)
    };
    let server = start().inspect_err(|_| mount.detach())?;
    on_ready();
    let served = mount.run(&ends);
    let closed = mount.close();
    server.finish(&closed);
    closed.and(served)
}

fn attach(
    adapter: impl fuser::Filesystem,
    link: &Link,
    folder: &Path,
    config: &fuser::Config,
    ending: Sender<End>,
) -> Result<()> {
    match File::options().read(true).write(true).open("/dev/fuse").map_err(|error| error.kind()) {
        Err(ErrorKind::NotFound) => bail!(
            "/dev/fuse does not exist: load the kernel's fuse module, or give this container the \
             device"
        ),
        Err(ErrorKind::PermissionDenied) => bail!(
            "/dev/fuse is closed to this user: mount as root, or have root run \
             `chmod 666 /dev/fuse`"
        ),
        _ => {}
    }
    let session = Session::new(adapter, folder, config).context("FUSE refused the mount")?;
    link.turns.connect(session.as_fd().try_clone_to_owned()?);
    link.pages.connect(session.notifier())?;
    let run = move || drop(ending.send(End::Unmounted(session.run())));
    std::thread::Builder::new().name("session".into()).spawn(run)?;
    Ok(())
}

/// FUSE cannot ask for more than 128 KiB of readahead, but root can set more for this one mount.
fn widen_readahead(mounted: &Mounted) {
    let setting = format!("/sys/class/bdi/{}/read_ahead_kb", mounted.device);
    if let Err(error) = std::fs::write(setting, "1024") {
        log::debug!("readahead stays as it is: {error}");
    }
}

/// fuser does not notice a dead worker, whose caller would wait for ever. After a panic nothing in
/// memory can be trusted, so the process ends as in a crash, with no commit.
fn end_on_panic(mount: Arc<Mount>) {
    std::panic::set_hook(Box::new(move |panic| {
        log::error!("ending the mount, as of its last commit: {panic}");
        mount.detach();
        // No worker can be counted on to serve a thread that is dropping pages.
        let _ = abort_requests(&mount.mounted);
        std::process::exit(1);
    }));
}

impl Mount {
    fn run(&self, ends: &Receiver<End>) -> Result<()> {
        loop {
            match ends.recv_timeout(COMMIT_INTERVAL) {
                Err(RecvTimeoutError::Timeout) => {
                    self.volume.read().iter().for_each(Volume::commit_or_log)
                }
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
                Ok(End::Unmounted(outcome)) => return outcome.context("the FUSE session failed"),
                Ok(End::Signal(signal)) => {
                    log::info!("ending the mount on signal {signal}");
                    self.volume.read().iter().for_each(|volume| self.empty_kernel_caches(volume));
                    self.detach();
                    return Ok(());
                }
            }
        }
    }

    fn detach(&self) {
        if self.is_attached()
            && let Some(folder) = self.mounted.present_folder()
            && let Err(error) = detach(&folder, true)
        {
            log::error!("cannot unmount {}: {error:#}", folder.display());
        }
    }

    /// The kernel writes back the pages that are dirty before it drops them.
    fn empty_kernel_caches(&self, volume: &Volume) {
        let inodes = match volume {
            Volume::Files(files) => files.referenced_inodes(),
            Volume::Disk(_) => vec![crate::fs::InodeNumber(DISK.0)],
        };
        for inode in inodes.into_iter().map(|it| INodeNo(it.0)).chain([INodeNo::ROOT]) {
            self.link.pages.drop_from(inode, 0);
        }
        self.link.behind.catch_up();
    }

    /// The image is free on return, unless a signal came while files were open.
    fn close(&self) -> Result<()> {
        self.is_closing.store(true, Ordering::Relaxed);
        let volume = self.volume.write().take();
        self.link.pages.stop();
        // Files that are open go on sending writes, which must not be acknowledged after this.
        self.link.turns.stop();
        volume
            .map_or(Ok(()), |volume| volume.close())
            .context("it is unmounted, but its last commit failed")
    }
}

impl Served for Mount {
    fn serve(&self, request: &Request, progress: Progress<'_>) -> Result<Response> {
        const CLOSING: &str = "the image is being unmounted";
        let volume = self.volume.read();
        let volume = volume.as_ref().context(CLOSING)?;
        let adds_defects = matches!(request, Request::AddDefects(_));
        // Data that the kernel holds back has no cells yet, to be found or to be damaged.
        if adds_defects || matches!(request, Request::Locate { .. }) {
            self.empty_kernel_caches(volume);
        }
        // A write that is acknowledged counts on the medium as it is.
        let bar = adds_defects.then(|| self.link.behind.bar());
        let response = volume.serve(request, &mut |done, total| {
            ensure!(!self.is_closing.load(Ordering::Relaxed), CLOSING);
            progress(done, total)
        });
        if bar.is_some() {
            self.empty_kernel_caches(volume);
        }
        response
    }

    fn is_attached(&self) -> bool {
        !self.link.turns.has_ended()
    }

    fn commit(&self) -> Result<()> {
        self.volume.read().as_ref().map_or(Ok(()), Volume::commit)
    }
}

#[cfg(test)]
mod tests;
