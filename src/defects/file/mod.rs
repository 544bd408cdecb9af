//! Defect maps as files: CSV, test logs, grids, `badblocks` lists and GNU ddrescue mapfiles.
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
mod confusion;
mod disk;
mod grid;
mod guess;
mod header;
mod lines;
mod npy;
mod numbers;
mod records;
mod remarks;
mod rows;
mod table;
mod test_log;
#[cfg(test)]
mod tests;

use std::io::{self, Read, Write};
use std::num::NonZeroU64;

use flate2::read::MultiGzDecoder;

use super::{ArrayShape, DefectMap, MapError};
use crate::cell::{Defect, Levels};
pub use confusion::read_drift_matrix;
use lines::Lines;
pub(crate) use lines::{check_size, decoded};
pub(crate) use numbers::{is_thousands_group, leads_thousands, whole_number};
pub(crate) use remarks::spreadsheet_error;
use rows::Rows;

/// How a file lists its defects.
///
/// In the two disk formats, byte x stands at cell floor(8 x / log2 q), and the cells of bad bytes
/// are stuck at 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A table with the columns `cell,min,max` or `cell,kind,level`, or a test log with
    /// `cell,written,read`. For [`read_array`], `row,column` may stand for `cell`.
    Csv,
    /// The output of `badblocks`: one block number a line.
    Badblocks {
        /// The block size that `badblocks -b` was given. The list does not record it.
        block_bytes: NonZeroU64,
    },
    /// A GNU ddrescue mapfile. Areas that failed are bad; those not yet tried are not.
    Ddrescue,
    /// A table without a header, or a `.npy` file, with an entry for each cell of the array: the
    /// level at which it is stuck, or -1, NaN or nothing.
    Grid,
}

/// A [`Format`] without its settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FormatName {
    Csv,
    Badblocks,
    Ddrescue,
    Grid,
}

impl Format {
    const fn name(self) -> FormatName {
        match self {
            Self::Csv => FormatName::Csv,
            Self::Badblocks { .. } => FormatName::Badblocks,
            Self::Ddrescue => FormatName::Ddrescue,
            Self::Grid => FormatName::Grid,
        }
    }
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
    /// The file could not be read as was asked, and seems to be of another format.
    #[error("{cause}; the file looks like the format `{likely}`")]
    #[non_exhaustive]
    OtherFormat {
        /// Why reading failed.
        cause: Box<ReadError>,
        /// `csv`, `grid`, `badblocks` or `ddrescue`.
        likely: &'static str,
    },
    /// The file gives rows and columns, and no shape was given to place them in.
    #[error("line {line}: `row` and `column` need the array's shape")]
    #[non_exhaustive]
    NoShape {
        /// The header's line, counted from 1.
        line: u32,
    },
    /// No map can have this tile.
    #[error(transparent)]
    Map(#[from] MapError),
}

impl ReadError {
    /// Line 0 stands for a file that has none.
    fn at(line: u32, cause: impl Into<String>) -> Self {
        if line == 0 { Self::File(cause.into()) } else { Self::Line { line, cause: cause.into() } }
    }

    fn in_other_format(self, likely: FormatName) -> Self {
        let likely = match likely {
            FormatName::Csv => "csv",
            FormatName::Badblocks => "badblocks",
            FormatName::Ddrescue => "ddrescue",
            FormatName::Grid => "grid",
        };
        Self::OtherFormat { cause: Box::new(self), likely }
    }
}

/// A file's map, and where the file lists its highest cell.
#[derive(Clone, Debug)]
pub struct Listing {
    map: DefectMap,
    highest: Option<(u64, u32)>,
    notes: Vec<String>,
}

impl Listing {
    /// The defects listed.
    pub fn map(&self) -> &DefectMap {
        &self.map
    }

    /// What was left out, merged or assumed in reading, in words for the user.
    pub fn notes(&self) -> &[String] {
        &self.notes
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
/// and may be packed by gzip. Unpacked it may have 2 GiB, in 100 million lines of up to 1 MiB.
pub fn read(
    mut input: impl Read,
    format: Format,
    levels: Levels,
    tile_cells: Option<u64>,
) -> Result<Listing, ReadError> {
    Reader { format: Some(format), levels, tile_cells, array: None }.read(&mut input)
}

/// [`read`] for the map of an array of this shape, which is the tile.
pub fn read_array(
    mut input: impl Read,
    format: Format,
    levels: Levels,
    shape: ArrayShape,
) -> Result<Listing, ReadError> {
    Reader { format: Some(format), levels, tile_cells: None, array: Some(shape) }.read(&mut input)
}

/// All that is known of a file before it is read.
pub(crate) struct Reader {
    /// `None` stands for CSV, or for a ddrescue mapfile, which cannot be mistaken for any other.
    pub(crate) format: Option<Format>,
    pub(crate) levels: Levels,
    pub(crate) tile_cells: Option<u64>,
    pub(crate) array: Option<ArrayShape>,
}

impl Reader {
    pub(crate) fn read(&self, input: &mut dyn Read) -> Result<Listing, ReadError> {
        // A tile that no map can have is reported as such, not as the fault of the first row.
        DefectMap::listed(self.levels, Vec::new(), self.tile_cells)?;
        // A grid has its own size, which is held against the tile's afterwards.
        let limit = self.array.map(ArrayShape::cells).or(self.tile_cells);
        let mut rows = Rows::new(self.levels, limit.filter(|_| self.format != Some(Format::Grid)));
        let (opening, mut input) = peeked(input)?;
        let array = if opening.starts_with(&[0x1F, 0x8B]) {
            self.read_unpacked(&mut MultiGzDecoder::new(input), &mut rows).map_err(in_gzip)?
        } else {
            self.read_unpacked(&mut input, &mut rows)?
        };
        let (highest, notes, runs) = (rows.highest(), rows.take_notes(), rows.into_runs()?);
        let map = match (array, self.tile_cells) {
            (Some(shape), Some(cells)) if cells != shape.cells() => {
                return Err(ReadError::File(format!(
                    "the tile is the array, of {shape} cells, and not {cells}: leave the tile out"
                )));
            }
            (Some(shape), _) => DefectMap::of_array(self.levels, runs, shape)?,
            (None, tile_cells) => DefectMap::listed(self.levels, runs, tile_cells)?,
        };
        Ok(Listing { map, highest, notes })
    }

    /// Gives the array's shape, if that is known by then.
    fn read_unpacked(
        &self,
        input: &mut dyn Read,
        rows: &mut Rows,
    ) -> Result<Option<ArrayShape>, ReadError> {
        let &Self { levels, array, .. } = self;
        let (opening, mut input) = peeked(input)?;
        if opening == npy::MAGIC && self.format == Some(Format::Grid) {
            return npy::read(&mut input, levels, array, rows).map(Some);
        } else if opening == npy::MAGIC {
            let cause = ReadError::File("this is a NumPy array, not text".into());
            return Err(cause.in_other_format(FormatName::Grid));
        }
        let lines = &mut Lines::new(&mut input)?;
        let likely = guess::format_of(&lines.opening(), levels);
        let is_mapfile = likely == Some(FormatName::Ddrescue);
        let format = self.format.unwrap_or(if is_mapfile { Format::Ddrescue } else { Format::Csv });
        let outcome = match format {
            Format::Csv => table::read(lines, levels, array, rows).map(|()| array),
            Format::Badblocks { block_bytes } => {
                disk::read_badblocks(lines, block_bytes.get(), levels, rows).map(|()| array)
            }
            Format::Ddrescue => disk::read_ddrescue(lines, levels, rows).map(|()| array),
            Format::Grid => grid::read(lines, levels, array, rows).map(Some),
        };
        outcome.map_err(|error| match likely.filter(|&likely| likely != format.name()) {
            Some(likely) if !matches!(error, ReadError::Io(_)) => error.in_other_format(likely),
            _ => error,
        })
    }
}

/// Enough of the first bytes to tell a binary format by, and the whole input again.
fn peeked(input: &mut dyn Read) -> io::Result<(Vec<u8>, impl Read)> {
    let mut opening = Vec::new();
    input.take(npy::MAGIC.len() as u64).read_to_end(&mut opening)?;
    Ok((opening.clone(), io::Cursor::new(opening).chain(input)))
}

fn in_gzip(error: ReadError) -> ReadError {
    match error {
        ReadError::Io(error) if error.raw_os_error().is_none() => ReadError::File(format!(
            "the gzip file is damaged or cut short ({error}): copy it again"
        )),
        _ => error,
    }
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
