//! The commands that need an image, and so the feature `mount`.

mod add;
mod check;
mod crash_test;
mod drift;
mod dump;
mod fault;
mod format;
mod info;
mod lifetime;
mod locate;
mod mount;
mod report;
mod scrub;

use std::process::ExitCode;

use clap::Subcommand;

use crate::cli::terminal::exit::exit_code;

#[derive(Subcommand)]
#[expect(private_interfaces, reason = "the parent only passes these on")]
pub(super) enum Command {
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
    CrashTest(crash_test::Arguments),
    Drift(drift::Arguments),
    Cells(dump::CellsArguments),
    Report(report::command::Arguments),
    Lifetime(lifetime::Arguments),
}

#[derive(Subcommand)]
#[expect(private_interfaces, reason = "the parent only passes these on")]
pub(super) enum DefectsCommand {
    Export(dump::ExportArguments),
    Add(add::Arguments),
}

impl Command {
    pub(super) fn run(self) -> ExitCode {
        exit_code(match self {
            Self::Check(arguments) => return check::run(&arguments),
            Self::CrashTest(arguments) => return crash_test::run(&arguments),
            Self::Mount(arguments) => return mount::run(&arguments),
            Self::Format(arguments) => format::run(&arguments),
            Self::Unmount(arguments) => mount::run_unmount(&arguments),
            Self::Info(arguments) => info::run(&arguments),
            Self::Scrub(arguments) => scrub::run(&arguments),
            Self::Locate(arguments) => locate::run(arguments),
            Self::Fault(command) => fault::run(command),
            Self::PowerCut(arguments) => fault::run_power_cut(&arguments),
            Self::Drift(arguments) => drift::run(&arguments),
            Self::Cells(arguments) => dump::run_cells(&arguments),
            Self::Report(arguments) => report::command::run(&arguments),
            Self::Lifetime(arguments) => lifetime::run(&arguments),
        })
    }
}

impl DefectsCommand {
    pub(super) fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Export(arguments) => dump::run_export(&arguments),
            Self::Add(arguments) => add::run(&arguments),
        }
    }
}
