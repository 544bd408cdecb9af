//! A floorplan as bytes. docs/format.md has the layout.

use super::{BlockRun, Floorplan, Skips};
use crate::base::stored::{put, take};

/// A run is a byte, with the rung in so many low bits and a short count above them.
const RUNG_BITS: u32 = super::MOST_RUNGS.ilog2();
const SHORT_COUNTS: u64 = 1 << (8 - RUNG_BITS);

impl Floorplan {
    /// None for a uniform one.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        if self.is_uniform() {
            return bytes;
        }
        let stretches = self.skips.stretches();
        put(&mut bytes, (&self.lengths, self.period, self.skips.tile(), stretches.len() as u64));
        let mut end = 0;
        for stretch in stretches {
            put(&mut bytes, (stretch.start - end, stretch.end - stretch.start));
            end = stretch.end;
        }
        for &BlockRun { rung, blocks } in &self.runs {
            let short = if blocks < SHORT_COUNTS { blocks as u8 } else { 0 };
            bytes.push(short << RUNG_BITS | rung as u8);
            if short == 0 {
                put(&mut bytes, blocks);
            }
        }
        bytes
    }

    pub(crate) fn from_bytes(mut bytes: &[u8]) -> Option<Self> {
        let (lengths, period, tile, count): (Vec<u32>, Option<u64>, Option<u64>, u64) =
            take(&mut bytes)?;
        let (mut stretches, mut runs, mut end) = (Vec::new(), Vec::new(), 0_u64);
        for _ in 0..count {
            let (live, skipped): (u64, u64) = take(&mut bytes)?;
            let start = end.checked_add(live)?;
            end = start.checked_add(skipped)?;
            stretches.push(start..end);
        }
        while let Some(&byte) = bytes.split_off_first() {
            let blocks =
                if byte >> RUNG_BITS > 0 { (byte >> RUNG_BITS).into() } else { take(&mut bytes)? };
            runs.push(BlockRun { rung: usize::from(byte) % super::MOST_RUNGS, blocks });
        }
        Self::new(lengths, Skips::new(stretches, tile)?, runs, period)
    }
}
