//! The requests that a `delay` fault is holding up. None of them takes a thread or a lock meanwhile.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::background::{Background, SharedJob};
use crate::faults::Delay;

#[derive(Clone)]
pub(super) struct Delays {
    background: Background,
    held: Arc<Mutex<Held>>,
}

#[derive(Default)]
struct Held {
    /// In the order of their coming, each with its fault.
    requests: BTreeMap<u64, (u64, SharedJob)>,
    count: u64,
}

impl Delays {
    pub(super) fn new(background: Background) -> Self {
        Self { background, held: Arc::default() }
    }

    pub(super) fn hold(&self, delay: Delay, serve: impl FnOnce() + Send + 'static) {
        let mut held = self.held.lock();
        held.count += 1;
        let (number, delays) = (held.count, self.clone());
        held.requests.insert(number, (delay.fault_id, SharedJob::new(serve)));
        self.background.after(delay.time, move || {
            let request = delays.held.lock().requests.remove(&number);
            request.into_iter().for_each(|(_, job)| delays.serve(job));
        });
    }

    pub(super) fn is_empty(&self) -> bool {
        self.held.lock().requests.is_empty()
    }

    /// Serves at once the requests that one fault is holding, or all.
    pub(super) fn release(&self, fault_id: Option<u64>) {
        let is_meant = |_: &u64, it: &mut (u64, SharedJob)| fault_id.is_none_or(|id| id == it.0);
        self.held
            .lock()
            .requests
            .extract_if(.., is_meant)
            .for_each(|(_, (_, job))| self.serve(job));
    }

    fn serve(&self, job: SharedJob) {
        // The request may hold a page that the other jobs wait for.
        let same = job.clone();
        self.background.run_or(move || job.run(), move || same.run());
    }
}
