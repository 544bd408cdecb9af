//! Starts the user's commands, and ends all that they leave running.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::sys::prctl::set_child_subreaper;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{Id, WaitPidFlag, waitid, waitpid};
use nix::unistd::{Pid, getpid};

/// How often a waiting thread looks whether it should stop.
pub(super) const GLANCE: Duration = Duration::from_millis(50);

#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub(super) struct Interrupted;

/// In a process group of its own, so that its signals and the terminal's stay apart.
pub(super) fn shell(script: &OsStr, folder: &Path) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", "--"]).arg(script).current_dir(folder).env("PWD", folder);
    command.stdin(Stdio::null()).process_group(0);
    command
}

/// Makes this process the parent of every orphan below it, even of a daemon that left its group.
pub(super) struct Orphans {
    /// Children from before the test, which a shell may have left to this process.
    inherited: Vec<Pid>,
}

impl Orphans {
    pub(super) fn adopt() -> nix::Result<Self> {
        set_child_subreaper(true)?;
        Ok(Self { inherited: children() })
    }

    /// No command may be running.
    pub(super) fn end(&self) {
        loop {
            let mut orphans = children();
            orphans.retain(|child| !self.inherited.contains(child));
            orphans.retain(|&child| kill(child, Signal::SIGKILL).is_ok());
            if orphans.is_empty() {
                return;
            }
            orphans.into_iter().for_each(|child| _ = waitpid(child, None));
        }
    }
}

impl Drop for Orphans {
    fn drop(&mut self) {
        self.end();
    }
}

fn children() -> Vec<Pid> {
    let peek = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
    if waitid(Id::All, peek) == Err(nix::Error::ECHILD) {
        return Vec::new();
    }
    let own = getpid().to_string();
    let child = |entry: fs::DirEntry| {
        let id = entry.file_name().to_str()?.parse().ok()?;
        let status = fs::read(entry.path().join("stat")).ok()?;
        let after_name = status.rsplit(|&byte| byte == b')').next()?;
        let parent = str::from_utf8(after_name).ok()?.split_whitespace().nth(1)?;
        (parent == own).then_some(Pid::from_raw(id))
    };
    fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(child).collect()
}
