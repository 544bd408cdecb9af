//! Commands, messages and reports. This is the program, and no part of the library's face.

mod add;
mod capacity;
mod chart;
mod check;
mod codeword;
mod defect_source;
mod drift;
mod dump;
mod exit;
mod fault;
mod figures;
mod file_offset;
mod format;
mod generate;
mod info;
mod launcher;
mod lifetime;
mod locate;
mod logging;
mod manual;
mod mount;
mod output;
mod plan;
mod progress;
mod report;
mod scrub;
mod simulate;
mod target;
mod values;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

// The Python module gives the same results as the commands, and writes files as they do.
#[cfg(feature = "python")]
pub(crate) use self::{
    capacity::capacity_json,
    chart::{check_plot_path, write_plot},
    codeword::bounds_json,
    output::{partial_file_in, refuse_image},
    plan::Plan,
    simulate::plot::svg as simulation_plot,
};

/// A filesystem and block device on an emulated multi-level-cell memory with defective cells
///
/// Writes go through a code that masks the defects. Reads decode without knowing them.
#[derive(Parser)]
#[command(name = "psmcfs", version, max_term_width = 100)]
#[command(after_help = "Example:
  psmcfs format chip.img --size 256M --defect-rate 1%
  mkdir chip && psmcfs mount chip.img chip
  cp -a /usr/share/doc chip/
  psmcfs info chip
  psmcfs unmount chip

Set RUST_LOG=debug for more messages.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Format(format::Arguments),
    Mount(mount::Arguments),
    Unmount(mount::UnmountArguments),
    Info(info::Arguments),
    Check(check::Arguments),
    Scrub(scrub::Arguments),
    Locate(locate::Arguments),
    /// Make reads, writes or syncs on a running mount fail
    #[command(subcommand)]
    #[command(after_help = "Example:\n  psmcfs fault add /mnt/chip/db write-error --count 1")]
    Fault(fault::Command),
    PowerCut(fault::PowerCutArguments),
    Drift(drift::Arguments),
    Cells(dump::CellsArguments),
    /// Export, add or generate defects
    #[command(subcommand)]
    #[command(after_help = "Example:\n  psmcfs defects export chip.img --first 0 --count 1000")]
    Defects(DefectsCommand),
    Plan(plan::Arguments),
    Simulate(simulate::Arguments),
    Report(report::command::Arguments),
    Lifetime(lifetime::Arguments),
    /// Work with single codewords, bounds and capacity
    #[command(subcommand)]
    #[command(after_help = "Example:\n  psmcfs code capacity --levels 4 --defect-rate 1%")]
    Code(CodeCommand),
    Completions(manual::CompletionsArguments),
    Man(manual::ManArguments),
}

#[derive(Subcommand)]
enum DefectsCommand {
    Export(dump::ExportArguments),
    Add(add::Arguments),
    Generate(generate::Arguments),
}

#[derive(Subcommand)]
enum CodeCommand {
    #[command(flatten)]
    Codeword(codeword::Command),
    Capacity(capacity::Arguments),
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
    launcher::LAUNCHER.get_or_init(|| launcher);
    run(words)
}

fn run(words: Vec<OsString>) -> ExitCode {
    let matches = ignoring_case(Arguments::command()).get_matches_from(with_command(words));
    let command = Arguments::from_arg_matches(&matches).unwrap_or_else(|it| it.exit()).command;
    logging::start();
    let outcome = match command {
        Command::Check(arguments) => return check::run(&arguments),
        Command::Mount(arguments) => return mount::run(&arguments),
        Command::Format(arguments) => format::run(&arguments),
        Command::Unmount(arguments) => mount::run_unmount(&arguments),
        Command::Info(arguments) => info::run(&arguments),
        Command::Scrub(arguments) => scrub::run(&arguments),
        Command::Locate(arguments) => locate::run(arguments),
        Command::Fault(command) => fault::run(command),
        Command::PowerCut(arguments) => fault::run_power_cut(&arguments),
        Command::Drift(arguments) => drift::run(&arguments),
        Command::Cells(arguments) => dump::run_cells(&arguments),
        Command::Defects(DefectsCommand::Export(arguments)) => dump::run_export(&arguments),
        Command::Defects(DefectsCommand::Add(arguments)) => add::run(&arguments),
        Command::Defects(DefectsCommand::Generate(arguments)) => generate::run(arguments),
        Command::Plan(arguments) => plan::run(&arguments),
        Command::Simulate(arguments) => simulate::run(&arguments),
        Command::Report(arguments) => report::command::run(&arguments),
        Command::Lifetime(arguments) => lifetime::run(&arguments),
        Command::Code(CodeCommand::Codeword(command)) => codeword::run(command),
        Command::Code(CodeCommand::Capacity(arguments)) => capacity::run(arguments),
        Command::Completions(arguments) => {
            manual::run_completions(&arguments, Arguments::command())
        }
        Command::Man(_) => manual::run_man(Arguments::command()),
    };
    exit::exit_code(outcome)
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
