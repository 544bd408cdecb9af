//! The signals that end a mount.

use std::io;
use std::sync::Arc;

use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;

use crate::faults::Process;

/// Calls `end` with each signal that comes. One that this process was told to ignore stays ignored.
pub(super) fn watch(end: impl Fn(i32) + Send + 'static) -> io::Result<()> {
    let mask = Process::mask(&Process::this_thread().file("status"), "SigIgn");
    let is_ignored = |signal: i32| mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1);
    // A script's `&` ignores these two, to shield the job from the keyboard and not from `kill`.
    let is_background_job = is_ignored(SIGINT) && is_ignored(SIGQUIT);
    let is_watched = |&signal: &i32| !is_ignored(signal) || signal == SIGINT && is_background_job;
    let mut signals = SignalsInfo::<WithRawSiginfo>::new(
        [SIGINT, SIGTERM, SIGHUP].into_iter().filter(is_watched),
    )?;
    let is_meant = move |signal: &libc::siginfo_t| {
        !(signal.si_signo == SIGINT && is_background_job && signal.si_code == libc::SI_KERNEL)
    };
    let run = move || signals.forever().filter(is_meant).for_each(|signal| end(signal.si_signo));
    std::thread::Builder::new().name("signals".into()).spawn(run).map(drop)
}

/// Makes a write to the image past `ulimit -f` an error, rather than the end of the process.
pub(super) fn survive_file_size_limit() -> io::Result<()> {
    signal_hook::flag::register(SIGXFSZ, Arc::default()).map(drop)
}
