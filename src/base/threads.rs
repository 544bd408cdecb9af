//! A few long jobs at once.

use std::thread::{self, ScopedJoinHandle};

/// Does `work` on each item, on a thread of its own if one is to be had. `step` is called after each.
pub(crate) fn side_by_side<'a, T: Sync, R: Send>(
    items: &'a [T],
    work: impl Fn(&'a T) -> R + Sync,
    step: &dyn Fn(),
) -> Vec<R> {
    let work = &work;
    thread::scope(|scope| {
        let start =
            |item| thread::Builder::new().spawn_scoped(scope, move || work(item)).or(Err(item));
        let finish = |started: Result<ScopedJoinHandle<'_, R>, &'a T>| {
            let result = match started {
                Ok(thread) => thread.join().unwrap_or_else(|it| std::panic::resume_unwind(it)),
                Err(item) => work(item),
            };
            step();
            result
        };
        let started: Vec<_> = items.iter().map(start).collect();
        started.into_iter().map(finish).collect()
    })
}
