//! Who codes the pieces of a large run of blocks, and when. Whoever waits for a piece does a share
//! itself, so a wait lasts no longer than the work, even if no other thread ever runs.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver};

pub(crate) type Job = Box<dyn FnOnce() + Send>;

/// A piece is worth about this much coding: less would not pay for its copy and its hand-over.
pub(super) const PIECE_TIME: Duration = Duration::from_micros(200);

/// Holds jobs until somebody runs them, in any order.
pub(crate) trait Executor: Send + Sync {
    fn submit(&self, job: Job);

    /// A job that has not begun, for the caller to run.
    fn take(&self) -> Option<Job>;

    /// The jobs that have not begun.
    fn waiting(&self) -> usize;

    /// Of so many blocks, those that the caller keeps, and those in each piece of the rest.
    fn divide(&self, blocks: usize, cost: &CostEstimate) -> (usize, usize);

    /// Runs the jobs that are waiting, but for so many.
    fn help_until(&self, jobs_left: usize) {
        let jobs = std::iter::from_fn(|| self.take());
        jobs.take(self.waiting().saturating_sub(jobs_left)).for_each(|job| job());
    }
}

/// A piece that any thread may work on. Dropping it waits, so that no thread goes on with an image
/// that has been let go.
pub(super) struct JobHandle<T> {
    executor: Arc<dyn Executor>,
    result: Receiver<T>,
    has_ended: bool,
}

impl<T: Send + 'static> JobHandle<T> {
    pub(super) fn start(
        executor: &Arc<dyn Executor>,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> Self {
        let (sender, result) = channel::bounded(1);
        executor.submit(Box::new(move || drop(sender.send(job()))));
        Self { executor: Arc::clone(executor), result, has_ended: false }
    }
}

impl<T> JobHandle<T> {
    pub(super) fn wait(mut self) -> T {
        self.finish().expect("a coding thread panicked")
    }

    /// Works on waiting pieces meanwhile, so that a helper that is slow to wake delays nothing.
    fn finish(&mut self) -> Option<T> {
        self.has_ended = true;
        let mut idle_since = None;
        while self.result.is_empty() {
            match self.executor.take() {
                Some(job) => job(),
                // The piece is nearly done, and going to sleep would take longer.
                None if idle_since.get_or_insert_with(Instant::now).elapsed() < PIECE_TIME => {
                    std::thread::yield_now()
                }
                None => break,
            }
        }
        self.result.recv().ok()
    }
}

impl<T> Drop for JobHandle<T> {
    fn drop(&mut self) {
        if !self.has_ended {
            self.finish();
        }
    }
}

/// How long one kind of work lately took for a block, which decides whether to share it out.
#[derive(Default)]
pub(crate) struct CostEstimate {
    nanoseconds_per_block: AtomicU64,
}

impl CostEstimate {
    pub(super) fn per_block(&self) -> Duration {
        Duration::from_nanos(self.nanoseconds_per_block.load(Ordering::Relaxed))
    }

    pub(super) fn time<T>(&self, blocks: usize, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        // A single block's time is mostly overhead.
        if blocks > 4 {
            let nanoseconds = start.elapsed().as_nanos() as u64 / blocks as u64;
            self.nanoseconds_per_block.store(nanoseconds, Ordering::Relaxed);
        }
        result
    }
}
