//! Defect maps as files: CSV, `badblocks` lists and GNU ddrescue mapfiles.
//!
//! A file gives the map that its author meant, or an error with the line, the value and the fix.
//! Nothing that could be read two ways is guessed at, and the order of the rows never matters.
//!
//! ```
//! use psmcfs::cell::Levels;
//! use psmcfs::defects::file::{self, Format, Writer};
//!
//! let text = "Cell;Kind;Level\r\n0x11;floor;1\r\n40-41;ceiling;2\r\n";
//! let listing = file::read(text.as_bytes(), Format::Csv, Levels::new(4)?, None)?;
//! assert!(listing.check_fits(41).unwrap_err().to_string().starts_with("line 3: cell 41"));
//!
//! let (mut defects, mut csv) = (Vec::new(), Vec::new());
//! listing.map().defects_in(0, 100, &mut defects);
//! Writer::new(&mut csv)?.write(0, &defects)?;
//! assert_eq!(csv, b"cell,min,max\n17,1,3\n40,0,2\n41,0,2\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod columns;
mod disk;
mod lines;
mod numbers;
mod records;
mod rows;
mod table;
#[cfg(test)]
mod tests;

use std::io::{self, Read, Write};
use std::num::NonZeroU64;

use super::{DefectMap, MapError};
use crate::cell::{Defect, Levels};
use lines::Lines;
pub(crate) use lines::check_size;
use rows::Rows;

/// How a file lists its defects.
///
/// In the two disk formats, byte x stands at cell floor(8 x / log2 q), and the cells of bad bytes
/// are stuck at 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A table with the columns `cell,min,max` or `cell,kind,level`.
    Csv,
    /// The output of `badblocks`: one block number a line.
    Badblocks {
        /// The block size that `badblocks -b` was given. The list does not record it.
        block_bytes: NonZeroU64,
    },
    /// A GNU ddrescue mapfile. Areas that failed are bad; those not yet tried are not.
    Ddrescue,
}

/// Why a file gives no defect map.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The input could not be read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A line is wrong or ambiguous.
    #[error("line {line}: {cause}")]
    #[non_exhaustive]
    Line {
        /// The line, counted from 1.
        line: u32,
        /// What is wrong and what to do, in words that may change between releases.
        cause: String,
    },
    /// The file as a whole is no map of this format, or is too large.
    #[error("{0}")]
    File(String),
    /// No map can have this tile.
    #[error(transparent)]
    Map(#[from] MapError),
}

impl ReadError {
    fn at(line: u32, cause: impl Into<String>) -> Self {
        Self::Line { line, cause: cause.into() }
    }
}

/// A file's map, and where the file lists its highest cell.
#[derive(Clone, Debug)]
pub struct Listing {
    map: DefectMap,
    highest: Option<(u64, u32)>,
}

impl Listing {
    /// The defects listed.
    pub fn map(&self) -> &DefectMap {
        &self.map
    }

    /// Fails, naming the highest cell listed and its line, unless that cell is below `cells`.
    pub fn check_fits(&self, cells: u64) -> Result<(), ReadError> {
        match self.highest {
            Some((cell, line)) if cell >= cells => {
                Err(ReadError::at(line, MapError::Cell { cell, cells }.to_string()))
            }
            _ => Ok(()),
        }
    }
}

/// Reads the map of a chip with these levels, repeated every `tile_cells` if given.
///
/// A cell that is listed twice keeps the levels that both rows allow. The input needs no buffer,
/// and may have 2 GiB, in 100 million lines of up to 1 MiB.
pub fn read(
    mut input: impl Read,
    format: Format,
    levels: Levels,
    tile_cells: Option<u64>,
) -> Result<Listing, ReadError> {
    // A tile that no map can have is reported as such, not as the fault of the first row.
    DefectMap::listed(levels, Vec::new(), tile_cells)?;
    let mut lines = Lines::new(&mut input)?;
    let mut rows = Rows::new(levels, tile_cells);
    match format {
        Format::Csv => table::read(&mut lines, levels, &mut rows)?,
        Format::Badblocks { block_bytes } => {
            disk::read_badblocks(&mut lines, block_bytes.get(), levels, &mut rows)?;
        }
        Format::Ddrescue => disk::read_ddrescue(&mut lines, levels, &mut rows)?,
    }
    let highest = rows.highest();
    Ok(Listing { map: DefectMap::listed(levels, rows.into_runs()?, tile_cells)?, highest })
}

/// Writes a map as `cell,min,max`, one row a cell, a window of cells at a time.
///
/// It keeps nothing back, and so needs no flush; give it a buffered output.
#[derive(Debug)]
pub struct Writer<W> {
    output: W,
}

impl<W: Write> Writer<W> {
    /// Writes the header.
    pub fn new(mut output: W) -> io::Result<Self> {
        output.write_all(b"cell,min,max\n")?;
        Ok(Self { output })
    }

    /// Writes `defects`, which are numbered from the cell `first`.
    pub fn write(&mut self, first: u64, defects: &[Defect]) -> io::Result<()> {
        defects.iter().try_for_each(|Defect { cell, range }| {
            let cell = u128::from(first) + u128::from(*cell);
            writeln!(self.output, "{cell},{},{}", range.min(), range.max())
        })
    }
}

/// A value for a message: cut short, and with nothing in it that a terminal would obey.
fn shown(value: &str) -> String {
    const MAX_CHARACTERS: usize = 60;
    let mut text = String::from("`");
    for character in value.chars().take(MAX_CHARACTERS) {
        match character {
            '"' | '\'' | '\\' => text.push(character),
            _ => text.extend(character.escape_debug()),
        }
    }
    text + if value.chars().nth(MAX_CHARACTERS).is_some() { "...`" } else { "`" }
}

/// Drops spaces of any kind, and the invisible marks that editors and joined files leave.
fn trimmed(text: &str) -> &str {
    text.trim_matches(is_padding)
}

fn is_padding(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\u{feff}' | '\u{200b}' | '\u{1a}')
}

fn before_comment(text: &str) -> &str {
    trimmed(text.bytes().position(|byte| byte == b'#').map_or(text, |start| &text[..start]))
}
