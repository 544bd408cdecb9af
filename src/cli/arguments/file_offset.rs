//! The flags that aim damage at one block of a file.

use std::path::PathBuf;

use anyhow::Result;

use super::target::Target;
use super::values::parse_size;
use crate::volume::FileOffset;

#[derive(clap::Args)]
pub(crate) struct FileOffsetFlags {
    /// Only the block that holds one byte of this file, or of `disk`
    #[arg(long, value_name = "PATH")]
    at: Option<PathBuf>,
    /// That byte, counted from 0 [default: 0]
    #[arg(long, value_name = "BYTES", value_parser = parse_size, requires = "at")]
    offset: Option<u64>,
}

impl FileOffsetFlags {
    pub(crate) fn resolve(&self, target: &mut Target) -> Result<Option<FileOffset>> {
        let Some(path) = &self.at else { return Ok(None) };
        let path = target.resolve_block(Some(path))?.into();
        Ok(Some(FileOffset { path, offset: self.offset.unwrap_or(0) }))
    }
}
