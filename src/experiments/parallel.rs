//! Long work on other threads, which whoever started it can watch and stop.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

pub(crate) const MOST_THREADS: u32 = 1024;
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// It is told the steps done. Its failure ends the work.
pub(crate) type Progress<'a> = &'a mut dyn FnMut(u64) -> Result<()>;

pub(crate) fn all_threads() -> usize {
    thread::available_parallelism().map_or(1, Into::into)
}

/// Does `work` on a thread of its own, and calls `poll` meanwhile. If that fails, the work is left
/// to end unheeded: sizing a code cannot be stopped, and changes nothing.
pub(crate) fn interruptibly<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
    poll: &mut dyn FnMut() -> Result<()>,
) -> Result<T> {
    let (sender, receiver) = mpsc::channel();
    thread::Builder::new().spawn(move || sender.send(work())).context("cannot start a thread")?;
    loop {
        match receiver.recv_timeout(POLL_INTERVAL) {
            Ok(result) => return Ok(result),
            Err(RecvTimeoutError::Timeout) => poll()?,
            Err(RecvTimeoutError::Disconnected) => bail!("the working thread has panicked"),
        }
    }
}

/// Runs `trial` for each number below `trials`, and gives what each thread has counted. This thread
/// is one of them, and the one that tells `progress`.
pub(super) fn count_trials<T: Default + Send>(
    trials: u64,
    threads: usize,
    progress: Progress<'_>,
    trial: &(dyn Fn(u64, &mut T) -> Result<()> + Sync),
) -> Result<Vec<T>> {
    let next = AtomicU64::new(0);
    let work = |progress: Progress<'_>| {
        let (mut counts, mut told) = (T::default(), Instant::now());
        let take = || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&it| it < trials);
        let outcome = std::iter::from_fn(take).try_for_each(|number| {
            if told.elapsed() > POLL_INTERVAL {
                progress(number)?;
                told = Instant::now();
            }
            trial(number, &mut counts)
        });
        // After a failure this stops the other threads.
        next.store(trials, Ordering::Relaxed);
        outcome.map(|()| counts)
    };
    thread::scope(|scope| {
        let helper = || work(&mut |_| Ok(()));
        // Where no more threads are to be had, those that there are do all the work.
        let helpers: Vec<_> = (1..threads)
            .map_while(|_| thread::Builder::new().spawn_scoped(scope, helper).ok())
            .collect();
        let own = work(progress);
        let joined = helpers
            .into_iter()
            .map(|helper| helper.join().unwrap_or_else(|it| std::panic::resume_unwind(it)));
        [own].into_iter().chain(joined).collect()
    })
}
