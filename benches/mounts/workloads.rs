//! What is done on each mount. Every write ends durable, and every read is compared with what was
//! written. Each workload finds what those before it have left.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

pub const MIB: usize = 1 << 20;
pub const FILE_MIB: usize = 256;
const PAGE: usize = 4096;
const RANDOM_PAGES: usize = 8000;
const SMALL_FILES: usize = 3000;
const APPENDS: usize = 20_000;
const APPEND_BYTES: usize = 130;
const SYNCS: usize = 400;
const CLIENTS: usize = 4;

/// Gives the work done, in its unit. It may put off reading the clock until after the unmount.
pub type Workload = fn(&Path, &[u8], &mut Clock) -> Result<usize>;

pub const WORKLOADS: [(&str, Workload); 10] = [
    ("sequential write, MiB/s", write_in_order),
    ("sequential read, MiB/s", read_in_order),
    ("random write, 4 KiB/s", write_at_random),
    ("random read, 4 KiB/s", read_at_random),
    ("small files, files/s", make_small_files),
    ("read tree, files/s", read_small_files),
    ("delete tree, files/s", delete_small_files),
    ("append, 130 B/s", append),
    ("write and fsync, 1/s", sync_each_page),
    ("4 clients, 4 KiB/s", share_a_file),
];

pub struct Clock {
    start: Instant,
    taken: Option<Duration>,
}

impl Clock {
    pub fn start() -> Self {
        Self { start: Instant::now(), taken: None }
    }

    pub fn read(&self) -> Duration {
        self.taken.unwrap_or_else(|| self.start.elapsed())
    }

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

fn read_small_files(top: &Path, data: &[u8], clock: &mut Clock) -> Result<usize> {
    clock.time(|| {
        let mut count = 0;
        for folder in 0..SMALL_FILES / 100 {
            for entry in fs::read_dir(top.join(folder.to_string()))? {
                let entry = entry?;
                let number: usize = entry.file_name().to_string_lossy()["file-".len()..].parse()?;
                ensure!(
                    fs::read(entry.path())? == data[..200 + number],
                    "a file came back changed"
                );
                count += 1;
            }
        }
        ensure!(count == SMALL_FILES, "a file is missing");
        Ok(count)
    })
}

/// The clock runs on here too.
fn delete_small_files(top: &Path, _: &[u8], _: &mut Clock) -> Result<usize> {
    (0..SMALL_FILES / 100).try_for_each(|it| fs::remove_dir_all(top.join(it.to_string())))?;
    Ok(SMALL_FILES)
}

fn append(top: &Path, data: &[u8], clock: &mut Clock) -> Result<usize> {
    let mut file = File::options().append(true).create(true).open(top.join("log"))?;
    let data = &data[..APPENDS * APPEND_BYTES];
    clock.time(|| {
        data.chunks(APPEND_BYTES).try_for_each(|line| file.write_all(line))?;
        file.sync_all()
    })?;
    ensure!(fs::read(top.join("log"))? == data, "the log came back changed");
    Ok(APPENDS)
}

fn sync_each_page(top: &Path, data: &[u8], clock: &mut Clock) -> Result<usize> {
    let file = File::options().read(true).write(true).open(top.join("large"))?;
    clock.time(|| {
        let mut pages = scattered(data).take(SYNCS);
        pages.try_for_each(|(offset, page)| file.write_all_at(page, offset).and(file.sync_data()))
    })?;
    Ok(SYNCS)
}

/// Each client has every fourth page of one file. It writes one time in three, and else reads.
fn share_a_file(top: &Path, data: &[u8], clock: &mut Clock) -> Result<usize> {
    let written: HashMap<u64, &[u8]> = scattered(data).collect();
    let client = |client: usize| {
        let file = File::options().read(true).write(true).open(top.join("large"))?;
        posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_RANDOM)?;
        let mut back = [0; PAGE];
        for turn in 0..RANDOM_PAGES {
            let start = (turn * 10_007 % (data.len() / PAGE / CLIENTS) * CLIENTS + client) * PAGE;
            if turn % 3 == 0 {
                file.write_all_at(&data[..PAGE], start as u64)?;
            } else {
                file.read_exact_at(&mut back, start as u64)?;
                let page = written.get(&(start as u64)).copied().unwrap_or(&data[start..][..PAGE]);
                ensure!(back == page, "a page came back changed");
            }
        }
        Ok(file.sync_all()?)
    };
    clock.time(|| {
        std::thread::scope(|scope| {
            let threads: Vec<_> = (0..CLIENTS).map(|it| scope.spawn(move || client(it))).collect();
            threads.into_iter().try_for_each(|it| it.join().expect("a client panicked"))
        })
    })?;
    Ok(CLIENTS * RANDOM_PAGES)
}
