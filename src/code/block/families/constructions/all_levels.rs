//! The trivial code on all of 2^b levels, which is what a perfect chip gets. The generic path's
//! cells are then just the stream, a plane at a time, so they are copied.

use super::Codewords;
use super::rule::Kind;
use super::spec::Geometry;
use crate::cell::Defect;
use crate::cell::packed::Shape;
use crate::code::CannotMask;
use crate::code::block::bits::or_bits;

pub(super) struct AllLevels(Shape);

impl AllLevels {
    /// `None` for any other code.
    pub(super) fn new(geometry: &Geometry) -> Option<Self> {
        let levels = geometry.rule.levels;
        let uses_all = matches!(geometry.rule.kind, Kind::Trivial(used) if used.is_healthy(levels));
        (uses_all && levels.is_power_of_two()).then(|| Self(geometry.shape()))
    }
}

impl Codewords for AllLevels {
    fn encode(
        &self,
        stream: &[u64],
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        cells.fill(0);
        for (index, plane) in cells.chunks_mut(self.0.plane_words()).enumerate() {
            or_bits(stream, index * self.0.cells, plane, 0, self.0.cells);
        }
        self.0.masks(cells, defects).then_some(()).ok_or(CannotMask)
    }

    fn decode(&self, cells: &[u64], stream: &mut [u64]) -> Option<()> {
        for (index, plane) in cells.chunks(self.0.plane_words()).enumerate() {
            or_bits(plane, 0, stream, index * self.0.cells, self.0.cells);
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cell::{LevelRange, Levels};
    use crate::code::block::families::constructions::bytewise::Bytewise;
    use crate::code::block::families::constructions::spec::{Codeword, Spec};

    #[test]
    fn gives_the_generic_path_s_bits() {
        let mut random = crate::testing::generator(70);
        for (count, codewords, length) in
            [(2, 1, 32_832), (4, 1, 16_416), (8, 3, 3700), (256, 1, 4104)]
        {
            let levels = Levels::new(count).unwrap();
            let codeword = Codeword::Trivial { min: 0, max: levels.top() };
            let geometry =
                Geometry::of(&Spec { codewords, length, codeword }, levels, 4096).unwrap();
            let paths: [&dyn Codewords; 2] =
                [&AllLevels::new(&geometry).unwrap(), &Bytewise::generic(&geometry).unwrap()];
            for cell in 0..20 {
                let stream: Vec<u64> =
                    (0..geometry.stream_bits().div_ceil(64)).map(|_| random.word()).collect();
                let defects = [Defect { cell, range: LevelRange::ceiling(levels.top() / 2) }];
                let [copied, generic] = paths.map(|path| {
                    let (mut cells, mut back) =
                        (vec![!0; geometry.shape().words()], vec![0; stream.len()]);
                    path.encode(&stream, &defects, &mut cells).ok()?;
                    path.decode(&cells, &mut back).unwrap();
                    assert_eq!(back[..513], stream[..513]);
                    Some(cells)
                });
                assert_eq!(copied, generic);
            }
        }
    }
}
