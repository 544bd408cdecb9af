//! What the fuzz tests of this layer and the next share: seeded inputs, and changes to a block.
//!
//! They put the changed block behind valid checksums, as only a forger or a bug could.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use crate::base::seeded::Generator;
use crate::base::stored;
use crate::code::block::{BLOCK_BYTES, Block};

/// Far beyond what any input takes on a busy machine.
const HANG: Duration = Duration::from_secs(120);

/// Calls `try_input` for `quick_inputs` seeds, or for as many as `PSMCFS_FUZZ_INPUTS` asks. It tells
/// whether the input got past the parser, which at least one in ten must.
pub(crate) fn fuzz(quick_inputs: u64, mut try_input: impl FnMut(&mut Generator) -> bool) {
    let asked = std::env::var("PSMCFS_FUZZ_INPUTS").ok();
    let inputs = asked.map_or(quick_inputs, |text| text.parse().expect("a number of inputs"));
    let (first, start, (begun, seeds)) = (crate::testing::seed(0), Instant::now(), mpsc::channel());
    let watchdog = std::thread::spawn(move || {
        let mut seed = first;
        loop {
            match seeds.recv_timeout(HANG) {
                Ok(next) => seed = next,
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {
                    let _ = std::io::Write::write_all(
                        &mut std::io::stderr(),
                        format!("hangs from this input on: PSMCFS_SEED={seed}\n").as_bytes(),
                    );
                    std::process::abort();
                }
            }
        }
    });
    let mut accepted = 0;
    for seed in first..first + inputs {
        if (seed - first).is_multiple_of(64) {
            begun.send(seed).unwrap();
        }
        let attempt = std::panic::AssertUnwindSafe(|| try_input(&mut Generator::stream(seed, 1)));
        let outcome = std::panic::catch_unwind(attempt);
        accepted += u64::from(outcome.unwrap_or_else(|_| panic!("fails: PSMCFS_SEED={seed}")));
    }
    drop(begun);
    watchdog.join().unwrap();
    println!("{inputs} inputs, {accepted} of them parsed, in {} s", start.elapsed().as_secs());
    assert!(inputs < 100 || 10 * accepted >= inputs, "the inputs stop at the parser");
}

/// A number that is near a boundary, near `old`, or small enough to be a block's.
pub(crate) fn awkward_number(random: &mut Generator, old: u64) -> u64 {
    let nudge = random.below(5).wrapping_sub(2);
    match random.below(6) {
        0 => (1u64 << random.below(64)).wrapping_add(nudge),
        1 => nudge,
        2 => old.wrapping_add(nudge),
        3 => old ^ 1 << random.below(64),
        4 => random.below(2000),
        _ => random.word() >> random.below(64),
    }
}

/// Makes a few changes, nearly all of them where the block holds something.
pub(crate) fn mutate(random: &mut Generator, block: &mut Block) {
    let words: &[[u8; 8]] = block.as_chunks().0;
    let used: Vec<usize> = (0..words.len()).filter(|&at| words[at] != [0; 8]).collect();
    let spot = |random: &mut Generator| {
        let word = used.get(random.below(used.len() as u64 + 1) as usize);
        let word = word.copied().unwrap_or(random.below(BLOCK_BYTES as u64 / 8) as usize);
        8 * word + random.below(8) as usize
    };
    for _ in 0..1 << random.below(3).saturating_sub(random.below(2)) {
        let (at, width) = (spot(random), 1usize << random.below(5));
        let (aligned, width) = (at - at % width, width.min(BLOCK_BYTES - at));
        match random.below(7) {
            0 | 1 => block[at] ^= 1 << random.below(8),
            2 => block[at] = [0, 1, 0x7F, 0x80, 0xFB, 0xFC, 0xFD, 0xFF][random.below(8) as usize],
            3 => block[at] = block[at].wrapping_add(random.below(5) as u8).wrapping_sub(2),
            4 => {
                let (mut number, width) = ([0; 8], width.min(8));
                number[..width].copy_from_slice(&block[aligned..][..width]);
                let number = awkward_number(random, u64::from_le_bytes(number)).to_le_bytes();
                block[aligned..][..width].copy_from_slice(&number[..width]);
            }
            // One structure in another's place: a second pointer to a block, or a repeated key.
            5 => {
                let from = spot(random) / width * width;
                block.copy_within(from..(from + width).min(BLOCK_BYTES), aligned);
            }
            _ => block[at..][..width].fill([0, 0xFF][random.below(2) as usize]),
        }
    }
}

/// Changes one or two of the integers in a packed structure, however many bytes that makes them.
pub(crate) fn mutate_packed(random: &mut Generator, mut bytes: &[u8]) -> Vec<u8> {
    let mut numbers: Vec<u64> = std::iter::from_fn(|| stored::take(&mut bytes)).collect();
    for _ in 0..=random.below(3) / 2 {
        let at = random.below(numbers.len() as u64) as usize;
        numbers[at] = match random.below(3) {
            0 => random.below(2 * numbers[at].min(1 << 32) + 4),
            _ => awkward_number(random, numbers[at]),
        };
    }
    let mut changed = Vec::new();
    numbers.into_iter().for_each(|number| stored::put(&mut changed, number));
    changed
}
