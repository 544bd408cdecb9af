//! Lets the strength of the code follow the chip. docs/uneven-chips.md has the reasons.
//!
//! ```text
//! skip dead stretches -> sample windows -> sort them into classes -> size a code for each class
//!                     -> walk the chip, and give each block the shortest code that takes it
//! ```

mod classes;
mod rung;
mod terrain;
#[cfg(test)]
mod tests;
mod walk;

use self::classes::{Classes, hardest};
use self::rung::{Rung, Sizer};
use self::terrain::{Terrain, WINDOWS};
pub(super) use self::walk::BadRuns;
use self::walk::{PERIOD_BLOCKS, Walk};
use super::bad_blocks::Tally;
use super::chip::{Chip, MOST_GROWTH};
use super::ladder::Ladder;
use crate::base::threads::side_by_side;
use crate::code::block::CodeName;
use crate::code::block::families::survey::Survey;

/// Equal blocks need no table and leave each block more margin. Unequal ones must save this share.
pub(super) const LEAST_GAIN: f64 = 0.0002;
/// If the model says that they save this share, equal blocks are not worth sizing.
const SURE_GAIN: f64 = 0.003;
const MOST_CLASSES: usize = 14;
/// The paper's codes take longer to size, and what they can take shows only on many blocks.
const MOST_PAPER_CLASSES: usize = 5;
const PAPER_EXEMPLARS: usize = 48;

/// A chip on which blocks of different lengths may spend less.
pub(super) struct Uneven<'a> {
    terrain: Terrain<'a>,
    classes: Classes,
    exemplars: usize,
}

/// A ladder, and how it fares on the chip.
pub(super) struct Walked {
    pub(super) ladder: Ladder,
    pub(super) bad: BadRuns,
    /// The medium that its figures are for.
    pub(super) tally: Tally,
}

impl<'a> Uneven<'a> {
    /// `None` if equal blocks are as good.
    pub(super) fn of(chip: &'a Chip, name: CodeName) -> Option<Self> {
        let terrain = Terrain::of(chip)?;
        let is_general = name == CodeName::general(chip.levels());
        let (most, exemplars) =
            if is_general { (MOST_CLASSES, 0) } else { (MOST_PAPER_CLASSES, PAPER_EXEMPLARS) };
        let blocks = terrain.extent() as f64 / terrain.least_cells();
        let lag = ((WINDOWS as f64 / blocks).round() as usize).max(1) % WINDOWS;
        let message = terrain.least_cells() * chip.levels().bits();
        let classes = Classes::of(&terrain.windows(), lag, most, message);
        // Each dead stretch could cost equal blocks one of their number.
        let at_stake = terrain.skips.stretches_before(terrain.extent()) as f64 / blocks;
        (classes.saving + at_stake >= LEAST_GAIN).then_some(Self { terrain, classes, exemplars })
    }

    pub(super) fn surely_gains(&self) -> bool {
        self.classes.saving >= SURE_GAIN
    }

    /// `None` if no code of the family serves enough of the chip.
    pub(super) fn walk(&self, size: Sizer<'_>) -> Option<Walked> {
        let sized = |class| Rung::like(&self.terrain, size, &hardest(class, self.exemplars));
        let rungs = side_by_side(&self.classes.classes, sized, &|| ());
        let rungs: Vec<Rung> = rungs.into_iter().flatten().collect();
        rungs.first()?;
        let usable = self.terrain.chip.usable_blocks();
        // A medium with bad blocks needs a few more good ones, and some more for its anchors.
        let wanted = usable.map(|usable| usable + usable / 64 + 1024);
        let (ladder, bad, walked) = Walk::new(&self.terrain, size, rungs).finish(wanted)?;
        let tally = match (usable, ladder.floorplan().period_blocks()) {
            (Some(usable), _) => with_good_blocks(&ladder, &bad, usable)?,
            (None, period) => {
                let blocks = period.map_or(walked, |it| PERIOD_BLOCKS.next_multiple_of(it));
                Tally { blocks, bad: bad.before(blocks) }
            }
        };
        Some(Walked { ladder, bad, tally })
    }
}

/// The shortest medium that has so many good blocks; `None` if most of its cells would be lost.
pub(super) fn with_good_blocks(ladder: &Ladder, bad: &BadRuns, good: u64) -> Option<Tally> {
    let (mut too_few, mut enough) = (0, MOST_GROWTH * good);
    while too_few + 1 < enough {
        let middle = too_few.midpoint(enough);
        *(if middle - bad.before(middle) < good { &mut too_few } else { &mut enough }) = middle;
    }
    let (tally, floorplan) =
        (Tally { blocks: enough, bad: bad.before(enough) }, ladder.floorplan());
    let is_compact = floorplan.cells(enough) / MOST_GROWTH <= floorplan.cells_in_blocks(enough);
    (tally.good() >= good && is_compact).then_some(tally)
}
