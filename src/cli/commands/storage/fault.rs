//! `psmcfs fault` and `psmcfs power-cut`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use nix::errno::Errno;
use serde_json::json;

use crate::cli::arguments::target::mount_containing;
use crate::cli::arguments::values::{parse_count, parse_rate, parse_size};
use crate::cli::terminal::exit::wrong_call;
use crate::cli::terminal::output::output_as;
use crate::faults::{Cut, Fault, FaultKind, Keep, Listing, MOST_BITS, Operation};
use crate::fs::printable;
use crate::mount::Connection;

const LONGEST_DELAY: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(clap::Subcommand)]
pub(super) enum Command {
    Add(AddArguments),
    List(ListArguments),
    Clear(ClearArguments),
}

/// Make calls on a file, or on all below a folder, fail, wait or return flipped bits
///
/// A fault matches the calls that touch its range. It lasts until it is cleared or the mount ends,
/// and leaves the medium as it is.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  psmcfs fault add /mnt/chip/db read-error --offset 8K --length 4K
  psmcfs fault add /mnt/chip/logs write-error --after 100 --count 1 --errno ENOSPC
  psmcfs fault add /mnt/chip/disk corrupt --length 1M --bits 3
  psmcfs fault add /mnt/chip error --on rename,unlink --errno EACCES
  psmcfs fault add /mnt/chip/db delay --time 200ms --on sync
  psmcfs fault add /mnt/chip/db sync-error --drop --count 1")]
pub(super) struct AddArguments {
    /// A file, `disk` or a folder in a running mount
    path: PathBuf,
    /// What goes wrong
    #[arg(value_parser = kind_parser())]
    kind: FaultKind,
    /// The first byte of the range
    #[arg(long, value_name = "BYTES", value_parser = parse_size, default_value = "0")]
    offset: u64,
    /// The length of the range [default: all the rest]
    #[arg(long, value_name = "BYTES", value_parser = parse_size)]
    length: Option<u64>,
    /// Let this many matching calls pass first
    #[arg(long, value_name = "N", value_parser = parse_count, default_value = "0")]
    after: u64,
    /// Fire at most this often [default: until cleared]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    count: Option<u64>,
    /// Fire on this share of the matching calls
    #[arg(long, value_name = "P", value_parser = parse_rate, default_value = "1")]
    rate: f64,
    /// Fixes which calls those are, and which bits are flipped
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// The error, by name or number [default: EIO]
    #[arg(long, value_name = "NAME", value_parser = parse_errno)]
    errno: Option<i32>,
    /// How many bits of the range `corrupt` flips [default: 1]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    bits: Option<u64>,
    /// The calls that `error` fails, or that `delay` holds up [default for `delay`: all]
    #[arg(long, value_name = "CALL", value_delimiter = ',', value_parser = choice(Operation::NAMED))]
    on: Vec<Operation>,
    /// How long `delay` holds a call up, such as 200ms or 2s
    #[arg(long, value_name = "TIME", value_parser = parse_delay)]
    time: Option<Duration>,
    /// What a failed sync covered is never saved, as on ext4 and XFS; needs -o volatile
    #[arg(long)]
    drop: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// List a mount's faults, and how often each has fired
#[derive(clap::Args)]
#[command(after_help = "Example:\n  psmcfs fault list /mnt/chip --json")]
pub(super) struct ListArguments {
    /// The folder on which an image is mounted
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// End one of a mount's faults, or all
#[derive(clap::Args)]
#[command(after_help = "Example:\n  psmcfs fault clear /mnt/chip 2")]
pub(super) struct ClearArguments {
    /// The folder on which an image is mounted
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// As `fault add` printed it [default: all]
    id: Option<u64>,
}

/// Cut a mount's power, which loses what each file has not synced
///
/// It needs a mount with -o volatile. Afterwards every call on the mount fails. Unmount, and mount
/// again to see what survived.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  psmcfs power-cut /mnt/chip
  psmcfs power-cut /mnt/chip --keep some --after 40 --seed 7")]
pub(super) struct PowerCutArguments {
    /// The folder on which an image is mounted
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// How many of the unsynced 512-byte sectors survive
    #[arg(long, value_parser = keep_parser(), default_value = "none")]
    keep: Keep,
    /// Cut at the Nth write or sync from now, and not at once
    #[arg(long, value_name = "N", value_parser = parse_count, default_value = "0", hide_default_value = true)]
    after: u64,
    /// Fixes which sectors survive
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

fn choice<T: Copy + Send + Sync + 'static, const COUNT: usize>(
    choices: [(&'static str, T); COUNT],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.map(|it| PossibleValue::new(it.0))).try_map(move |name| {
        choices
            .iter()
            .find(|it| it.0.eq_ignore_ascii_case(&name))
            .map(|it| it.1)
            .ok_or("no such name")
    })
}

fn kind_parser() -> impl TypedValueParser<Value = FaultKind> {
    choice(FaultKind::ALL.map(|kind| (kind.name(), kind)))
}

fn keep_parser() -> impl TypedValueParser<Value = Keep> {
    choice([("none", Keep::None), ("some", Keep::Some)])
}

fn parse_errno(text: &str) -> Result<i32, String> {
    let name = match text.to_ascii_uppercase().as_str() {
        "EWOULDBLOCK" => "EAGAIN".into(),
        "ENOTSUP" => "EOPNOTSUPP".into(),
        name => name.to_owned(),
    };
    let mut known = (1..=libc::EHWPOISON).filter(|&it| Errno::from_raw(it) != Errno::UnknownErrno);
    match known.find(|&it| format!("{:?}", Errno::from_raw(it)) == name || name.parse() == Ok(it)) {
        Some(libc::ENOSYS) => {
            Err("the kernel would take ENOSYS to mean that it need never sync".into())
        }
        found => found.ok_or_else(|| "give the name of an errno, such as EIO or ENOSPC".into()),
    }
}

fn parse_delay(text: &str) -> Result<Duration, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit_seconds = match unit {
        "us" | "µs" => Some(1e-6),
        "ms" => Some(1e-3),
        "s" => Some(1.0),
        "m" | "min" => Some(60.0),
        "h" => Some(3600.0),
        _ => None,
    };
    let seconds = number.trim().parse::<f64>().ok().zip(unit_seconds).map(|(it, unit)| it * unit);
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .filter(|time| !time.is_zero() && *time <= LONGEST_DELAY)
        .ok_or_else(|| "give a time of up to 24h with its unit, such as 500us, 200ms or 2s".into())
}

impl AddArguments {
    fn fault(&self) -> Result<Fault> {
        let is_corruption = self.kind == FaultKind::Corrupt;
        let is_delay = self.kind == FaultKind::Delay;
        let is_error = self.kind == FaultKind::Error;
        let end = self.length.map_or(u64::MAX, |length| self.offset.saturating_add(length));
        let bits = self.bits.unwrap_or(1);
        let mistakes = [
            (end <= self.offset, "the range is empty".to_owned()),
            (self.count == Some(0), "--count must be at least 1".into()),
            (
                (is_corruption || is_delay) && self.errno.is_some(),
                format!("`{}` gives no error, so it takes no --errno", self.kind.name()),
            ),
            (is_error && self.on.is_empty(), "`error` needs --on, with the calls to fail".into()),
            (
                !is_error && !is_delay && !self.on.is_empty(),
                "--on is for `error` and `delay` only".into(),
            ),
            (is_delay && self.time.is_none(), "`delay` needs --time, such as 200ms".into()),
            (!is_delay && self.time.is_some(), "--time is for `delay` only".into()),
            (
                self.drop && self.kind != FaultKind::SyncError,
                "--drop is for `sync-error` only".into(),
            ),
            (!is_corruption && self.bits.is_some(), "--bits is for `corrupt` only".into()),
            (!(1..=MOST_BITS).contains(&bits), format!("--bits must be from 1 to {MOST_BITS}")),
            (
                bits.div_ceil(8) > end.saturating_sub(self.offset),
                "the range has fewer bits than --bits".into(),
            ),
        ];
        if let Some((_, mistake)) = mistakes.into_iter().find(|it| it.0) {
            return Err(wrong_call(mistake));
        }
        let Self { kind, after, count, rate, seed, .. } = *self;
        let (bytes, errno) = (self.offset..end, self.errno.unwrap_or(libc::EIO));
        let all = Operation::NAMED.map(|it| it.1).into();
        let on = if is_delay && self.on.is_empty() { all } else { self.on.clone() };
        let (path, delay, drops_data) = (String::new(), self.time.unwrap_or_default(), self.drop);
        Ok(Fault {
            kind,
            path,
            bytes,
            after,
            count,
            rate,
            seed,
            errno,
            bits,
            on,
            delay,
            drops_data,
        })
    }
}

fn connect(folder: &Path) -> Result<Connection> {
    Ok(mount_containing(folder)?.0)
}

pub(super) fn run(command: Command) -> Result<()> {
    match command {
        Command::Add(arguments) => add(&arguments),
        Command::List(arguments) => list(&arguments),
        Command::Clear(ClearArguments { folder, id }) => connect(&folder)?.clear_faults(id),
    }
}

fn add(arguments: &AddArguments) -> Result<()> {
    let fault = arguments.fault()?;
    let (mut connection, inside) = mount_containing(&arguments.path)?;
    let path = Path::new("/").join(inside.components().collect::<PathBuf>());
    let fault = Fault { path: path.to_string_lossy().into(), ..fault };
    let id =
        connection.add_fault(&path, fault).with_context(|| arguments.path.display().to_string())?;
    output_as(arguments.json, &json!({ "id": id }), |stream| writeln!(stream, "{id}"))
}

fn list(arguments: &ListArguments) -> Result<()> {
    let faults = connect(&arguments.folder)?.list_faults()?;
    output_as(arguments.json, &json!({ "faults": faults }), |stream| {
        writeln!(stream, "{:>4}  {:11}  {:>8}  path", "id", "kind", "hits")?;
        faults.iter().try_for_each(|Listing { id, kind, path, hits }| {
            writeln!(
                stream,
                "{id:>4}  {:11}  {hits:>8}  {}",
                kind.name(),
                printable(path.as_bytes())
            )
        })
    })
}

pub(super) fn run_power_cut(
    &PowerCutArguments { ref folder, keep, after, seed }: &PowerCutArguments,
) -> Result<()> {
    connect(folder)?
        .cut_power(Cut { keep, seed }, after)
        .with_context(|| folder.display().to_string())
}
