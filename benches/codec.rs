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
const ROWS: [(u32, CodeName, f64, u32); 12] = [
    (4, CodeName::Planes, 0.001, 0),
    (4, CodeName::Planes, 0.01, 0),
    (4, CodeName::Planes, 0.05, 0),
    (4, CodeName::Planes, 0.2, 0),
    (4, CodeName::Planes, 0.01, 8),
    (3, CodeName::Digits, 0.01, 0),
    (6, CodeName::Digits, 0.01, 0),
    (4, CodeName::Construction1, 0.01, 0),
    (4, CodeName::Construction2, 0.01, 0),
    (4, CodeName::Construction3, 0.01, 0),
    (4, CodeName::StuckAt, 0.01, 0),
    (4, CodeName::Trivial, 0.01, 0),
];

/// The plane code that the first release chose for a row, from the saved form of docs/format-planes.md.
fn version_1(name: &str) -> Option<BlockCode> {
    let (plane_words, low_mask_words): (u16, u8) = match name {
        "planes q=4 1%" => (258, 2),
        "planes q=4 5%" => (261, 8),
        "planes q=4 20%" => (271, 28),
        _ => return None,
    };
    let spec = [&[0, 251][..], &plane_words.to_le_bytes(), &[2, 1, low_mask_words, 0]].concat();
    let mut saved = [&b"PSMCODE\n\x04\xFB\x00\x10"[..], &spec].concat();
    saved.extend(twox_hash::XxHash3_64::oneshot(&saved).to_le_bytes());
    Some(BlockCode::from_bytes(&saved).expect("a code of version 1"))
}

fn time(best_seconds: &mut f64, pass: impl FnOnce()) {
    let start = Instant::now();
    pass();
    *best_seconds = best_seconds.min(start.elapsed().as_secs_f64());
}

fn measure(name: &str, map: &DefectMap, code: &BlockCode, data: &[Block], back: &mut [Block]) {
    let older = version_1(name);
    let length = older.as_ref().map_or(0, BlockCode::cells_per_block).max(code.cells_per_block());
    let find = |block: usize, defects: &mut Vec<Defect>| {
        map.defects_in(block as u64 * u64::from(length), length, defects);
    };
    let mut scratch = Vec::new();
    let defects_of = |block| {
        find(block, &mut scratch);
        scratch.clone()
    };
    let defects: Vec<Vec<Defect>> = (0..BLOCKS).map(defects_of).collect();
    // Each code is given the defects of its own cells.
    let encode = |best_seconds: &mut f64, code: &BlockCode, stored: &mut [(Cells, bool)]| {
        let count = |all: &[Defect]| all.partition_point(|it| it.cell < code.cells_per_block());
        let own: Vec<&[Defect]> = defects.iter().map(|all| &all[..count(all)]).collect();
        time(best_seconds, || {
            for ((data, defects), (cells, is_masked)) in data.iter().zip(own).zip(stored) {
                *is_masked = code.encode(data, defects, cells).is_ok();
            }
        });
    };

    let blank = |code: &BlockCode| vec![(code.blank_cells(), false); BLOCKS];
    let (mut stored, mut stored_by_older) = (blank(code), older.as_ref().map(blank));
    let [mut generating, mut encoding, mut formerly, mut copying, mut decoding] =
        [f64::INFINITY; 5];
    let start = Instant::now();
    while start.elapsed().as_secs_f64() < SECONDS_PER_ROW {
        time(&mut generating, || (0..BLOCKS).for_each(|it| find(it, black_box(&mut scratch))));
        if let Some((older, stored)) = older.as_ref().zip(stored_by_older.as_mut()) {
            encode(&mut formerly, older, stored);
        }
        encode(&mut encoding, code, &mut stored);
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
        "{name:28}{:>8.2}{:>8.2}{:>8.2}{:>8.2}{:>9.4}x{:>9.4}x{:>9.2}%{:>14}",
        micros(copying),
        micros(generating),
        micros(encoding),
        micros(decoding),
        copying / encoding,
        copying / decoding,
        100.0 * (1.0 - share_masked),
        older.map_or_else(String::new, |_| format!("{:.2}x", encoding / formerly)),
    );
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let wanted = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    let mut data = vec![[0; BLOCK_BYTES]; BLOCKS];
    std::io::Read::read_exact(&mut std::fs::File::open("/dev/urandom")?, data.as_flattened_mut())?;
    let mut back = vec![[1; BLOCK_BYTES]; BLOCKS];
    println!(
        "{:28}{:>32}{:>20}{:>24}",
        "", "microseconds for a 4 KiB block", "speed to memcpy", "encoding time"
    );
    println!(
        "{:28}  memcpy defects  encode  decode    encode    decode  unmasked  to version 1",
        ""
    );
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
