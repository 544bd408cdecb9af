//! A file or folder for each command. Those that need an image are in `storage`.

mod capacity;
mod codeword;
mod generate;
mod lines;
mod manual;
mod plan;
mod simulate;
#[cfg(mount)]
mod storage;
pub(super) mod unavailable;

use std::process::ExitCode;

use clap::Subcommand;

use super::terminal::exit::exit_code;

#[derive(clap::Args)]
pub(super) struct CommandChoice {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[cfg(mount)]
    #[command(flatten)]
    Storage(storage::Command),
    /// Export, add or generate defects
    #[command(subcommand)]
    #[command(after_help = "Example:\n  psmcfs defects generate --cells 64K --defect-rate 1%")]
    Defects(DefectsCommand),
    Plan(plan::Arguments),
    Simulate(simulate::Arguments),
    Lines(lines::Arguments),
    /// Work with single codewords, bounds and capacity
    #[command(subcommand)]
    #[command(after_help = "Example:\n  psmcfs code capacity --levels 4 --defect-rate 1%")]
    Code(CodeCommand),
    Completions(manual::CompletionsArguments),
    Man(manual::ManArguments),
}

#[derive(Subcommand)]
enum DefectsCommand {
    #[cfg(mount)]
    #[command(flatten)]
    Storage(storage::DefectsCommand),
    Generate(generate::Arguments),
}

#[derive(Subcommand)]
enum CodeCommand {
    #[command(flatten)]
    Codeword(codeword::Command),
    Capacity(capacity::Arguments),
}

impl CommandChoice {
    /// `program` describes the whole command line.
    pub(super) fn run(self, program: fn() -> clap::Command) -> ExitCode {
        exit_code(match self.command {
            #[cfg(mount)]
            Command::Storage(command) => return command.run(),
            #[cfg(mount)]
            Command::Defects(DefectsCommand::Storage(command)) => command.run(),
            Command::Defects(DefectsCommand::Generate(arguments)) => generate::run(arguments),
            Command::Plan(arguments) => plan::run(&arguments),
            Command::Simulate(arguments) => simulate::run(&arguments),
            Command::Lines(arguments) => lines::run(&arguments),
            Command::Code(CodeCommand::Codeword(command)) => codeword::run(command),
            Command::Code(CodeCommand::Capacity(arguments)) => capacity::run(arguments),
            Command::Completions(arguments) => manual::run_completions(&arguments, program()),
            Command::Man(_) => manual::run_man(program()),
        })
    }
}
