//! Sizes a plane code for a map.

use super::row::BANDS;
use super::{Planes, Spec, bch};
use crate::cell::Levels;
use crate::code::block::families::layered::{self, Banding, Design, MaskLayout};
use crate::code::block::families::survey::Survey;

struct PlanesDesign {
    levels: Levels,
    data_bytes: usize,
    correct: u32,
}

pub(in crate::code::block) fn size(survey: &dyn Survey, correct: u32) -> Result<Spec, String> {
    let (levels, data_bytes) = (survey.levels(), survey.message_bytes());
    if !levels.is_power_of_two() {
        return Err(format!("it needs a power of two of levels, not {}", levels.count()));
    }
    Ok(Spec {
        layout: layered::size(&PlanesDesign { levels, data_bytes, correct }, survey)?,
        correct,
    })
}

impl Design for PlanesDesign {
    type Code = Planes;
    const BANDING: Banding = Banding {
        // One word has the quickest kernels by far.
        bands: &[(64, 0.0), (128, 0.05), (256, 0.062), (512, 0.08), (1024, 0.11)],
        group: 64.0,
        least_digits: 8,
        admits: |mask| mask.is_valid(&BANDS),
    };

    fn parity_cells(&self, cells: usize) -> usize {
        bch::parity_bits(cells, self.correct)
    }

    fn bits_in(&self, _layer: usize, cells: usize) -> usize {
        cells
    }

    fn build(&self, layout: &MaskLayout) -> Option<Planes> {
        Planes::new(
            &Spec { layout: layout.clone(), correct: self.correct },
            self.levels,
            self.data_bytes,
        )
    }
}
