//! A mount's life: attach, serve, commit every few seconds, and end cleanly whatever ends it.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};
use fuser::{Config, Session, SessionACL};

use super::adapter::Adapter;
use super::attachment::Attachment;
use super::commands::Commands;
use super::control::Server;
use super::options::{MountOptions, Users};
use super::state::{Mount, Served};
use super::{kernel, signals};
use crate::device::start_coders;
use crate::fs::use_kernel_clock;
use crate::volume::Volume;

const LATE_WRITES: &str = "files are open for writing, and under -o writeback the kernel may go on \
    accepting writes to them; those are lost, and their `fsync` or `close` fails";

enum End {
    Unmounted(std::io::Result<()>),
    /// By a signal, or by `unmount --force`.
    Ordered(String),
}

/// For a process that is to serve a mount, before it starts any thread.
#[allow(unsafe_code)]
pub(crate) fn prepare_process() -> std::io::Result<()> {
    const PR_SET_IO_FLUSHER: libc::c_int = 57;
    let [on, unused]: [libc::c_ulong; 2] = [1, 0];
    // Under a loop device, an allocation of the daemon's must not wait for pages that only the
    // daemon can write back. It is refused to most users, and the mount works all the same.
    // SAFETY: the call takes no pointers.
    unsafe { libc::prctl(PR_SET_IO_FLUSHER, on, unused, unused, unused) };
    signals::survive_file_size_limit()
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
    kernel::warn_if_too_old();
    // More than cores, so that those that wait for a flush hold up no others.
    let threads = (std::thread::available_parallelism().map_or(1, usize::from) + 2).clamp(4, 12);
    if options.writeback {
        use_kernel_clock()?;
    }
    start_coders();
    let attachment = Arc::new(Attachment::new(image, folder, &options)?);
    end_on_panic(Arc::clone(&attachment));
    let start = || {
        let mount = Arc::new(Mount::new(Served { volume, options }, &attachment.channel, threads)?);
        let on_command = ending.clone();
        let end = Box::new(move || drop(on_command.send(End::Ordered("a command".into()))));
        let commands =
            Commands { mount: Arc::clone(&mount), attachment: Arc::clone(&attachment), end };
        let server = Server::start(&attachment.mounted, image, Arc::new(commands))?;
        start_workers(&mount, &attachment, (threads, options.users), ending)?;
        anyhow::Ok((mount, server))
    };
    let (mount, server) = start().inspect_err(|_| attachment.detach())?;
    on_ready();
    let served = run(&mount, &ends, options.commit_interval());
    attachment.detach();
    let closed = mount.close();
    server.finish(&closed);
    closed.and(served)
}

fn start_workers(
    mount: &Arc<Mount>,
    attachment: &Attachment,
    (threads, users): (usize, Users),
    ending: Sender<End>,
) -> Result<()> {
    let mut config = Config::default();
    config.n_threads = Some(threads);
    // The kernel can keep out all others or none.
    let acl = if users == Users::OwnerAndRoot { SessionACL::RootAndOwner } else { SessionACL::All };
    let channel = attachment.channel.0.try_clone()?;
    let session = Session::from_fd(Adapter::new(Arc::clone(mount)), channel, acl, config)
        .context("FUSE refused the mount")?;
    mount.cache.connect(session.notifier());
    attachment.widen_readahead();
    let run = move || drop(ending.send(End::Unmounted(session.run())));
    std::thread::Builder::new()
        .name("session".into())
        .spawn(run)
        .context("cannot start a thread")?;
    Ok(())
}

/// fuser does not notice a dead worker, whose caller would wait for ever. After a panic nothing in
/// memory can be trusted, so the process ends as in a crash, with no commit.
fn end_on_panic(attachment: Arc<Attachment>) {
    std::panic::set_hook(Box::new(move |panic| {
        log::error!("ending the mount, as of its last commit: {panic}");
        attachment.abandon();
        std::process::exit(1);
    }));
}

fn run(mount: &Mount, ends: &Receiver<End>, commit_interval: Duration) -> Result<()> {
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
                return mount.run(|Served { volume, options }| {
                    mount.empty_kernel_caches(volume, |it| mount.may_have_dirty_pages(it, options));
                    let is_written = |inode| mount.open_files.writers(inode).all > 0;
                    if options.writeback && volume.referenced_inodes().into_iter().any(is_written) {
                        log::warn!("{LATE_WRITES}");
                    }
                    Ok(())
                });
            }
        }
    }
}

#[cfg(test)]
mod tests;
