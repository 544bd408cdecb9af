//! One seeded simulation of the device and the filesystem against a model, without mounting.
//!
//! A seed draws a chip and then a life for it: writes, deletions, commits, scrubs, remounts, power
//! cuts, a full host and added defects, on cells that may wear out meanwhile. It checks that
//!
//! - what `format` accepts can be filled and overwritten, and "worn out" means no spare is left;
//! - a write that was accepted can be committed, and no commit is lost;
//! - damage costs only the blocks that it hits, and never gives wrong data;
//! - a remount changes nothing that could be read;
//! - a write that the host refuses wears nothing.
//!
//! It does not model threads, or a power cut while defects are added. `scripts/simulate-device.sh`
//! runs it for as long as you like.

mod chips;
mod life;
mod model;
mod subject;

use std::time::{Duration, Instant};

use self::life::Life;

/// Seeds that are taken in turn, unless `PSMCFS_SIMULATION_SECONDS` asks for more.
const QUICK_SEEDS: u64 = 12;

#[test]
fn every_promise_holds_through_a_random_life() {
    let seconds = std::env::var("PSMCFS_SIMULATION_SECONDS").ok();
    let duration = seconds.map(|text| Duration::from_secs(text.parse().expect("whole seconds")));
    let (first, start) = (crate::testing::seed(0), Instant::now());
    let is_due =
        |&seed: &u64| duration.map_or(seed - first < QUICK_SEEDS, |it| start.elapsed() < it);
    let (mut lives, mut steps) = (0, 0);
    for seed in (first..).take_while(is_due) {
        println!("at {} s, seed: PSMCFS_SEED={seed}", start.elapsed().as_secs());
        if let Some(life) = Life::begin(seed) {
            steps += life.run();
            lives += 1;
        }
    }
    println!("{lives} lives of {steps} steps in all, in {} s", start.elapsed().as_secs());
    assert!(lives > 0, "`format` refused every chip");
}
