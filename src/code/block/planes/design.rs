//! Sizes a plane code for a map.

use super::{MESSAGE_WORDS, Planes, Spec, bch};
use crate::cell::Levels;
use crate::code::block::layered::{self, Design};
use crate::code::block::masking::Masking;
use crate::code::block::survey::Survey;

struct PlanesDesign {
    levels: Levels,
    bases: Vec<u32>,
    correct: u32,
}

pub(in crate::code::block) fn size(survey: &dyn Survey, correct: u32) -> Result<Spec, String> {
    let levels = survey.levels();
    if !levels.is_power_of_two() {
        return Err(format!("it needs a power of two of levels, not {}", levels.count()));
    }
    if survey.message_bytes() != 8 * (MESSAGE_WORDS - 1) {
        return Err("it is for blocks of 4 KiB".into());
    }
    layered::size(&PlanesDesign { levels, bases: vec![2; levels.bit_planes()], correct }, survey)
}

impl Design for PlanesDesign {
    type Spec = Spec;
    const GRAIN: usize = 64;

    fn bases(&self) -> &[u32] {
        &self.bases
    }

    fn least_masks(&self) -> Vec<usize> {
        (0..self.bases.len()).map(|plane| if plane == 0 { 64 } else { 0 }).collect()
    }

    fn fits(&self, cells: usize, masks: &[usize]) -> bool {
        let covered = cells.saturating_sub(64 * bch::parity_words(cells, self.correct));
        let room: Option<usize> = masks.iter().map(|&mask| covered.checked_sub(mask)).sum();
        room.is_some_and(|room| room >= 64 * MESSAGE_WORDS)
    }

    fn build(&self, cells: usize, masks: &[usize]) -> Option<(Spec, Box<dyn Masking>)> {
        let spec = Spec {
            plane_words: u16::try_from(cells / 64).ok()?,
            mask_words: masks.iter().map(|&mask| (mask / 64) as u16).collect(),
            correct: self.correct,
        };
        let code = Planes::new(&spec, self.levels)?;
        Some((spec, Box::new(code)))
    }
}
