//! The executor of tests. It has no threads: a seed decides how work is divided, and when and in
//! which order the pieces run, so that a failure can be replayed.

use std::sync::Arc;

use parking_lot::Mutex;

use super::executor::{CostEstimate, Executor, Job};
use crate::base::seeded::Generator;

pub(crate) struct SeededExecutor {
    random: Mutex<Generator>,
    jobs: Mutex<Vec<Job>>,
}

impl SeededExecutor {
    pub(crate) fn new(seed: u64) -> Arc<Self> {
        Arc::new(Self { random: Mutex::new(Generator::new(seed)), jobs: Mutex::default() })
    }

    fn below(&self, end: usize) -> usize {
        self.random.lock().below(end as u64) as usize
    }

    /// Lets other threads get on, as it were: mostly by nothing, else by some of the jobs or all.
    pub(crate) fn pass_time(&self) {
        if self.below(3) == 0 {
            self.help_until(self.below(self.waiting().max(1)));
        }
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.waiting() > 0
    }

    pub(crate) fn finish_jobs(&self) {
        self.help_until(0);
    }
}

impl Executor for SeededExecutor {
    fn submit(&self, job: Job) {
        self.jobs.lock().push(job);
        self.pass_time();
    }

    fn take(&self) -> Option<Job> {
        let mut jobs = self.jobs.lock();
        let count = jobs.len();
        (count > 0).then(|| jobs.swap_remove(self.below(count)))
    }

    fn waiting(&self) -> usize {
        self.jobs.lock().len()
    }

    fn divide(&self, blocks: usize, _: &CostEstimate) -> (usize, usize) {
        if blocks < 3 || self.below(2) == 0 {
            return (blocks, 1);
        }
        (1 + self.below(blocks), 1 + self.below(blocks))
    }
}
