//! A mount's life: attach, serve, commit every few seconds, and end cleanly whatever ends it.

use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};
use fuser::{Config, Session, SessionACL};

use super::adapter::Adapter;
use super::attach::{abort_requests, attach, detach};
use super::commands::Commands;
use super::control::Server;
use super::dispatch::Workers;
use super::options::{MountOptions, Users};
use super::signals;
use super::state::{Mount, Served};
use super::table::Mounted;
use crate::device::start_coders;
use crate::fs::use_kernel_clock;
use crate::volume::Volume;

enum End {
    Unmounted(std::io::Result<()>),
    /// By a signal, or by `unmount --force`.
    Ordered(String),
}

/// Serves `volume` on `folder` until it is unmounted or the process is told to end. Both paths are
/// canonical. `on_ready` is called once requests are served.
pub(crate) fn serve(
    volume: Volume,
    image: &Path,
    folder: &Path,
    options: MountOptions,
    on_ready: impl FnOnce(),
) -> Result<()> {
    let (ending, ends) = channel::unbounded();
    // From here on a signal waits its turn, rather than leave a mount with no process.
    let on_signal = ending.clone();
    signals::watch(move |signal| drop(on_signal.send(End::Ordered(format!("signal {signal}")))))?;
    if matches!(volume, Volume::Disk(_)) && options.writeback {
        log::warn!(
            "`disk` is written through in spite of -o writeback, or the kernel would accept writes past its end"
        );
    }
    // More than cores, so that those that wait for a flush hold up no others.
    let threads = (std::thread::available_parallelism().map_or(1, usize::from) + 2).clamp(4, 12);
    if options.writeback {
        use_kernel_clock();
    }
    start_coders();
    let workers = Workers::new(threads, !options.forbids_polling);
    let mount = Arc::new(Mount::new(Served { volume, options }, image, workers)?);
    let channel = attach(image, folder, &options)?;
    let start = || {
        let mounted = Mounted::on(folder).context("the mount is not in /proc/self/mountinfo")?;
        mount.workers.connect(channel.try_clone()?);
        let on_command = ending.clone();
        let end = Box::new(move || drop(on_command.send(End::Ordered("a command".into()))));
        let server =
            Server::start(&mounted, image, Arc::new(Commands { mount: Arc::clone(&mount), end }))?;
        start_workers(&mount, channel, (threads, options.users), ending)?;
        anyhow::Ok((mounted, server))
    };
    let (mounted, server) = start().inspect_err(|_| drop(detach(folder, true)))?;
    widen_readahead(&mounted);
    end_on_panic(Arc::clone(&mount), mounted.clone());
    on_ready();
    let served = run(&mount, &mounted, &ends, options.commit_interval());
    let closed = mount.close();
    server.finish(&closed);
    closed.and(served)
}

fn start_workers(
    mount: &Arc<Mount>,
    channel: OwnedFd,
    (threads, users): (usize, Users),
    ending: Sender<End>,
) -> Result<()> {
    let mut config = Config::default();
    config.n_threads = Some(threads);
    // The kernel can keep out all others or none.
    let acl = if users == Users::OwnerAndRoot { SessionACL::RootAndOwner } else { SessionACL::All };
    let session = Session::from_fd(Adapter::new(Arc::clone(mount)), channel, acl, config)
        .context("FUSE refused the mount")?;
    mount.pages.connect(session.notifier());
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
fn end_on_panic(mount: Arc<Mount>, mounted: Mounted) {
    std::panic::set_hook(Box::new(move |panic| {
        log::error!("ending the mount, as of its last commit: {panic}");
        detach_everywhere(&mount, &mounted);
        // No worker can be counted on to serve a thread that is dropping pages.
        let _ = abort_requests(&mounted);
        std::process::exit(1);
    }));
}

fn run(
    mount: &Mount,
    mounted: &Mounted,
    ends: &Receiver<End>,
    commit_interval: Duration,
) -> Result<()> {
    loop {
        match ends.recv_timeout(commit_interval) {
            Err(RecvTimeoutError::Timeout) => {
                mount.served().iter().for_each(|served| served.volume.commit_or_log());
            }
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
            Ok(End::Unmounted(outcome)) => return outcome.context("the FUSE session failed"),
            Ok(End::Ordered(cause)) => {
                log::info!("ending the mount on {cause}");
                mount.begin_ending();
                let written_back = mount.run(|Served { volume, options }| {
                    mount.empty_kernel_caches(volume, |it| mount.may_have_dirty_pages(it, options));
                    Ok(())
                });
                detach_everywhere(mount, mounted);
                return written_back;
            }
        }
    }
}

fn detach_everywhere(mount: &Mount, mounted: &Mounted) {
    // Once the kernel has let go, the device number may be another mount's.
    if !mount.workers.has_ended()
        && let Err(error) = Mounted::for_each_copy(&mounted.device, |folder| detach(folder, true))
    {
        log::error!("cannot unmount {}: {error:#}", mounted.folder.display());
    }
}

#[cfg(test)]
mod tests;
