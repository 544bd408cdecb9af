//! Encoding and decoding on one core, as ratios to memcpy on the same buffers in the same run.
//!
//! Every block has its own data and defects. The times include the checksum, and not the working
//! out of the defects, which has a column of its own. `cargo bench --bench codec -- WORD` runs the
//! rows whose names hold WORD.

use std::hint::black_box;
use std::time::Instant;

use psmcfs::cell::{Cells, Defect, Levels};
use psmcfs::code::block::{BLOCK_BYTES, Block, BlockCode, CodeName};
use psmcfs::defects::{DefectKind, DefectMap, Recipe};

const BLOCKS: usize = (256 << 20) / BLOCK_BYTES;
/// The passes take turns for this long, so that all meet the same machine; each figure is the best.
const SECONDS_PER_ROW: f64 = 10.0;

/// Levels, code, defect rate and cells corrected; the defects are floors at 1.
const ROWS: [(u32, CodeName, f64, u32); 11] = [
    (4, CodeName::Planes, 0.001, 0),
    (4, CodeName::Planes, 0.01, 0),
    (4, CodeName::Planes, 0.05, 0),
    (4, CodeName::Planes, 0.2, 0),
    (4, CodeName::Planes, 0.01, 8),
    (6, CodeName::Digits, 0.01, 0),
    (4, CodeName::Construction1, 0.01, 0),
    (4, CodeName::Construction2, 0.01, 0),
    (4, CodeName::Construction3, 0.01, 0),
    (4, CodeName::StuckAt, 0.01, 0),
    (4, CodeName::Trivial, 0.01, 0),
];

fn time(best_seconds: &mut f64, pass: impl FnOnce()) {
    let start = Instant::now();
    pass();
    *best_seconds = best_seconds.min(start.elapsed().as_secs_f64());
}

fn measure(name: &str, map: &DefectMap, code: &BlockCode, data: &[Block], back: &mut [Block]) {
    let length = code.cells_per_block();
    let find = |block: usize, defects: &mut Vec<Defect>| {
        map.defects_in(block as u64 * u64::from(length), length, defects);
    };
    let mut scratch = Vec::new();
    let defects_of = |block| {
        find(block, &mut scratch);
        scratch.clone()
    };
    let defects: Vec<Vec<Defect>> = (0..BLOCKS).map(defects_of).collect();

    let mut stored: Vec<(Cells, bool)> = vec![(code.blank_cells(), false); BLOCKS];
    let [mut generating, mut encoding, mut copying, mut decoding] = [f64::INFINITY; 4];
    let start = Instant::now();
    while start.elapsed().as_secs_f64() < SECONDS_PER_ROW {
        time(&mut generating, || (0..BLOCKS).for_each(|it| find(it, black_box(&mut scratch))));
        time(&mut encoding, || {
            for ((data, defects), (cells, is_masked)) in data.iter().zip(&defects).zip(&mut stored)
            {
                *is_masked = code.encode(data, defects, cells).is_ok();
            }
        });
        time(&mut copying, || black_box(&mut *back).copy_from_slice(data));
        back.fill([0; BLOCK_BYTES]);
        time(&mut decoding, || {
            for ((cells, _), back) in stored.iter().zip(&mut *back).filter(|(it, _)| it.1) {
                code.decode(cells, back).expect("a masked block decodes");
            }
        });
    }
    let masked = || (0..BLOCKS).filter(|&block| stored[block].1);
    assert!(masked().all(|block| back[block] == data[block]), "{name} returned other data");

    let share_masked = masked().count() as f64 / BLOCKS as f64;
    let decoding = decoding / share_masked;
    let micros = |seconds: f64| seconds * 1e6 / BLOCKS as f64;
    println!(
        "{name:28}{:>8.2}{:>8.2}{:>8.2}{:>8.2}{:>9.4}x{:>9.4}x{:>9.2}%",
        micros(copying),
        micros(generating),
        micros(encoding),
        micros(decoding),
        copying / encoding,
        copying / decoding,
        100.0 * (1.0 - share_masked),
    );
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let wanted = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    let mut data = vec![[0; BLOCK_BYTES]; BLOCKS];
    std::io::Read::read_exact(&mut std::fs::File::open("/dev/urandom")?, data.as_flattened_mut())?;
    let mut back = vec![[1; BLOCK_BYTES]; BLOCKS];
    println!("{:28}{:>32}{:>20}", "", "microseconds for a 4 KiB block", "speed to memcpy");
    println!("{:28}  memcpy defects  encode  decode    encode    decode  unmasked", "");
    for (levels, code, rate, correct) in ROWS {
        let correction = if correct > 0 { format!(" T={correct}") } else { String::new() };
        let name = format!("{code} q={levels} {}%{correction}", 100.0 * rate);
        if name.contains(&wanted) {
            let recipe = Recipe::new(rate, DefectKind::Floor);
            let map = DefectMap::generated(Levels::new(levels)?, recipe)?;
            measure(&name, &map, &BlockCode::for_map(&map, code, correct)?, &data, &mut back);
        }
    }
    Ok(())
}
