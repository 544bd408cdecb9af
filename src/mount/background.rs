//! Threads for what no worker may do: wait for the kernel, or for a time.
//!
//! One job can wait for a page that the request of another holds, so each gets a thread of its own.
//! The timer's thread starts them, since a worker's would inherit its core and scheduling class.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender, TrySendError, select};
use parking_lot::Mutex;

/// These are started with the mount, and serve it when the system gives it no more.
const RESIDENT_THREADS: usize = 2;
/// The others end after this long without a job.
const IDLE_TIME: Duration = Duration::from_secs(2);

pub(super) type Job = Box<dyn FnOnce() + Send>;

/// A job that several may run, and that only the first of them does.
#[derive(Clone)]
pub(super) struct SharedJob(Arc<Mutex<Option<Job>>>);

impl SharedJob {
    pub(super) fn new(job: impl FnOnce() + Send + 'static) -> Self {
        Self(Arc::new(Mutex::new(Some(Box::new(job)))))
    }

    pub(super) fn run(&self) {
        let job = self.0.lock().take();
        job.into_iter().for_each(|job| job());
    }
}

#[derive(Clone)]
pub(super) struct Background {
    /// It takes a job only while a thread waits for one.
    idle: Sender<Job>,
    timer: Sender<(Instant, Job)>,
    /// The jobs for which no thread could be started.
    queue: Sender<Job>,
    sources: [Receiver<Job>; 2],
}

impl Background {
    pub(super) fn start() -> io::Result<Self> {
        let ((idle, handed), (queue, queued)) = (channel::bounded(0), channel::unbounded());
        let (timer, timed) = channel::unbounded();
        let background = Self { idle, timer, queue, sources: [handed, queued] };
        std::thread::Builder::new().name("timer".into()).spawn(move || keep_time(&timed))?;
        (0..RESIDENT_THREADS).try_for_each(|_| background.start_thread(None))?;
        Ok(background)
    }

    /// Without a first job, it is resident.
    fn start_thread(&self, first: Option<SharedJob>) -> io::Result<()> {
        let [handed, queued] = self.sources.clone();
        let work = move || {
            first.iter().for_each(SharedJob::run);
            loop {
                let job = select! {
                    recv(handed) -> job => job,
                    recv(queued) -> job => job,
                    default(IDLE_TIME) => if first.is_some() { return } else { continue },
                };
                let Ok(job) = job else { return };
                job();
            }
        };
        std::thread::Builder::new().name("background".into()).spawn(work).map(drop)
    }

    /// For a job that no other waits for.
    pub(super) fn run(&self, job: impl FnOnce() + Send + 'static) {
        self.run_or(job, || {});
    }

    /// If no thread can be had, the job waits for its turn, and the timer runs `unblock`. That must
    /// do whatever other jobs wait for.
    pub(super) fn run_or(
        &self,
        job: impl FnOnce() + Send + 'static,
        unblock: impl FnOnce() + Send + 'static,
    ) {
        let Err(TrySendError::Full(job)) = self.idle.try_send(Box::new(job)) else { return };
        let background = self.clone();
        self.after(Duration::ZERO, move || {
            let Err(TrySendError::Full(job)) = background.idle.try_send(job) else { return };
            let job = SharedJob::new(job);
            if let Err(error) = background.start_thread(Some(job.clone())) {
                log::error!("cannot start a thread, so the cache may be late: {error}");
                unblock();
                let _ = background.queue.send(Box::new(move || job.run()));
            }
        });
    }

    /// Has the timer's own thread run a job, which must not wait for the kernel's cache.
    pub(super) fn after(&self, time: Duration, job: impl FnOnce() + Send + 'static) {
        // The timer lives as long as this sender.
        let _ = self.timer.send((Instant::now() + time, Box::new(job)));
    }
}

fn keep_time(timed: &Receiver<(Instant, Job)>) {
    let mut jobs = BTreeMap::<(Instant, u64), Job>::new();
    for number in 0.. {
        while let Some(due) = jobs.first_entry().filter(|it| it.key().0 <= Instant::now()) {
            due.remove()();
        }
        let next = match jobs.first_key_value() {
            Some(((time, _), _)) => timed.recv_deadline(*time),
            None => timed.recv().map_err(RecvTimeoutError::from),
        };
        match next {
            Ok((time, job)) => drop(jobs.insert((time, number), job)),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}
