//! Drift: cells slip by a level, and stay as healthy as they were.

use serde::{Deserialize, Serialize};

use super::Medium;
use super::datasheet::PhysicalBlock;
use super::error::Result;
use crate::base::seeded::Generator;
use crate::cell::{Defect, LevelRange, Levels};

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
    fn slips(self, block: PhysicalBlock, cells: u32) -> impl Iterator<Item = (u32, bool)> {
        let (mut generator, mut next) = (Generator::stream(self.seed, block.0), 0.0);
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
        block: PhysicalBlock,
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

impl Medium {
    /// Lets the cells of a programmed block drift, and tells how many have moved. It is no write,
    /// and wears nothing.
    pub(crate) fn drift(&self, block: PhysicalBlock, drift: Drift) -> Result<u64> {
        self.file.check_writable()?;
        if drift.slips(block, self.cells_per_block()).next().is_none() {
            return Ok(0);
        }
        // Alone, so that no write comes between reading the cells and putting them back.
        let (history, shape) = (self.history.write(), self.datasheet.shape());
        let mut words = self.file.copy(self.offset_of(block), shape.words())?;
        let (mut defects, mut held) = (Vec::new(), vec![0; shape.cells]);
        history.defects(block, self.age(block)?, &mut defects);
        shape.unpack(&words, &mut held);
        let moved = drift.apply(block, shape.levels, &defects, &mut held);
        shape.pack(&held, &mut words);
        self.file.write(self.offset_of(block), bytemuck::cast_slice(&words)).map(|()| moved)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cell::Cells;
    use crate::defects::{DefectKind, Recipe};
    use crate::testing::{folder, generated_map, levels, seed};

    #[test]
    fn that_share_of_the_cells_moves_by_one_level_within_its_range() {
        const CELLS: u32 = 20_000;
        let (folder, map) = (folder(), generated_map(6, Recipe::new(0.2, DefectKind::Mixed)));
        let medium = Medium::create(folder.path().join("chip"), &map, 4, CELLS).unwrap();
        let cases = [
            (Direction::Down, 0.1),
            (Direction::Up, 1.0),
            (Direction::Both, 0.5),
            (Direction::Up, 0.0),
        ];
        for (block, (direction, rate)) in (0..).map(PhysicalBlock).zip(cases) {
            medium
                .program(block, &Cells::from_levels(levels(6), &[2; CELLS as usize]).unwrap())
                .unwrap();
            let before = medium.sense(block).unwrap().to_levels();
            let moved = medium.drift(block, Drift { rate, direction, seed: seed(71) }).unwrap();
            let after = medium.sense(block).unwrap().to_levels();
            let count = |step| {
                before
                    .iter()
                    .zip(&after)
                    .filter(|&(&old, &new)| i16::from(new) - i16::from(old) == step)
                    .count() as u64
            };
            assert_eq!((count(-1) + count(1), moved + count(0)), (moved, CELLS.into()));
            assert_eq!(count(-1) > 0, direction != Direction::Up);
            assert_eq!(count(1) > 0, direction != Direction::Down && rate > 0.0);
            let expected = rate * f64::from(CELLS);
            assert!((0.75 * expected..=1.05 * expected).contains(&(moved as f64)), "{moved}");
            assert!(
                medium
                    .defects(block)
                    .unwrap()
                    .iter()
                    .all(|it| it.range.contains(after[it.cell as usize]))
            );
            assert_eq!(medium.wear(block).unwrap(), 1);
        }
    }
}
