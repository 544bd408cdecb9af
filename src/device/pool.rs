//! Threads that help with large runs of blocks. The caller always does a share itself.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use crossbeam::channel::{self, Sender};

type Job = Box<dyn FnOnce() + Send>;

/// Waking a thread and copying its share costs about as much as this much coding.
const LEAST_SHARE_NANOSECONDS: u64 = 150_000;

/// The queue, and the number of threads that serve it.
static POOL: LazyLock<(Sender<Job>, usize)> = LazyLock::new(|| {
    let (jobs, queue) = channel::unbounded::<Job>();
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let spawn = |_| {
        let queue = queue.clone();
        let serve = move || queue.iter().for_each(|job| job());
        std::thread::Builder::new().name("coder".into()).spawn(serve).ok()
    };
    let helpers = (1..cores).filter_map(spawn).count();
    (jobs, helpers)
});

/// A share that another thread is working on.
pub(super) struct Helped<T>(channel::Receiver<T>);

impl<T: Send + 'static> Helped<T> {
    pub(super) fn start(job: impl FnOnce() -> T + Send + 'static) -> Self {
        let (result, receiver) = channel::bounded(1);
        // Nobody is left to tell if the caller has failed meanwhile.
        POOL.0.send(Box::new(move || drop(result.send(job())))).expect("the pool has a thread");
        Self(receiver)
    }

    pub(super) fn wait(self) -> T {
        self.0.recv().expect("a coding thread panicked")
    }
}

/// How long one kind of work lately took for a block, which decides whether to share it out.
#[derive(Default)]
pub(super) struct Pace {
    nanoseconds_per_block: AtomicU64,
}

impl Pace {
    /// The blocks in each share; all of them if sharing does not pay.
    pub(super) fn share_of(&self, blocks: usize) -> usize {
        let nanoseconds = self.nanoseconds_per_block.load(Ordering::Relaxed) * blocks as u64;
        match (nanoseconds / LEAST_SHARE_NANOSECONDS) as usize {
            0 | 1 => blocks.max(1),
            worth => blocks.div_ceil(worth.min(POOL.1 + 1)),
        }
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
