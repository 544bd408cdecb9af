//! The same workloads on psmcfs, fuse2fs and gocryptfs, taking turns, each on a fresh mount.
//!
//! Arguments: an empty folder, the number of rounds, and any further flags for `psmcfs format`.
//! `MOUNT_OPTIONS` are psmcfs's, and `WORKLOADS` is how many of the first to run.

mod workloads;

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use self::workloads::{Clock, FILE_MIB, MIB, WORKLOADS, Workload};

const VOLUME: &str = "600M";

#[derive(Clone, Copy, Debug, PartialEq)]
enum System {
    Psmcfs,
    Fuse2fs,
    Gocryptfs,
}

const SYSTEMS: [System; 3] = [System::Psmcfs, System::Fuse2fs, System::Gocryptfs];

struct Bench {
    store: PathBuf,
    top: PathBuf,
    format_flags: Vec<String>,
    mount_options: String,
    workloads: &'static [(&'static str, Workload)],
}

/// What one workload measured.
#[derive(Clone, Copy)]
struct Figures {
    speed: f64,
    /// The whole machine's, from the mount to the end of the unmount.
    processor_seconds: f64,
}

fn processor_seconds() -> Result<f64> {
    const TICKS_A_SECOND: f64 = 100.0;
    let table = fs::read_to_string("/proc/stat")?;
    let busy = table.split_whitespace().skip(1).take(3).map(str::parse::<f64>);
    Ok(busy.sum::<Result<f64, _>>()? / TICKS_A_SECOND)
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn run(command: &mut Command) -> Result<()> {
    let status = command.stdout(Stdio::null()).status().with_context(|| format!("{command:?}"))?;
    ensure!(status.success(), "{command:?} failed");
    Ok(())
}

impl Bench {
    fn program(system: System) -> Command {
        let mut command = Command::new(match system {
            System::Psmcfs => env!("CARGO_BIN_EXE_psmcfs"),
            System::Fuse2fs => "fuse2fs",
            System::Gocryptfs => "gocryptfs",
        });
        if system == System::Gocryptfs {
            command.args(["-q", "-extpass", "echo password"]);
        }
        command
    }

    fn format(&self, system: System) -> Result<()> {
        let (mut program, store) = (Self::program(system), &self.store);
        match system {
            System::Psmcfs => {
                program.arg("format").arg(store).args(["--size", VOLUME]);
                if !self.format_flags.iter().any(|it| it == "--defects" || it == "--defect-rate") {
                    program.args(["--defect-rate", "1%"]);
                }
                run(program.args(&self.format_flags))
            }
            System::Fuse2fs => {
                let plain = ["-q", "-b", "4096", "-O", "^has_journal"];
                run(Command::new("mkfs.ext4").args(plain).arg(store).arg(VOLUME))
            }
            System::Gocryptfs => {
                fs::create_dir(store)?;
                run(program.args(["-init", "-scryptn", "10"]).arg(store))
            }
        }
    }

    fn mount(&self, system: System) -> Result<Child> {
        let (before, after): (&[&str], &[&str]) = match system {
            System::Psmcfs => (&["mount", "-f"], &["-o", &self.mount_options]),
            System::Fuse2fs => (&[], &["-f", "-o", "fakeroot,big_writes"]),
            System::Gocryptfs => (&["-fg"], &[]),
        };
        let unmounted = self.top.metadata()?.dev();
        let mut program = Self::program(system);
        program.args(before).args([&self.store, &self.top]).args(after);
        let mut daemon = program.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        while self.top.metadata()?.dev() == unmounted {
            ensure!(daemon.try_wait()?.is_none(), "{system:?} did not mount");
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(daemon)
    }

    fn round(&self, system: System, data: &[u8]) -> Result<Vec<Figures>> {
        self.format(system)?;
        let mut figures = Vec::new();
        for (name, workload) in self.workloads {
            let before = processor_seconds()?;
            let mut daemon = self.mount(system)?;
            let mut clock = Clock::start();
            let work = workload(&self.top, data, &mut clock);
            run(Command::new("fusermount3").arg("-u").arg(&self.top))?;
            daemon.wait()?;
            let taken = clock.read();
            let work = work.with_context(|| format!("{system:?}, {name}"))?;
            let (speed, after) = (work as f64 / taken.as_secs_f64(), processor_seconds()?);
            figures.push(Figures { speed, processor_seconds: after - before });
        }
        fs::remove_file(&self.store).or_else(|_| fs::remove_dir_all(&self.store))?;
        nix::unistd::sync();
        Ok(figures)
    }
}

fn main() -> Result<()> {
    const USAGE: &str = "run this through scripts/compare-mounts.sh";
    let mut words = std::env::args().skip(1).filter(|word| word != "--bench");
    let folder = PathBuf::from(words.next().context(USAGE)?);
    let rounds: std::num::NonZeroUsize = words.next().context(USAGE)?.parse().context("rounds")?;
    let count = std::env::var("WORKLOADS").map_or(Ok(usize::MAX), |it| it.parse())?;
    let bench = Bench {
        store: folder.join("store"),
        top: folder.join("top"),
        format_flags: words.collect(),
        mount_options: std::env::var("MOUNT_OPTIONS").unwrap_or("rw".into()),
        workloads: &WORKLOADS[..count.clamp(1, WORKLOADS.len())],
    };
    fs::create_dir(&bench.top)?;
    let mut data = vec![0; FILE_MIB * MIB];
    File::open("/dev/urandom")?.read_exact(&mut data)?;

    let mut results = SYSTEMS.map(|_| Vec::new());
    for _ in 0..rounds.get() {
        for (system, results) in SYSTEMS.into_iter().zip(&mut results) {
            results.push(bench.round(system, &data)?);
        }
    }
    print(bench.workloads, &results);
    Ok(())
}

/// `results` has each system's rounds.
fn print(workloads: &[(&str, Workload)], results: &[Vec<Vec<Figures>>; 3]) {
    let medians = |figure: &dyn Fn(&[Figures]) -> f64| {
        results.each_ref().map(|rounds| median(rounds.iter().map(|round| figure(round))))
    };
    let names = format!("{:>10}{:>10}{:>10}", "psmcfs", "fuse2fs", "gocryptfs");
    println!("{:26}{names}{:>15}   processor seconds", "median", "to the better");
    for (index, (name, _)) in workloads.iter().enumerate() {
        let [own, first, second] = medians(&|round| round[index].speed);
        let ratio = own / first.max(second);
        let seconds = medians(&|round| round[index].processor_seconds);
        println!("{name:26}{own:>10.0}{first:>10.0}{second:>10.0}{ratio:>14.2}x   {seconds:.2?}");
    }
    let [own, first, second] = medians(&|round| round.iter().map(|it| it.processor_seconds).sum());
    let (name, ratio) = ("processor seconds in all", first.min(second) / own);
    println!("{name:26}{own:>10.1}{first:>10.1}{second:>10.1}{ratio:>14.2}x");
}
