//! `psmcfs cells` and `psmcfs defects export`: a stretch of the medium as CSV.

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::cli::arguments::values::parse_size;
use crate::cli::terminal::output::output;
use crate::defects::file::Writer;
use crate::medium::{Access, Medium};
use crate::mount::Connection;

/// Print the levels that cells really hold, as CSV
#[derive(clap::Args)]
#[command(after_help = "Example:\n  psmcfs cells chip.img --first 16512 --count 20")]
pub(super) struct CellsArguments {
    /// An image, mounted or not
    image: PathBuf,
    /// The first cell, counted from 0
    #[arg(long, value_name = "CELL", value_parser = parse_size)]
    first: u64,
    /// How many cells
    #[arg(long, value_name = "N", value_parser = parse_size)]
    count: u64,
}

/// Print the defective cells, with added and worn ones, as a map file
#[derive(clap::Args)]
#[command(after_help = "Example:\n  psmcfs defects export chip.img --first 0 --count 16512")]
pub(super) struct ExportArguments {
    /// An image, mounted or not
    image: PathBuf,
    /// The first cell to look at, counted from 0
    #[arg(long, value_name = "CELL", value_parser = parse_size, default_value = "0")]
    first: u64,
    /// How many cells to look at [default: all the rest]
    #[arg(long, value_name = "N", value_parser = parse_size)]
    count: Option<u64>,
}

struct Stretch {
    medium: Medium,
    cells: Range<u64>,
}

impl Stretch {
    fn open(image: &Path, first: u64, count: Option<u64>) -> Result<Self> {
        let open = || {
            let medium = match Connection::to_mount_of(image) {
                Some(_) => Medium::peek(image)?,
                None => Medium::open(image, Access::ReadOnly)?,
            };
            // Fails early if the map is lost.
            medium.defect_maps()?;
            let (cells, end) = (medium.cells(), count.map(|count| first.saturating_add(count)));
            ensure!(
                first < cells && end.is_none_or(|end| end <= cells),
                "the cells asked for are out of range: the medium has cells 0 to {}",
                cells - 1
            );
            Ok(Self { medium, cells: first..end.unwrap_or(cells) })
        };
        open().with_context(|| image.display().to_string())
    }
}

pub(super) fn run_cells(arguments: &CellsArguments) -> Result<()> {
    let stretch = Stretch::open(&arguments.image, arguments.first, Some(arguments.count))?;
    output(|stream| {
        writeln!(stream, "cell,level")?;
        stretch.medium.for_each_piece(stretch.cells.clone(), true, |piece| {
            let mut cells = (piece.first..).zip(piece.levels);
            cells.try_for_each(|(cell, level)| writeln!(stream, "{cell},{level}"))
        })
    })
}

pub(super) fn run_export(arguments: &ExportArguments) -> Result<()> {
    let stretch = Stretch::open(&arguments.image, arguments.first, arguments.count)?;
    output(|stream| {
        let mut writer = Writer::new(stream)?;
        let cells = stretch.cells.clone();
        stretch
            .medium
            .for_each_piece(cells, false, |piece| writer.write(piece.first, &piece.defects))
    })
}
