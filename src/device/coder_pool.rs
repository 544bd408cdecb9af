//! The executor of every device outside tests: one queue, and a thread for each further core.

use std::io;
use std::sync::{Arc, LazyLock};

use crossbeam::channel::{self, Receiver, Sender};

use super::executor::{CostEstimate, Executor, Job, PIECE_TIME};

pub(super) struct CoderPool {
    jobs: Sender<Job>,
    queue: Receiver<Job>,
    helpers: usize,
}

static POOL: LazyLock<Arc<CoderPool>> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let spawn = |serve| std::thread::Builder::new().name("coder".into()).spawn(serve).map(drop);
    Arc::new(CoderPool::start(cores - 1, spawn))
});

/// Starts the threads now, which would else inherit the cores and the class of their first user.
pub(crate) fn start_coders() {
    LazyLock::force(&POOL);
}

/// The pool that the devices of this process share.
pub(super) fn shared() -> Arc<dyn Executor> {
    POOL.clone()
}

impl CoderPool {
    /// It works with as many of the helpers as `spawn` can start, even with none.
    pub(super) fn start(helpers: usize, spawn: impl Fn(Job) -> io::Result<()>) -> Self {
        let (jobs, queue) = channel::unbounded::<Job>();
        let has_started = |_: &usize| {
            let queue = queue.clone();
            spawn(Box::new(move || queue.iter().for_each(|job| job())))
                .inspect_err(|it| log::warn!("cannot start a thread, so coding is slower: {it}"))
                .is_ok()
        };
        Self { helpers: (0..helpers).take_while(has_started).count(), jobs, queue }
    }
}

impl Executor for CoderPool {
    fn submit(&self, job: Job) {
        self.jobs.send(job).expect("the pool holds both ends of its queue");
    }

    fn take(&self) -> Option<Job> {
        self.queue.try_recv().ok()
    }

    fn waiting(&self) -> usize {
        self.queue.len()
    }

    fn divide(&self, blocks: usize, cost: &CostEstimate) -> (usize, usize) {
        let piece = PIECE_TIME.as_nanos().div_ceil(cost.per_block().as_nanos().max(1)) as usize;
        (if blocks >= 3 * piece { blocks.div_ceil(self.helpers + 1) } else { blocks }, piece)
    }
}
