//! `psmcfs defects add`.

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::arguments::defect_source::DefectSource;
use crate::cli::arguments::file_offset::FileOffsetFlags;
use crate::cli::arguments::target::{Target, unpack};
use crate::cli::terminal::exit::wrong_call;
use crate::cli::terminal::progress::spinner;
use crate::medium::Access;
use crate::volume::{Geometry, Request, Response};

/// Break cells under the stored data, for good
///
/// When the command returns, the next read meets the damage. On a cell that is defective already
/// the ranges intersect; if they do not meet, the new one stands. A seed that this chip has had
/// before stands for a fresh one, so that repeating the command breaks further cells. With --at,
/// the cells of a map count from the start of that block.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  psmcfs defects add /mnt/chip --defect-rate 0.01% --defect-kind mixed
  psmcfs defects add /mnt/chip --defect-rate 5% --defect-kind stuck --at /mnt/chip/db --offset 8K
  printf 'cell,min,max\\n4096-4200,0,0\\n' | psmcfs defects add chip.img --defects -")]
pub(super) struct Arguments {
    /// An image, or the folder on which one is mounted
    target: PathBuf,
    #[command(flatten)]
    defects: DefectSource,
    #[command(flatten)]
    file_offset: FileOffsetFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    if !arguments.defects.is_given() {
        return Err(wrong_call("give the defects to add, with --defects or --defect-rate"));
    }
    let mut target = Target::open(&arguments.target, Access::ReadWrite)?;
    let Geometry { levels, cells, .. } = target.geometry()?;
    let at = arguments.file_offset.resolve(&mut target)?;
    let cells = match at.clone() {
        Some(at) => unpack!(target.ask(Request::Locate(at))?, Response::Location).cell_count,
        None => cells,
    };
    let defects = arguments.defects.load(levels)?;
    defects.map.check_fits(cells).map_err(|_| defects.out_of_range(cells))?;
    let _working = spinner("Adding defects");
    target.ask(Request::AddDefects { map: defects.map.to_bytes(), at }).map(drop)
}
