//! The same five workloads on psmcfs, fuse2fs and gocryptfs, taking turns. Every workload gets a
//! fresh mount, every write ends durable, and every read is compared with what was written.
//!
//! Arguments: an empty folder, the number of rounds, and any further flags for `psmcfs format`.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

const MIB: usize = 1 << 20;
const FILE_MIB: usize = 256;
const VOLUME: &str = "600M";
const PAGE: usize = 4096;
const RANDOM_PAGES: usize = 8000;
const SMALL_FILES: usize = 3000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum System {
    Psmcfs,
    Fuse2fs,
    Gocryptfs,
}

const SYSTEMS: [System; 3] = [System::Psmcfs, System::Fuse2fs, System::Gocryptfs];

/// Gives the work done, in its unit. It may put off reading the clock until after the unmount.
type Workload = fn(&Path, &[u8], &mut Clock) -> Result<usize>;

const WORKLOADS: [(&str, Workload); 5] = [
    ("sequential write, MiB/s", write_in_order),
    ("sequential read, MiB/s", read_in_order),
    ("random write, 4 KiB/s", write_at_random),
    ("random read, 4 KiB/s", read_at_random),
    ("small files, files/s", make_small_files),
];

struct Clock {
    start: Instant,
    taken: Option<Duration>,
}

impl Clock {
    fn time<T>(&mut self, work: impl FnOnce() -> T) -> T {
        self.start = Instant::now();
        let outcome = work();
        self.taken = Some(self.start.elapsed());
        outcome
    }
}

fn write_in_order(top: &Path, data: &[u8], clock: &mut Clock) -> Result<usize> {
    clock.time(|| {
        let mut file = File::create(top.join("large"))?;
        data.chunks(MIB).try_for_each(|piece| file.write_all(piece))?;
        file.sync_all()
    })?;
    Ok(FILE_MIB)
}

fn read_in_order(top: &Path, data: &[u8], clock: &mut Clock) -> Result<usize> {
    let (mut file, mut back) = (File::open(top.join("large"))?, vec![1; data.len()]);
    clock.time(|| back.chunks_mut(MIB).try_for_each(|piece| file.read_exact(piece)))?;
    ensure!(back == data, "the file came back changed");
    Ok(FILE_MIB)
}

/// Distinct pages all over the file, each with other contents than it had.
fn scattered(data: &[u8]) -> impl Iterator<Item = (u64, &[u8])> {
    let offset = |turn: usize| (turn * 40_503 % (data.len() / PAGE) * PAGE) as u64;
    (0..RANDOM_PAGES).map(offset).zip(data[1..].chunks(PAGE))
}

fn write_at_random(top: &Path, data: &[u8], clock: &mut Clock) -> Result<usize> {
    let file = File::options().read(true).write(true).open(top.join("large"))?;
    clock.time(|| {
        scattered(data).try_for_each(|(offset, page)| file.write_all_at(page, offset))?;
        file.sync_all()
    })?;
    Ok(RANDOM_PAGES)
}

fn read_at_random(top: &Path, data: &[u8], clock: &mut Clock) -> Result<usize> {
    let (file, mut back) = (File::open(top.join("large"))?, [0; PAGE]);
    posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_RANDOM)?;
    clock.time(|| {
        scattered(data).try_for_each(|(offset, page)| {
            file.read_exact_at(&mut back, offset)?;
            ensure!(back == page, "a page came back changed");
            Ok(())
        })
    })?;
    Ok(RANDOM_PAGES)
}

/// Only the unmount makes these durable, so the clock runs on.
fn make_small_files(top: &Path, data: &[u8], _: &mut Clock) -> Result<usize> {
    for number in 0..SMALL_FILES {
        let folder = top.join((number / 100).to_string());
        if number % 100 == 0 {
            fs::create_dir(&folder)?;
        }
        fs::write(folder.join(format!("file-{number}")), &data[..200 + number])?;
    }
    Ok(SMALL_FILES)
}

struct Bench {
    store: PathBuf,
    top: PathBuf,
    format_flags: Vec<String>,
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
                program.arg("format").arg(store).args(["--size", VOLUME, "--defect-rate", "1%"]);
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
            System::Psmcfs => (&["mount", "-f"], &[]),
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

    fn round(&self, system: System, data: &[u8]) -> Result<Vec<f64>> {
        self.format(system)?;
        let mut speeds = Vec::new();
        for (name, workload) in WORKLOADS {
            let mut daemon = self.mount(system)?;
            let mut clock = Clock { start: Instant::now(), taken: None };
            let work = workload(&self.top, data, &mut clock);
            run(Command::new("fusermount3").arg("-u").arg(&self.top))?;
            daemon.wait()?;
            let taken = clock.taken.unwrap_or_else(|| clock.start.elapsed());
            speeds.push(
                work.with_context(|| format!("{system:?}, {name}"))? as f64 / taken.as_secs_f64(),
            );
        }
        fs::remove_file(&self.store).or_else(|_| fs::remove_dir_all(&self.store))?;
        nix::unistd::sync();
        Ok(speeds)
    }
}

fn main() -> Result<()> {
    const USAGE: &str = "run this through scripts/compare-mounts.sh";
    let mut words = std::env::args().skip(1).filter(|word| word != "--bench");
    let folder = PathBuf::from(words.next().context(USAGE)?);
    let rounds: std::num::NonZeroUsize = words.next().context(USAGE)?.parse().context("rounds")?;
    let bench = Bench {
        store: folder.join("store"),
        top: folder.join("top"),
        format_flags: words.collect(),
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
    println!(
        "{:26}{:>10}{:>10}{:>10}{:>16}",
        "median", "psmcfs", "fuse2fs", "gocryptfs", "to the faster"
    );
    for (index, (name, _)) in WORKLOADS.into_iter().enumerate() {
        let [own, first, second] = results.each_ref().map(|rounds| {
            let mut speeds: Vec<f64> = rounds.iter().map(|round| round[index]).collect();
            speeds.sort_by(f64::total_cmp);
            speeds[speeds.len() / 2]
        });
        println!(
            "{name:26}{own:>10.0}{first:>10.0}{second:>10.0}{:>15.2}x",
            own / first.max(second)
        );
    }
    Ok(())
}
