//! Drift of the cells in an image.

use super::Medium;
use super::datasheet::PhysicalBlock;
use super::error::Result;
use crate::cell::drift::DriftModel;

impl Medium {
    /// Lets the cells of a programmed block drift, and tells how many have moved. It is no write,
    /// and wears nothing.
    pub(crate) fn drift(&self, block: PhysicalBlock, drift: &DriftModel, seed: u64) -> Result<u64> {
        self.file.check_writable()?;
        if drift.spares(seed, block.0, self.datasheet.shape(block).cells as u32) {
            return Ok(0);
        }
        // Alone, so that no write comes between reading the cells and putting them back.
        let (history, shape) = (self.history.write(), self.datasheet.shape(block));
        let mut words = self.file.copy(self.offset_of(block), shape.words())?;
        let (mut defects, mut held) = (Vec::new(), vec![0; shape.cells]);
        history.defects(block, self.age(block)?, &mut defects);
        shape.unpack(&words, &mut held);
        let moved = drift.apply(seed, block.0, shape.levels, &defects, &mut held);
        shape.pack(&held, &mut words);
        self.file.write(self.offset_of(block), bytemuck::cast_slice(&words)).map(|()| moved)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cell::Cells;
    use crate::cell::drift::Direction;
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
            let moved = medium
                .drift(block, &DriftModel::slips(rate, direction).unwrap(), seed(71))
                .unwrap();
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
