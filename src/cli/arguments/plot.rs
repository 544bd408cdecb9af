//! Where a plot may go.

use std::path::Path;

use crate::cli::terminal::exit::wrong_call;
use crate::cli::terminal::output::is_standard_stream;
use crate::experiments::output::check_plot_path;

/// For a command that prints rows. Lets long work fail before it starts.
pub(crate) fn check_plot_beside_rows(path: &Path) -> anyhow::Result<()> {
    if is_standard_stream(path) {
        return Err(wrong_call("standard output is for the rows: give --plot a file"));
    }
    check_plot_path(path)
}
