//! Any bytes, read as a defect file, give an error or a map that survives being written and read.
//!
//! An input is the format, the top level, the tile (8 bytes, 0 for none), the block size of a
//! `badblocks` list or else the columns of an array (8 bytes), and then the file.

#![no_main]

use std::num::NonZeroU64;

use psmcfs::cell::Levels;
use psmcfs::defects::file::{self, Format, Writer};
use psmcfs::defects::{ArrayShape, DefectMap};

const WINDOW_CELLS: u32 = 256;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    read(input);
});

/// `None` if the input is too short for its settings, or they are impossible.
fn read(input: &[u8]) -> Option<()> {
    let (&[format, top], rest) = input.split_first_chunk()?;
    let (&tile_cells, rest) = rest.split_first_chunk()?;
    let (&block_bytes, text) = rest.split_first_chunk()?;
    let is_array = format % 5 == 4;
    let format = match format % 5 {
        0 | 4 => Format::Csv,
        3 => Format::Grid,
        1 => Format::Badblocks { block_bytes: NonZeroU64::new(u64::from_le_bytes(block_bytes))? },
        _ => Format::Ddrescue,
    };
    let levels = Levels::new(u32::from(top) + 1).ok()?;
    let tile_cells = Some(u64::from_le_bytes(tile_cells)).filter(|&cells| cells > 0);
    let listing = if is_array {
        // A bit line makes a run in each row, so few rows keep the fuzzer quick.
        let shape = ArrayShape::new(tile_cells? % 1024, u64::from_le_bytes(block_bytes))?;
        file::read_array(text, format, levels, shape)
    } else {
        file::read(text, format, levels, tile_cells)
    };
    match listing {
        Ok(listing) => {
            for first in [0, tile_cells.map_or(0, |cells| cells - 1), 1 << 40, u64::MAX] {
                check_window(listing.map(), first);
            }
        }
        Err(error) => {
            let message = error.to_string();
            let is_obeyed = |character: char| character.is_control() && character != '\n';
            assert!(!message.contains(is_obeyed), "a terminal would obey {message:?}");
        }
    }
    Some(())
}

fn check_window(map: &DefectMap, first: u64) {
    let (mut defects, mut csv, mut again) = (Vec::new(), Vec::new(), Vec::new());
    map.defects_in(first, WINDOW_CELLS, &mut defects);
    Writer::new(&mut csv).unwrap().write(0, &defects).unwrap();
    let listing = file::read(&csv[..], Format::Csv, map.levels(), None).unwrap();
    listing.map().defects_in(0, WINDOW_CELLS, &mut again);
    assert_eq!(defects, again);
}
