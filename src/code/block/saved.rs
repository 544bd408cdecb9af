//! A sized code as bytes. A later release may size the same map better, but reads these as before.

use super::spec::check_message_bytes;
use super::{BlockCode, CodeSpec};
use crate::base::checksum::xxh3;
use crate::base::stored;
use crate::cell::Levels;

const MAGIC: &[u8] = b"PSMCODE\n";

/// Why bytes are not what [`BlockCode::to_bytes`] gave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NotACode {
    /// They are something else.
    #[error("these bytes are no saved block code")]
    Foreign,
    /// They were changed or cut short.
    #[error("the saved block code is damaged")]
    Damaged,
    /// They are whole, but describe a code that this release does not have.
    #[error("this release has no such block code; a later one may have saved it")]
    Unknown,
}

impl BlockCode {
    /// All that fixes the code, in a few dozen bytes, which every later release can load.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        stored::put(&mut bytes, (self.levels(), self.message_bytes() as u32, self.spec()));
        bytes.extend(xxh3(&bytes).to_le_bytes());
        bytes
    }

    /// The code that [`to_bytes`](Self::to_bytes) saved.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, NotACode> {
        if !bytes.starts_with(MAGIC) {
            return Err(NotACode::Foreign);
        }
        let mut fields = (bytes.split_last_chunk())
            .filter(|(covered, hash)| xxh3(covered) == u64::from_le_bytes(**hash))
            .and_then(|(covered, _)| covered.strip_prefix(MAGIC))
            .ok_or(NotACode::Damaged)?;
        let (levels, message_bytes, spec): (Levels, u32, CodeSpec) =
            stored::take(&mut fields).filter(|_| fields.is_empty()).ok_or(NotACode::Unknown)?;
        check_message_bytes(message_bytes as usize).map_err(|_| NotACode::Unknown)?;
        Self::build(spec, levels, message_bytes as usize).ok_or(NotACode::Unknown)
    }
}
