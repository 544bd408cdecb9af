//! Threads that help with large runs of blocks. Whoever waits for them does a share itself.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Sender};

type Job = Box<dyn FnOnce() + Send>;

/// A piece is worth about this much coding: less would not pay for its copy and its hand-over.
const PIECE_TIME: Duration = Duration::from_micros(200);

struct Pool {
    jobs: Sender<Job>,
    queue: Receiver<Job>,
    helpers: usize,
}

static POOL: LazyLock<Pool> = LazyLock::new(|| {
    let (jobs, queue) = channel::unbounded::<Job>();
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let spawn = |_| {
        let queue = queue.clone();
        let serve = move || queue.iter().for_each(|job| job());
        std::thread::Builder::new().name("coder".into()).spawn(serve).ok()
    };
    Pool { helpers: (1..cores).filter_map(spawn).count(), jobs, queue }
});

/// Starts the threads now, which would else inherit the cores and the class of their first user.
pub(crate) fn start_coders() {
    LazyLock::force(&POOL);
}

/// Works on the pieces that are waiting, but for so many of the last.
pub(super) fn help_until(pieces_left: usize) {
    POOL.queue.try_iter().take(POOL.queue.len().saturating_sub(pieces_left)).for_each(|job| job());
}

/// A piece that any thread may work on.
pub(super) struct JobHandle<T>(Receiver<T>);

impl<T: Send + 'static> JobHandle<T> {
    pub(super) fn start(job: impl FnOnce() -> T + Send + 'static) -> Self {
        let (result, receiver) = channel::bounded(1);
        // Nobody is left to tell if the caller has failed meanwhile.
        POOL.jobs.send(Box::new(move || drop(result.send(job())))).expect("the pool has a queue");
        Self(receiver)
    }

    /// Like [`Self::start`], for a piece that goes on after its caller has returned. Tests fail the
    /// host at a given write, and so need it done in turn.
    pub(super) fn start_behind(job: impl FnOnce() -> T + Send + 'static) -> Self {
        if !cfg!(test) {
            return Self::start(job);
        }
        let (result, receiver) = channel::bounded(1);
        drop(result.send(job()));
        Self(receiver)
    }

    /// Works on waiting pieces meanwhile, so that a helper that is slow to wake delays nothing.
    pub(super) fn wait(self) -> T {
        let mut idle_since = None;
        while self.0.is_empty() {
            match POOL.queue.try_recv() {
                Ok(job) => job(),
                // The piece is nearly done, and going to sleep would take longer.
                Err(_) if idle_since.get_or_insert_with(Instant::now).elapsed() < PIECE_TIME => {
                    std::thread::yield_now()
                }
                Err(_) => break,
            }
        }
        self.0.recv().expect("a coding thread panicked")
    }
}

/// How long one kind of work lately took for a block, which decides whether to share it out.
#[derive(Default)]
pub(super) struct CostEstimate {
    nanoseconds_per_block: AtomicU64,
}

impl CostEstimate {
    /// The blocks that the caller keeps, and those in each piece of the rest.
    pub(super) fn divide(&self, blocks: usize) -> (usize, usize) {
        let pace = self.nanoseconds_per_block.load(Ordering::Relaxed).max(1);
        let piece = (PIECE_TIME.as_nanos() as u64).div_ceil(pace) as usize;
        let is_shared = blocks >= 3 * piece && POOL.helpers > 0;
        (if is_shared { blocks.div_ceil(POOL.helpers + 1) } else { blocks }, piece)
    }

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
