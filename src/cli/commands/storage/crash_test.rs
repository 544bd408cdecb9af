//! `psmcfs crash-test`.

use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::Result;
use nix::sys::resource::{Resource, getrlimit};
use nix::unistd::{AccessFlags, access};
use parking_lot::Mutex;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};

use crate::cli::arguments::values::{count_in, parse_size};
use crate::cli::terminal::exit::{fail, wrong_call};
use crate::cli::terminal::figures::{count, counted};
use crate::cli::terminal::output::{ClosedPipe, note, output_as, say};
use crate::cli::terminal::progress::spinner;
use crate::crash::{CrashTest, Finding, Model, Progress, Report, Step, Workload};

/// Find a program's crash bugs, and say which sync is missing
///
/// Records one run of the workload, builds the states that a crash could leave, and runs the check on
/// each. Every COMMAND is run by `sh -c` in the folder under test, which is a temporary one.
///
/// Exits with 0 if every state passed, 1 if one failed, and 8 if it could not test.
#[derive(clap::Args)]
#[command(after_help = "Example:
  psmcfs crash-test --setup 'echo old > f' --workload 'echo new > t && mv t f' \\
    --check 'grep -qx -e old -e new f'")]
pub(super) struct Arguments {
    /// The program under test. It runs once, to its end
    #[arg(long, value_name = "COMMAND")]
    workload: OsString,
    /// Exits with 0 if a state is sound. It gets a copy of its own, and $PSMCFS_PRINTED names a file
    /// with what the workload had printed before the crash
    #[arg(long, value_name = "COMMAND")]
    check: OsString,
    /// Runs first. All that it writes is durable
    #[arg(long, value_name = "COMMAND")]
    setup: Option<OsString>,
    /// What a crash may do to changes that are not synced
    #[arg(long, value_enum, default_value_t = Model::Weak)]
    model: Model,
    /// The folder holds `disk`, and any sectors written since its last sync may be lost
    #[arg(long)]
    block_device: bool,
    /// The size of `disk` [default: 64M], or else the most that the folder may hold [default: 1G]
    #[arg(long, value_parser = parse_room)]
    size: Option<u64>,
    /// Check no more than this many distinct states
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = count_in(1..=u32::MAX))]
    max_states: u32,
    /// Fixes the random part of the search
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// How many checks run side by side [default: one for each core]
    #[arg(long, value_name = "N", value_parser = count_in(1..=u32::MAX))]
    jobs: Option<u32>,
    /// End a check after this time, and count its state as failed [default: 30 for the first check,
    /// then 20 times what that took, and at least 10]
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    check_timeout: Option<Duration>,
    /// Save each finding's state in this folder, as plain files
    #[arg(long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

const COULD_NOT_TEST: u8 = 8;
const DISK_BYTES: u64 = 64 << 20;
const FOLDER_BYTES: u64 = 1 << 30;
/// Where there is no terminal for a spinner, progress is a line after each such time.
const BETWEEN_LINES: Duration = Duration::from_secs(10);
/// So many of a finding's lost calls, and of its check's last lines, are shown.
const SHOWN: usize = 5;

fn parse_room(text: &str) -> Result<u64, String> {
    Some(parse_size(text)?)
        .filter(|&size| size >= 512)
        .ok_or_else(|| "give 512 bytes or more".into())
}

fn parse_seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.strip_suffix('s').unwrap_or(text).parse().ok().filter(|&it: &f64| it > 0.0);
    let time = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.ok_or_else(|| "give a number of seconds above 0".into())
}

pub(super) fn run(arguments: &Arguments) -> ExitCode {
    let signal = Arc::new(AtomicUsize::new(0));
    let tested = test(arguments, &signal);
    if let signal @ 1.. = signal.load(Relaxed) {
        // All is tidy now, and a shell should see that the signal ended the command.
        let _ = signal_hook::low_level::emulate_default_handler(signal as i32);
    }
    let report = match tested {
        Ok(report) => report,
        Err(error) => return fail(&error, COULD_NOT_TEST),
    };
    report.unrecorded.iter().chain(&report.notes).for_each(note);
    match output_as(arguments.json, &report, |stream| write(stream, &report, arguments)) {
        // A reader that leaves early must not make a failure look like success.
        Err(error) if !error.is::<ClosedPipe>() => fail(&error, COULD_NOT_TEST),
        _ => ExitCode::from(u8::from(report.failed_states > 0)),
    }
}

fn test(arguments: &Arguments, signal: &Arc<AtomicUsize>) -> Result<Report> {
    let size =
        arguments.size.unwrap_or(if arguments.block_device { DISK_BYTES } else { FOLDER_BYTES });
    if arguments.block_device && !size.is_multiple_of(512) {
        return Err(wrong_call("the --size of a block device is a multiple of 512 bytes"));
    }
    arguments.output.as_deref().map(check_output_folder).transpose()?;
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    // A job has a few files open at a time.
    let most_jobs = (getrlimit(Resource::RLIMIT_NOFILE)?.0 / 8).max(1) as usize;
    let test = CrashTest {
        workload: Workload {
            setup: arguments.setup.as_deref(),
            command: &arguments.workload,
            is_block_device: arguments.block_device,
            size,
        },
        check: &arguments.check,
        check_time_limit: arguments.check_timeout,
        model: arguments.model,
        max_states: arguments.max_states.into(),
        seed: arguments.seed,
        jobs: arguments.jobs.map_or_else(cores, |jobs| jobs as usize).min(most_jobs),
        output: arguments.output.as_deref(),
    };
    let stop = Arc::new(AtomicBool::new(false));
    for number in [SIGINT, SIGQUIT, SIGTERM, SIGHUP] {
        // Under nohup, a hangup is to change nothing.
        if number != SIGHUP || !is_ignored(number) {
            signal_hook::flag::register_usize(number, signal.clone(), number as usize)?;
            signal_hook::flag::register(number, stop.clone())?;
        }
    }
    let (spinner, last_line) = (spinner("Setting up"), Mutex::new(Instant::now()));
    let is_terminal = io::stderr().is_terminal();
    test.run(&stop, &|progress| {
        let mut last_line = last_line.lock();
        if is_terminal {
            spinner.set_message(progress_line(progress, test.max_states));
        } else if last_line.elapsed() >= BETWEEN_LINES {
            *last_line = Instant::now();
            say(progress_line(progress, test.max_states));
        }
    })
}

fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|it| u64::from_str_radix(it.trim(), 16).ok())
        .is_some_and(|it| it >> (signal - 1) & 1 == 1)
}

/// Before the test, so that its work is not lost.
fn check_output_folder(folder: &Path) -> Result<()> {
    let folder =
        std::path::absolute(folder).map_err(|error| wrong_call(format!("--output: {error}")))?;
    let existing = folder.ancestors().find(|it| it.symlink_metadata().is_ok()).unwrap_or(&folder);
    if folder.to_str().is_none() {
        return Err(wrong_call("--output: the folder's path must be UTF-8"));
    } else if !existing.is_dir() || access(existing, AccessFlags::W_OK | AccessFlags::X_OK).is_err()
    {
        return Err(wrong_call(format!(
            "--output: {} is no folder that you can write to",
            existing.display()
        )));
    }
    Ok(())
}

fn progress_line(progress: Progress, max_states: u64) -> String {
    match progress {
        Progress::Recording { operations } => {
            format!("Recording: {}", counted(operations, "operation"))
        }
        Progress::Checking { states, failed_states } => format!(
            "Checking: {} of at most {}, {} failed",
            count(states),
            counted(max_states, "state"),
            count(failed_states)
        ),
    }
}

/// The name that JSON has for a value.
fn name(value: impl serde::Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|it| it.as_str().map(Into::into)).unwrap_or_default()
}

fn step(step: &Step) -> String {
    let object = step.text.as_ref().unwrap_or(&step.path);
    let to = step.to.as_ref().map_or(String::new(), |to| format!(" to {to}"));
    format!("{} {object}{to} (operation {})", name(step.operation), count(step.number as u64))
}

fn write(stream: &mut dyn Write, report: &Report, arguments: &Arguments) -> io::Result<()> {
    for (index, finding) in report.findings.iter().enumerate() {
        writeln!(stream, "{}. {}", index + 1, finding.advice)?;
        write_details(stream, finding)?;
        writeln!(stream)?;
    }
    let states = counted(report.states, "state");
    let verdict = match report.failed_states {
        0 => format!("Passed: {states}"),
        failed => format!("Failed: {} of {states}", count(failed)),
    };
    let extent = match report.exhaustive {
        true => "exhaustive",
        false if report.states == u64::from(arguments.max_states) => {
            "not exhaustive: --max-states allows more"
        }
        false => "not exhaustive",
    };
    let operations = counted(report.operations, "operation");
    writeln!(
        stream,
        "{verdict} from {operations}, under the model {} ({extent}).",
        name(report.model)
    )?;
    if report.failed_states > 0 && arguments.output.is_none() {
        writeln!(stream, "--output DIR saves the state of each finding.")?;
    }
    Ok(())
}

fn write_details(stream: &mut dyn Write, finding: &Finding) -> io::Result<()> {
    let mut facts = vec![("Crash after", step(&finding.after))];
    facts.extend(finding.lost.iter().take(SHOWN).map(|lost| ("Lost", step(lost))));
    match finding.lost.len() {
        0 => facts.push(("Lost", "nothing".into())),
        1..=SHOWN => {}
        all => facts.push(("Lost", format!("{} more", count((all - SHOWN) as u64)))),
    }
    facts.extend(finding.check_hung.then(|| ("Check", "hung, and was ended".into())));
    let lines: Vec<_> = finding.check_output.lines().collect();
    facts.extend(
        lines[lines.len().saturating_sub(SHOWN)..].iter().map(|&line| ("Check said", line.into())),
    );
    facts.extend(finding.folder.iter().map(|folder| ("Saved in", folder.display().to_string())));
    facts.extend(finding.similar.iter().map(|similar| ("Likewise", similar.advice.clone())));
    facts.iter().try_for_each(|(label, value)| writeln!(stream, "   {label:11}  {value}"))
}
