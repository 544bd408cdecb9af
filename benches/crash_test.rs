//! States a second of `psmcfs crash-test`, against starting as many shells and doing nothing else.
//!
//! The times include the set-up and the recording. The last rows need `sqlite3`.

use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

/// The set-up and the workload.
const SMALL: [&str; 2] = [
    "mkdir notes && for n in 1 2 3 4 5; do seq 1000 > notes/$n; done",
    "seq 5000 > new && mv new notes/1",
];
const SQLITE: [&str; 2] = [
    "sqlite3 db 'create table t(k integer primary key, v); create index i on t(v)'",
    "for k in $(seq 200); do
       sqlite3 db \"pragma synchronous=EXTRA; insert into t values($k, hex(zeroblob(300)) || $k)\" &&
       echo $k || exit; done",
];
const SQLITE_CHECK: &str = "[ \"$(sqlite3 db 'pragma integrity_check')\" = ok ] &&
    [ \"$(sqlite3 db 'select count(*) from t')\" -ge \"$(wc -l < \"$PSMCFS_PRINTED\")\" ]";

fn shells_a_second() -> f64 {
    const EACH: usize = 500;
    let (jobs, start) = (thread::available_parallelism().unwrap().get(), Instant::now());
    let run =
        || (0..EACH).for_each(|_| _ = Command::new("sh").args(["-c", "true"]).status().unwrap());
    thread::scope(|scope| (0..jobs).for_each(|_| _ = scope.spawn(run)));
    (jobs * EACH) as f64 / start.elapsed().as_secs_f64()
}

fn peak_kibibytes(process: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status.split("VmHWM:").nth(1)?.split_whitespace().next()?.parse().ok()
}

fn measure(name: &str, [setup, workload]: [&str; 2], check: &str, flags: &[&str]) {
    let (shells, start) = (shells_a_second(), Instant::now());
    let mut command = Command::new(env!("CARGO_BIN_EXE_psmcfs"));
    command.args([
        "crash-test",
        "--json",
        "--setup",
        setup,
        "--workload",
        workload,
        "--check",
        check,
    ]);
    let mut child = command.args(flags).stdout(Stdio::piped()).spawn().unwrap();
    let mut peak = 0;
    while child.try_wait().unwrap().is_none() {
        peak = peak_kibibytes(child.id()).unwrap_or(peak);
        thread::sleep(Duration::from_millis(10));
    }
    let (seconds, output) = (start.elapsed().as_secs_f64(), child.wait_with_output().unwrap());
    assert!(output.status.success(), "{name} did not pass");
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let states = report["states"].as_f64().unwrap();
    let (rate, mebibytes) = (states / seconds, peak as f64 / 1024.0);
    println!("{name:28}{states:8}{seconds:9.1}{rate:10.0}{:11.2}{mebibytes:10.1}", rate / shells);
}

fn main() {
    println!("{:28}  states  seconds  states/s  of shells  peak MiB", "workload, check");
    measure("six small files, true", SMALL, "true", &[]);
    measure("200 commits, SQLite's", SQLITE, SQLITE_CHECK, &[]);
    measure("200 commits, true", SQLITE, "true", &["--max-states", "300"]);
    measure("200 commits, true", SQLITE, "true", &["--max-states", "6000"]);
}
