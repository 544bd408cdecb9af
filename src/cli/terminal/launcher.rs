//! How the program starts itself again. In the Python package, its process is an interpreter's.

use std::ffi::OsString;
use std::io;
use std::process::Command;
use std::sync::OnceLock;

/// The words that come before the program's own, if it is not the process's executable.
pub(crate) static LAUNCHER: OnceLock<Vec<OsString>> = OnceLock::new();

pub(crate) fn this_program() -> io::Result<Command> {
    let Some([interpreter, words @ ..]) = LAUNCHER.get().map(Vec::as_slice) else {
        return Ok(Command::new(std::env::current_exe()?));
    };
    let mut command = Command::new(interpreter);
    command.args(words);
    Ok(command)
}
