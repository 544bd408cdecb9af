//! Commands, messages and reports.

mod capacity;
mod codeword;
mod conventions;
mod defect_source;
mod generate;
mod report;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(name = "psmcfs", version, about)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Work with defect maps
    #[command(subcommand)]
    Defects(DefectsCommand),
    /// Work with single codewords, bounds and capacity
    #[command(subcommand)]
    Code(CodeCommand),
}

#[derive(Subcommand)]
enum DefectsCommand {
    Generate(generate::Arguments),
}

#[derive(Subcommand)]
enum CodeCommand {
    #[command(flatten)]
    Codeword(codeword::Command),
    Capacity(capacity::Arguments),
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Defects(DefectsCommand::Generate(arguments)) => generate::run(arguments),
        Command::Code(CodeCommand::Codeword(command)) => codeword::run(command),
        Command::Code(CodeCommand::Capacity(arguments)) => capacity::run(arguments),
    };
    outcome.map_or_else(|error| conventions::fail(&error, 1), |()| ExitCode::SUCCESS)
}
