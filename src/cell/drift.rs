//! Drift: cells slip by a level, and stay as healthy as they were.

use serde::{Deserialize, Serialize};

use super::{Defect, LevelRange, Levels};
use crate::base::seeded::Generator;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Direction {
    Down,
    Up,
    Both,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Drift {
    /// The chance that a cell slips. One that is at the end of its range stays there.
    pub(crate) rate: f64,
    pub(crate) direction: Direction,
    pub(crate) seed: u64,
}

impl Drift {
    /// Each cell that slips, and whether it slips up.
    pub(crate) fn slips(self, block: u64, cells: u32) -> impl Iterator<Item = (u32, bool)> {
        let (mut generator, mut next) = (Generator::stream(self.seed, block), 0.0);
        std::iter::from_fn(move || {
            let uniform = ((generator.word() >> 11) + 1) as f64 / (1_u64 << 53) as f64;
            let cell = next + (uniform.ln() / (-self.rate).ln_1p()).floor();
            next = cell + 1.0;
            let is_up = match self.direction {
                Direction::Both => generator.word() & 1 == 1,
                direction => direction == Direction::Up,
            };
            (self.rate > 0.0 && cell < f64::from(cells)).then_some((cell as u32, is_up))
        })
    }

    /// Moves the levels that a block's cells hold, and tells how many have moved.
    pub(crate) fn apply(
        self,
        block: u64,
        levels: Levels,
        defects: &[Defect],
        held: &mut [u8],
    ) -> u64 {
        let mut moved = 0;
        for (cell, is_up) in self.slips(block, held.len() as u32) {
            let defect = defects.binary_search_by_key(&cell, |defect| defect.cell);
            let range = defect.map_or(LevelRange::healthy(levels), |at| defects[at].range);
            let old = held[cell as usize];
            let new =
                range.clamp(if is_up { old.saturating_add(1) } else { old.saturating_sub(1) });
            held[cell as usize] = new;
            moved += u64::from(new != old);
        }
        moved
    }
}
