//! A block's cells as bit planes: the form in which codes hand them to the medium.
//!
//! Plane p holds bit p of every level, least significant plane first. Cell i is bit `i % 64` of
//! the plane's word `i / 64`. Bits past the last cell are zero.

use super::bytes_and_bits::{gather, scatter};
use super::{Defect, LevelError, Levels};

/// The size of a block of packed cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    pub(crate) levels: Levels,
    pub(crate) cells: usize,
}

impl Shape {
    pub(crate) const fn plane_words(self) -> usize {
        self.cells.div_ceil(64)
    }

    pub(crate) const fn words(self) -> usize {
        self.plane_words() * self.levels.bit_planes()
    }

    #[inline]
    pub(crate) fn level(self, words: &[u64], cell: usize) -> u8 {
        (0..self.levels.bit_planes()).fold(0, |level, plane| {
            let word = words[plane * self.plane_words() + cell / 64];
            level | ((word >> (cell % 64) & 1) as u8) << plane
        })
    }

    #[inline]
    pub(crate) fn set_level(self, words: &mut [u64], cell: usize, level: u8) {
        for plane in 0..self.levels.bit_planes() {
            let word = &mut words[plane * self.plane_words() + cell / 64];
            *word = *word & !(1 << (cell % 64)) | u64::from(level >> plane & 1) << (cell % 64);
        }
    }

    /// Whether every defective cell can hold its level.
    pub(crate) fn masks(self, words: &[u64], defects: &[Defect]) -> bool {
        // Every write passes through here, so the common numbers of planes get unrolled loops.
        match self.levels.bit_planes() {
            2 => masks::<2>(words, self.plane_words(), defects),
            3 => masks::<3>(words, self.plane_words(), defects),
            4 => masks::<4>(words, self.plane_words(), defects),
            _ => defects.iter().all(|it| it.range.contains(self.level(words, it.cell as usize))),
        }
    }

    /// Moves each defective cell to the nearest level that it can hold; tells whether any moved.
    pub(crate) fn clamp(self, words: &mut [u64], defects: &[Defect]) -> bool {
        let mut moved = false;
        for defect in defects {
            let level = self.level(words, defect.cell as usize);
            if !defect.range.contains(level) {
                self.set_level(words, defect.cell as usize, defect.range.clamp(level));
                moved = true;
            }
        }
        moved
    }

    /// Packs one level for each cell.
    pub(crate) fn pack(self, levels: &[u8], words: &mut [u64]) {
        assert_eq!((levels.len(), words.len()), (self.cells, self.words()));
        let ((whole, rest), mut last) = (levels.as_chunks(), [0; 64]);
        last[..rest.len()].copy_from_slice(rest);
        for (plane, words) in words.chunks_mut(self.plane_words().max(1)).enumerate() {
            gather(whole, plane, words);
            gather(&[last], plane, &mut words[whole.len()..]);
        }
    }

    /// Unpacks one level for each cell. A damaged image can yield levels of q and above.
    pub(crate) fn unpack(self, words: &[u64], levels: &mut [u8]) {
        assert_eq!((levels.len(), words.len()), (self.cells, self.words()));
        let ((whole, rest), mut last) = (levels.as_chunks_mut(), [[0; 64]]);
        for (plane, words) in words.chunks(self.plane_words().max(1)).enumerate() {
            scatter(words, plane, whole);
            scatter(&words[whole.len()..], plane, &mut last);
        }
        rest.copy_from_slice(&last[0][..rest.len()]);
    }
}

fn masks<const PLANES: usize>(words: &[u64], plane_words: usize, defects: &[Defect]) -> bool {
    let planes: [&[u64]; PLANES] =
        std::array::from_fn(|at| &words[at * plane_words..][..plane_words]);
    defects.iter().fold(true, |all, defect| {
        let bit =
            |plane: &&[u64]| (plane[defect.cell as usize / 64] >> (defect.cell % 64) & 1) as u8;
        all & defect.range.contains(planes.iter().rfold(0, |level, plane| level << 1 | bit(plane)))
    })
}

/// The levels of a block's cells, packed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cells {
    pub(crate) shape: Shape,
    pub(crate) words: Vec<u64>,
}

impl Cells {
    pub(crate) fn blank(shape: Shape) -> Self {
        Self { shape, words: vec![0; shape.words()] }
    }

    /// Packs one level for each cell.
    pub fn from_levels(levels: Levels, held: &[u8]) -> Result<Self, LevelError> {
        levels.check(held.iter().copied().max().unwrap_or(0))?;
        let mut cells = Self::blank(Shape { levels, cells: held.len() });
        cells.shape.pack(held, &mut cells.words);
        Ok(cells)
    }

    /// One level for each cell.
    pub fn to_levels(&self) -> Vec<u8> {
        let mut held = vec![0; self.shape.cells];
        self.shape.unpack(&self.words, &mut held);
        held
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packing_agrees_with_single_cell_access() {
        let mut random = crate::testing::generator(1);
        for count in [2, 3, 4, 6, 17, 256] {
            let shape = Shape { levels: Levels::new(count).unwrap(), cells: 203 };
            let levels: Vec<u8> = (0..203).map(|_| random.below(count.into()) as u8).collect();
            let (mut packed, mut by_cell) = (vec![!0; shape.words()], vec![0; shape.words()]);
            shape.pack(&levels, &mut packed);
            for (cell, &level) in levels.iter().enumerate() {
                shape.set_level(&mut by_cell, cell, level);
                assert_eq!(shape.level(&packed, cell), level);
            }
            assert_eq!(packed, by_cell);
            let mut back = vec![0; 203];
            shape.unpack(&packed, &mut back);
            assert_eq!(back, levels);
        }
    }
}
