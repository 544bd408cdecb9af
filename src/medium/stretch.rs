//! Looks at the chip by its own cell numbers, whichever blocks the cells belong to, if any.

use std::io;
use std::ops::Range;

use super::Medium;
use super::datasheet::PhysicalBlock;
use crate::cell::Defect;

/// Skipped cells are looked at this many at a time.
const SKIPPED_CELLS: u64 = 1 << 16;

/// Neighbouring cells of the chip.
pub(crate) struct Piece {
    pub(crate) first: u64,
    /// Numbered from `first`.
    pub(crate) defects: Vec<Defect>,
    /// What each cell holds, if that was asked for.
    pub(crate) levels: Vec<u8>,
}

impl Medium {
    /// Visits all of `cells`, which the medium has, in order.
    pub(crate) fn for_each_piece(
        &self,
        cells: Range<u64>,
        with_levels: bool,
        mut visit: impl FnMut(Piece) -> io::Result<()>,
    ) -> io::Result<()> {
        let (floorplan, mut next) = (self.datasheet.floorplan(), cells.start);
        for block in floorplan.blocks_meeting(&cells).map(PhysicalBlock) {
            let defects = self.defects(block).map_err(io::Error::other)?;
            let sensed =
                with_levels.then(|| self.sense(block)).transpose().map_err(io::Error::other)?;
            let levels = sensed.map(|cells| cells.to_levels()).unwrap_or_default();
            let mut offset = 0;
            for piece in floorplan.pieces(block.0) {
                let own = piece.start.clamp(cells.start, cells.end)
                    ..piece.end.clamp(cells.start, cells.end);
                self.skipped(next..own.start, with_levels).try_for_each(&mut visit)?;
                if !own.is_empty() {
                    let [start, end] =
                        [own.start, own.end].map(|it| (offset + it - piece.start) as u32);
                    let [from, to] =
                        [start, end].map(|cell| defects.partition_point(|it| it.cell < cell));
                    let moved = |it: &Defect| Defect { cell: it.cell - start, ..*it };
                    visit(Piece {
                        first: own.start,
                        defects: defects[from..to].iter().map(moved).collect(),
                        levels: levels
                            .get(start as usize..end as usize)
                            .unwrap_or_default()
                            .to_vec(),
                    })?;
                }
                (offset, next) = (offset + piece.end - piece.start, own.end);
            }
        }
        self.skipped(next..cells.end, with_levels).try_for_each(visit)
    }

    /// They are never programmed, and so hold their lowest level.
    fn skipped(&self, cells: Range<u64>, with_levels: bool) -> impl Iterator<Item = Piece> {
        cells.clone().step_by(SKIPPED_CELLS as usize).map(move |first| {
            let count = SKIPPED_CELLS.min(cells.end - first);
            let (defects, mut levels) =
                (self.history.read().skipped_defects(first, count as u32), Vec::new());
            if with_levels {
                levels.resize(count as usize, 0);
                defects.iter().for_each(|it| levels[it.cell as usize] = it.range.min());
            }
            Piece { first, defects, levels }
        })
    }
}
