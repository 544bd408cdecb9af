//! One seeded simulation of the device and the filesystem against a model, without mounting.
//!
//! A seed draws a chip and then a life for it: writes, deletions, commits, scrubs, remounts, power
//! cuts, a full host, failed flushes and added defects, on cells that may wear out meanwhile. It also
//! decides when each batch that is coded in the background ends. It checks that
//!
//! - what `format` accepts can be filled and overwritten, and "worn out" means no spare is left;
//! - a write that was accepted can be committed, and a commit of nothing succeeds however worn it is;
//! - no commit is lost, not even one that is built on what a failed flush left in the host's cache;
//! - damage costs only the blocks that it hits, and never gives wrong data;
//! - a remount changes nothing that could be read;
//! - a write that the host refuses wears nothing.
//!
//! It has one caller at a time, and no power cut while defects are added. `scripts/simulate-device.sh`
//! runs it for as long as you like.

mod chips;
mod failures;
mod model;
mod steps;
mod subject;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::model::State;
use crate::base::seeded::Generator;
use crate::device::testing::{HostCache, PowerSupply, SeededExecutor};
use crate::volume::Volume;

/// Seeds that are taken in turn, unless `PSMCFS_SIMULATION_SECONDS` asks for more.
const QUICK_SEEDS: u64 = 12;

struct Life {
    random: Generator,
    path: PathBuf,
    executor: Arc<SeededExecutor>,
    host_cache: Arc<HostCache>,
    /// `None` only while the image is closed.
    running: Option<(Volume, PowerSupply)>,
    /// Every state since the last commit, the present one last.
    history: Vec<State>,
    /// Defects have been added, and no repair has followed.
    is_damaged: bool,
    /// The host is full, or a flush or the power is about to fail, so anything may be refused.
    is_host_failing: bool,
    refusals: u64,
    /// What has happened, for the message of a failure.
    trail: Vec<String>,
    met: Vec<Situation>,
    _folder: tempfile::TempDir,
}

/// What is hard to come by. The usual seeds must meet each, or a check would be idle unnoticed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Situation {
    CommitWithBatchInFlight,
    DiscardWithBatchInFlight,
    CrashWithBatchInFlight,
    WriteRefusedByHost,
    WritesOnlyInHostCache,
    NoPlaceForRecord,
}

impl Situation {
    const ALL: [Self; 6] = [
        Self::CommitWithBatchInFlight,
        Self::DiscardWithBatchInFlight,
        Self::CrashWithBatchInFlight,
        Self::WriteRefusedByHost,
        Self::WritesOnlyInHostCache,
        Self::NoPlaceForRecord,
    ];
}

#[test]
fn every_promise_holds_through_a_random_life() {
    let seconds = std::env::var("PSMCFS_SIMULATION_SECONDS").ok();
    let duration = seconds.map(|text| Duration::from_secs(text.parse().expect("whole seconds")));
    let (first, start) = (crate::testing::seed(0), Instant::now());
    let is_due =
        |&seed: &u64| duration.map_or(seed - first < QUICK_SEEDS, |it| start.elapsed() < it);
    let (mut lives, mut steps, mut met) = (0, 0, BTreeMap::<Situation, u64>::new());
    for seed in (first..).take_while(is_due) {
        println!("at {} s, seed: PSMCFS_SEED={seed}", start.elapsed().as_secs());
        if let Some(mut life) = Life::begin(seed) {
            steps += life.run();
            lives += 1;
            life.met.drain(..).for_each(|situation| *met.entry(situation).or_default() += 1);
        }
    }
    println!("{lives} lives of {steps} steps in all, in {} s", start.elapsed().as_secs());
    println!("they met: {met:?}");
    assert!(lives > 0, "`format` refused every chip");
    let missed: Vec<_> = Situation::ALL.iter().filter(|it| !met.contains_key(it)).collect();
    assert!(first != 0 || missed.is_empty(), "the usual seeds no longer meet {missed:?}");
}
