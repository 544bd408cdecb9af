//! Cells that slip by one level, each by the same chance.

use serde::{Deserialize, Serialize};

use crate::base::seeded::Generator;
use crate::cell::{Defect, LevelRange, Levels};

/// Which way cells slip.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Direction {
    /// To the level below.
    Down,
    /// To the level above.
    Up,
    /// Either way, by equal chances.
    Both,
}

impl Direction {
    /// The name on the command line.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::Down => "down",
            Self::Up => "up",
            Self::Both => "both",
        }
    }

    /// The share of the slips that go up.
    pub(super) const fn upward_share(self) -> f64 {
        match self {
            Self::Down => 0.0,
            Self::Up => 1.0,
            Self::Both => 0.5,
        }
    }
}

/// Picks each of a block's cells by the chance `rate`, and draws a random word for it if asked.
pub(super) fn picked_cells(
    mut generator: Generator,
    rate: f64,
    cells: u32,
    draws_word: bool,
) -> impl Iterator<Item = (u32, u64)> {
    let mut next = 0.0;
    std::iter::from_fn(move || {
        let uniform = ((generator.word() >> 11) + 1) as f64 / (1_u64 << 53) as f64;
        let cell = next + (uniform.ln() / (-rate).ln_1p()).floor();
        next = cell + 1.0;
        let word = if draws_word { generator.word() } else { 0 };
        (rate > 0.0 && cell < f64::from(cells)).then_some((cell as u32, word))
    })
}

/// Moves each of these cells toward the level that `aim` gives for its word and its level, as far
/// as its range allows, and tells how many have moved.
pub(super) fn move_cells(
    picked: impl Iterator<Item = (u32, u64)>,
    aim: impl Fn(u64, u8) -> u8,
    levels: Levels,
    defects: &[Defect],
    held: &mut [u8],
) -> u64 {
    let mut moved = 0;
    for (cell, word) in picked {
        let defect = defects.binary_search_by_key(&cell, |defect| defect.cell);
        let range = defect.map_or(LevelRange::healthy(levels), |at| defects[at].range);
        let old = held[cell as usize];
        let new = range.clamp(aim(word, old));
        held[cell as usize] = new;
        moved += u64::from(new != old);
    }
    moved
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Drift {
    /// The chance that a cell slips. One that is at the end of its range stays there.
    pub(crate) rate: f64,
    pub(crate) direction: Direction,
    pub(crate) seed: u64,
}

impl Drift {
    /// Each cell that slips, with the word that tells which way if both are open.
    fn slips(self, block: u64, cells: u32) -> impl Iterator<Item = (u32, u64)> {
        let generator = Generator::stream(self.seed, block);
        picked_cells(generator, self.rate, cells, self.direction == Direction::Both)
    }

    /// Moves the levels that a block's cells hold, and tells how many have moved.
    pub(crate) fn apply(
        self,
        block: u64,
        levels: Levels,
        defects: &[Defect],
        held: &mut [u8],
    ) -> u64 {
        let aim = |word: u64, old: u8| {
            let is_up = self.direction == Direction::Up || word & 1 == 1;
            if is_up { old.saturating_add(1) } else { old.saturating_sub(1) }
        };
        move_cells(self.slips(block, held.len() as u32), aim, levels, defects, held)
    }
}
