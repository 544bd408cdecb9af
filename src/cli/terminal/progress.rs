//! Progress on standard error, shown only if that is a terminal.

use indicatif::{ProgressBar, ProgressStyle};

#[cfg(mount)]
use crate::volume::Progress;

pub(crate) fn progress_bar(work: &'static str, steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} [{wide_bar}] {percent:>3}%, {eta} left")
        .expect("the template is valid")
        .progress_chars("=> ");
    ProgressBar::new(steps)
        .with_style(style)
        .with_message(work)
        .with_finish(indicatif::ProgressFinish::AndClear)
}

/// Runs `work` with a bar that appears when it first tells of progress.
#[cfg(mount)]
pub(crate) fn with_progress<T>(label: &'static str, work: impl FnOnce(Progress<'_>) -> T) -> T {
    let mut bar = None;
    work(&mut |done, total| {
        bar.get_or_insert_with(|| progress_bar(label, total)).update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
        Ok(())
    })
}

/// Shows that work of unknown length goes on, for as long as the result lives.
pub(crate) fn spinner(work: &'static str) -> ProgressBar {
    let spinner = ProgressBar::new_spinner()
        .with_message(work)
        .with_finish(indicatif::ProgressFinish::AndClear);
    spinner.enable_steady_tick(std::time::Duration::from_millis(120));
    spinner
}
