//! A map with further independent defects laid over it: what a chip may look like when it is older.

use super::{DefectKind, DefectMap, MapError, Recipe, overlay};
use crate::base::seeded::Generator;
use crate::cell::Defect;

/// Keeps the further defects apart from those of any small seed that a user would choose.
const SEED: u64 = 0x736E_656B_6369_6874;

#[derive(Clone, Debug)]
pub(crate) struct AgedMap {
    pub(crate) base: DefectMap,
    /// Where the further defects are, and the map whose kinds they have.
    further: Option<(DefectMap, DefectMap)>,
}

impl AgedMap {
    /// Makes each cell defective with the further chance `rate`, in the way that `kinds` are.
    pub(crate) fn new(base: DefectMap, rate: f64, kinds: &DefectMap) -> Result<Self, MapError> {
        let recipe = Recipe::new(rate, DefectKind::Floor).with_seed(SEED);
        let places = DefectMap::generated(base.levels(), recipe)?;
        Ok(Self { base, further: (rate > 0.0).then(|| (places, kinds.clone())) })
    }

    pub(crate) fn unchanged(base: DefectMap) -> Self {
        Self { base, further: None }
    }

    pub(crate) fn is_unchanged(&self) -> bool {
        self.further.is_none()
    }

    pub(crate) fn defects_in(&self, first: u64, count: u32) -> Vec<Defect> {
        let mut defects = Vec::new();
        if let Some((places, kinds)) = &self.further {
            places.defects_in(first, count, &mut defects);
            let mut random = Generator::stream(!SEED, first);
            defects.iter_mut().for_each(|defect| defect.range = kinds.draw_range(&mut random));
        }
        let further = std::mem::take(&mut defects);
        self.base.defects_in(first, count, &mut defects);
        with_further(defects, further)
    }

    /// A block's defects of today, with more further ones than all but one block in a thousand will
    /// get. `key` tells blocks apart.
    pub(crate) fn with_headroom(&self, today: Vec<Defect>, key: u64, cells: u32) -> Vec<Defect> {
        const DEVIATIONS: f64 = 3.2;
        let Some((places, kinds)) = &self.further else { return today };
        let (length, mut random) = (f64::from(cells), Generator::stream(!SEED, key));
        let mean = places.recipe().map_or(0.0, |recipe| recipe.rate) * length;
        let share = ((mean + DEVIATIONS * mean.sqrt()) / length).min(0.999);
        let draw = |_| Defect {
            cell: random.below(cells.into()) as u32,
            range: kinds.draw_range(&mut random),
        };
        // Some draws hit a cell again.
        let mut further: Vec<Defect> =
            (0..(-length * (-share).ln_1p()).ceil() as u64).map(draw).collect();
        further.sort_by_key(|defect| defect.cell);
        further.dedup_by_key(|defect| defect.cell);
        with_further(today, further)
    }
}

/// A cell that is defective already stays as it is, so that the kinds stay the same.
fn with_further(mut defects: Vec<Defect>, mut further: Vec<Defect>) -> Vec<Defect> {
    further.retain(|new| defects.binary_search_by_key(&new.cell, |old| old.cell).is_err());
    overlay(&mut defects, &further);
    defects
}
