//! Runs the user's check on a private copy of a state.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::process::{Child, ExitStatus};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill, killpg};
use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::Pid;

use super::children::{GLANCE, Interrupted, Orphans, shell};
use super::explore::{Judge, Verdict};
use super::folder;
use super::scratch::{Scratch, keep_short, tail};
use super::state::State;

pub(super) struct Checker<'a> {
    pub(super) command: &'a OsStr,
    pub(super) time_limit: Duration,
    pub(super) scratch: &'a Scratch,
    pub(super) orphans: &'a Orphans,
    pub(super) stop: &'a AtomicBool,
    pub(super) started: AtomicU64,
}

pub(super) struct Checked {
    /// `None` if it hung.
    pub(super) status: Option<ExitStatus>,
    pub(super) output: String,
    pub(super) time: Duration,
}

impl Checked {
    pub(super) fn verdict(&self) -> Verdict {
        match self.status {
            Some(status) if status.success() => Verdict::Passed,
            Some(_) => Verdict::Failed,
            None => Verdict::Hung,
        }
    }
}

impl Checker<'_> {
    pub(super) fn check(&self, state: &State) -> Result<Checked> {
        ensure!(!self.stop.load(Relaxed), Interrupted);
        // A name is never used again, so what an earlier check left running finds nothing.
        let place = self.scratch.path().join(self.started.fetch_add(1, Relaxed).to_string());
        let (root, printed) = (place.join("folder"), place.join("printed"));
        fs::create_dir(&place)
            .and_then(|()| folder::write_tree(&state.tree, &root))
            .and_then(|()| fs::write(&printed, state.printed))
            .with_context(|| format!("cannot write a state to {}", place.display()))?;

        let log = self.scratch.log()?;
        let mut command = shell(self.command, &root);
        command.env("PSMCFS_PRINTED", &printed).stdout(log.try_clone()?).stderr(log.try_clone()?);
        let start = Instant::now();
        let mut child = command.spawn().context("cannot start the check")?;
        let has_ended = self.wait_and_kill(&child, start, &log);
        let status = child.wait()?;
        let time = start.elapsed();
        // What cannot go now goes with the whole scratch folder.
        let _ = folder::remove(&place);
        Ok(Checked { status: has_ended?.then_some(status), output: tail(&log), time })
    }

    /// Tells whether the check ended in time. Either way, nothing of its group runs on.
    fn wait_and_kill(&self, child: &Child, start: Instant, log: &File) -> Result<bool> {
        let id = Pid::from_raw(child.id() as i32);
        let (ended, has_ended) = mpsc::channel::<()>();
        thread::scope(|scope| {
            // The child is not reaped, so its number goes on naming it and its group.
            let watcher = thread::Builder::new().spawn_scoped(scope, move || {
                let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT;
                while waitid(Id::Pid(id), flags) == Err(nix::Error::EINTR) {}
                drop(ended);
            });
            let mut is_running = true;
            while is_running && start.elapsed() < self.time_limit && !self.stop.load(Relaxed) {
                is_running = has_ended.recv_timeout(GLANCE) == Err(RecvTimeoutError::Timeout);
                keep_short(log);
            }
            let _ = killpg(id, Signal::SIGKILL);
            let _ = kill(id, Signal::SIGKILL);
            watcher.context("cannot wait for the check")?;
            ensure!(!self.stop.load(Relaxed), Interrupted);
            Ok(!is_running)
        })
    }
}

impl Judge for Checker<'_> {
    fn judge(&self, state: &State) -> Result<Verdict> {
        Ok(self.check(state)?.verdict())
    }

    fn tidy(&self) {
        self.orphans.end();
    }
}
