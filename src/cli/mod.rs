//! Commands, messages and reports. This is the program, and no part of the library's face.

mod arguments;
mod commands;
mod terminal;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

use self::commands::CommandChoice;

#[cfg(mount)]
const EXAMPLE: &str = "  psmcfs format chip.img --size 256M --defect-rate 1%
  mkdir chip && psmcfs mount chip.img chip
  cp -a /usr/share/doc chip/
  psmcfs info chip
  psmcfs unmount chip";
#[cfg(not(mount))]
const EXAMPLE: &str = "  psmcfs plan --levels 4 --defect-rate 1%";

/// A filesystem and block device on an emulated multi-level-cell memory with defective cells
///
/// Writes go through a code that masks the defects. Reads decode without knowing them.
#[derive(Parser)]
#[command(name = "psmcfs", version, max_term_width = 100)]
#[command(after_help = format!("Example:\n{EXAMPLE}\n\nSet RUST_LOG=debug for more messages."))]
struct Arguments {
    #[command(flatten)]
    choice: CommandChoice,
}

/// `mount -t fuse.psmcfs` runs `psmcfs IMAGE DIR -o OPTIONS`, with no command.
fn with_command(mut words: Vec<OsString>) -> Vec<OsString> {
    if let [_, image, _, flag, _] = &words[..]
        && flag == "-o"
        && Arguments::command().find_subcommand(image).is_none()
    {
        words.insert(1, "mount".into());
    }
    words
}

/// Lets every flag that takes one of some names take it in any letter case.
fn ignoring_case(command: clap::Command) -> clap::Command {
    let relax = |flag: clap::Arg| {
        let takes_names =
            flag.get_action().takes_values() && !flag.get_possible_values().is_empty();
        flag.ignore_case(takes_names)
    };
    command.mut_args(relax).mut_subcommands(ignoring_case)
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    run(std::env::args_os().collect())
}

/// Runs a command line in an interpreter's process. `launcher` starts another such process.
#[cfg(feature = "python")]
pub(crate) fn main_within(words: Vec<OsString>, launcher: Vec<OsString>) -> ExitCode {
    terminal::launcher::LAUNCHER.get_or_init(|| launcher);
    run(words)
}

fn run(words: Vec<OsString>) -> ExitCode {
    let words = with_command(words);
    if !cfg!(mount)
        && let Err(refusal) = commands::unavailable::check(&words[1.min(words.len())..])
    {
        return terminal::exit::fail(&refusal, 1);
    }
    let matches = ignoring_case(Arguments::command()).get_matches_from(words);
    let choice = Arguments::from_arg_matches(&matches).unwrap_or_else(|it| it.exit()).choice;
    #[cfg(mount)]
    terminal::logging::start();
    choice.run(Arguments::command)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_an_example() {
        fn check(command: &clap::Command) {
            let example = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            assert!(example.contains("psmcfs "), "{}", command.get_name());
            command.get_subcommands().for_each(check);
        }
        Arguments::command().debug_assert();
        check(&Arguments::command());
    }
}
