//! Encoding and correcting drifted blocks on one core, beside memcpy in the same run.
//!
//! The chips have 1% of floors, and cells slip both ways. The codes are sized for that drift.

use std::hint::black_box;
use std::time::Instant;

use psmcfs::cell::Levels;
use psmcfs::cell::drift::{Direction, DriftModel};
use psmcfs::code::block::{BLOCK_BYTES, BlockCode, CodeName, Correction};
use psmcfs::defects::{DefectKind, DefectMap, Recipe};

const BLOCKS: usize = 512;
const PASSES: usize = 5;
const ROWS: [(u32, f64); 6] =
    [(4, 0.001), (4, 0.01), (8, 0.001), (8, 0.01), (16, 0.01), (6, 0.001)];

/// The microseconds for each block. Each few blocks count with their best pass, which other work
/// on the machine seldom disturbs.
fn time(mut work: impl FnMut(usize)) -> f64 {
    const AT_ONCE: usize = 2;
    let mut best = [f64::INFINITY; BLOCKS / AT_ONCE];
    for _ in 0..PASSES {
        for (first, best) in (0..).step_by(AT_ONCE).zip(&mut best) {
            let start = Instant::now();
            (first..first + AT_ONCE).for_each(&mut work);
            *best = best.min(start.elapsed().as_secs_f64());
        }
    }
    best.iter().sum::<f64>() * 1e6 / BLOCKS as f64
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let data: Vec<_> =
        (0..BLOCKS).map(|it| std::array::from_fn(|at| (it >> (at % 8)) as u8)).collect();
    let mut back = vec![[0; BLOCK_BYTES]; BLOCKS];
    println!("{:24}microseconds for a 4 KiB block", "");
    println!("  q   drift wrong cells  memcpy  encode   clean drifted  drifted to memcpy");
    for (count, rate) in ROWS {
        let map = DefectMap::generated(Levels::new(count)?, Recipe::new(0.01, DefectKind::Floor))?;
        let drift = DriftModel::slips(rate, Direction::Both)?;
        let name = if count.is_power_of_two() { CodeName::Planes } else { CodeName::Digits };
        let correction = Correction::auto().with_drift(drift.clone());
        let code = BlockCode::with_correction(&map, name, &correction, BLOCK_BYTES)?;
        let (length, mut defects) = (code.cells_per_block(), vec![Vec::new(); BLOCKS]);
        for (block, defects) in (0..).zip(&mut defects) {
            map.defects_in(block * u64::from(length), length, defects);
        }
        let (mut stored, mut is_masked) = (vec![code.blank_cells(); BLOCKS], [false; BLOCKS]);
        let copying = time(|it| black_box(&mut back[it]).copy_from_slice(&data[it]));
        let encoding = time(|it| {
            is_masked[it] = code.encode(&data[it], &defects[it], &mut stored[it]).is_ok()
        });
        let mut decoding = |stored: &[_]| {
            time(|it| assert!(code.decode(&stored[it], &mut back[it]).is_ok() || !is_masked[it]))
        };
        let (clean, mut moved) = (decoding(&stored), 0);
        for (seed, (cells, defects)) in (0..).zip(stored.iter_mut().zip(&defects)) {
            moved += drift.move_cells(cells, defects, seed)?;
        }
        let drifted = decoding(&stored);
        assert!((0..BLOCKS).all(|it| back[it] == data[it] || !is_masked[it]));
        println!(
            "{count:3}{:7}%{:12}{copying:8.2}{encoding:8.1}{clean:8.1}{drifted:8.1}{:18.5}x",
            100.0 * rate,
            moved / BLOCKS as u64,
            copying / drifted
        );
    }
    Ok(())
}
