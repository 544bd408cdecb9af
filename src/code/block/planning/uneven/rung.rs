//! One code of a ladder, sized on the hardest blocks that it is meant for.

use super::terrain::{Needs, Terrain, Window, crowding};
use crate::base::seeded::{Fixed, Generator};
use crate::cell::{Defect, Levels};
use crate::code::block::families::survey::Survey;
use crate::code::block::{BlockCode, CodeName};

/// Tolerances of [`Needs::are_within`]: what a code's own margin covers, and what it may.
const RATED: (f64, f64) = (0.2, 0.0);
const NEARLY_RATED: (f64, f64) = (1.5, 2.0);
/// A block past a code's rating, or with a run of defects, must be masked for this many messages.
const TRIALS: u64 = 12;
/// A word with so many defects beyond three times its share has a run.
const RUN_DEFECTS: usize = 8;
const LIGHT_LOAD: f64 = 0.3;

/// The cheapest code of some family for a survey, or why there is none.
pub(in crate::code::block::planning) type Sizer<'a> =
    &'a (dyn Fn(&dyn Survey) -> Result<BlockCode, String> + Sync);

struct Exemplars<'a> {
    chip: &'a dyn Survey,
    /// The defects of blocks with so many cells.
    cut: &'a dyn Fn(usize) -> Vec<Vec<Defect>>,
}

impl Survey for Exemplars<'_> {
    fn levels(&self) -> Levels {
        self.chip.levels()
    }

    fn message_bytes(&self) -> usize {
        self.chip.message_bytes()
    }

    fn blocks(&self, cells_per_block: usize) -> Vec<Vec<Defect>> {
        (self.cut)(cells_per_block)
    }

    fn is_of_one_rung(&self) -> bool {
        true
    }
}

/// A block of `cells` cells like one of `length`: evenly spaced words are repeated or left out.
/// What follows a window on the chip may be quite unlike it.
fn resampled(defects: &[Defect], length: u32, cells: usize) -> Vec<Defect> {
    let (words, wanted) = (length.div_ceil(64) as usize, cells.div_ceil(64));
    let word = |new: usize| {
        let old = (new * words / wanted) as u32;
        let [start, end] =
            [old, old + 1].map(|word| defects.partition_point(|it| it.cell < 64 * word));
        defects[start..end]
            .iter()
            .map(move |it| Defect { cell: 64 * new as u32 + it.cell % 64, ..*it })
    };
    (0..wanted).flat_map(word).take_while(|it| (it.cell as usize) < cells).collect()
}

pub(super) struct Rung {
    pub(super) code: BlockCode,
    /// What the code was sized for.
    rating: Needs,
}

impl Rung {
    fn sized(
        terrain: &Terrain<'_>,
        size: Sizer<'_>,
        cut: &dyn Fn(usize) -> Vec<Vec<Defect>>,
    ) -> Result<Self, String> {
        let code = size(&Exemplars { chip: terrain.chip, cut })?;
        let blocks = cut(code.cells_per_block() as usize);
        let needs = blocks.iter().map(|defects| Needs::of(code.levels(), defects));
        Ok(Self { rating: needs.fold(Needs::default(), |most, it| most.with(&it)), code })
    }

    /// For blocks like these.
    pub(super) fn like(
        terrain: &Terrain<'_>,
        size: Sizer<'_>,
        windows: &[Window],
    ) -> Result<Self, String> {
        let with_defects = |it: &Window| (terrain.defects(it.first, it.cells), it.cells);
        let windows: Vec<_> = windows.iter().map(with_defects).collect();
        let cut =
            |cells| windows.iter().map(|(defects, own)| resampled(defects, *own, cells)).collect();
        Self::sized(terrain, size, &cut)
    }

    /// For the block that begins at this live cell.
    pub(super) fn at(terrain: &Terrain<'_>, size: Sizer<'_>, first: u64) -> Result<Self, String> {
        Self::sized(terrain, size, &|cells| vec![terrain.defects(first, cells as u32)])
    }

    pub(super) fn cells(&self) -> u32 {
        self.code.cells_per_block()
    }

    /// Roughly how many times as long as the default code it takes to mask a defect.
    pub(super) fn slowness(&self) -> u64 {
        const OF_THE_PAPER: u64 = 4;
        let is_general = self.code.name() == CodeName::general(self.code.levels());
        self.code.slowness()
            * if is_general || self.code.has_guarantee() { 1 } else { OF_THE_PAPER }
    }

    /// Whether a block with these needs is worth a closer look.
    pub(super) fn may_take(&self, needs: &Needs) -> bool {
        self.code.has_guarantee() || needs.are_within(&self.rating, NEARLY_RATED)
    }

    /// Whether it masks these defects for all but the rarest data. Passing the device's own trial
    /// shows too little for a code that was picked for being the weakest to pass.
    pub(super) fn takes(&self, defects: &[Defect], needs: &Needs, is_worth_trials: bool) -> bool {
        if self.code.has_guarantee() {
            return self.code.serves(defects);
        }
        let is_rated =
            needs.are_within(&self.rating, RATED) || self.code.load(defects) <= LIGHT_LOAD;
        let has_run =
            crowding(defects) > RUN_DEFECTS + 3 * 64 * defects.len() / self.cells() as usize;
        let masks = |number: u64| {
            let mut data = vec![0; self.code.message_bytes()];
            Generator::fixed(Fixed::TrialMessage, !number).fill(&mut data);
            self.code.masks_served(&data, defects)
        };
        let trials = if is_rated && !has_run { 0 } else { TRIALS.div_ceil(self.slowness()) };
        (is_rated || is_worth_trials && self.may_take(needs))
            && self.code.serves(defects)
            && (0..trials).all(masks)
    }
}
