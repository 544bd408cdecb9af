//! Runs the program as a user does. `arguments` are parted by spaces.

use std::path::Path;
use std::process::{Command, Output};

fn call(folder: &Path, arguments: &str) -> (Output, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_psmcfs"));
    let output = command.current_dir(folder).args(arguments.split_whitespace()).output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    (output, message)
}

/// Gives standard output.
pub fn succeed(folder: &Path, arguments: &str) -> String {
    let (output, message) = call(folder, arguments);
    assert!(output.status.success(), "{arguments}: {message}");
    String::from_utf8(output.stdout).unwrap()
}

pub fn json(folder: &Path, arguments: &str) -> serde_json::Value {
    serde_json::from_str(&succeed(folder, &format!("{arguments} --json"))).unwrap()
}

pub fn assert_fails(folder: &Path, arguments: &str, exit_code: i32, cause: &str) {
    let (output, message) = call(folder, arguments);
    assert_eq!(output.status.code(), Some(exit_code), "{arguments}: {message}");
    assert!(message.contains(cause) && output.stdout.is_empty(), "{arguments}: {message}");
}
