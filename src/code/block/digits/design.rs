//! Sizes a digit code for a map.

use super::{BAND, Digits, Spec};
use crate::cell::Levels;
use crate::code::block::layered::{self, Design};
use crate::code::block::masking::{Masking, message_bits};
use crate::code::block::radix::Radix;
use crate::code::block::survey::Survey;

struct DigitsDesign {
    levels: Levels,
    data_bytes: usize,
    bases: Vec<u32>,
    radices: Vec<Radix>,
}

pub(in crate::code::block) fn size(survey: &dyn Survey) -> Result<Spec, String> {
    let (levels, bases) = (survey.levels(), super::bases(survey.levels()));
    if levels.is_power_of_two() {
        return Err("with a power of two of levels, the plane code does the same faster".into());
    }
    let radices = bases.iter().map(|&base| Radix::new(base)).collect();
    layered::size(
        &DigitsDesign { levels, data_bytes: survey.message_bytes(), bases, radices },
        survey,
    )
}

impl Design for DigitsDesign {
    type Spec = Spec;
    const GRAIN: usize = 4;

    fn bases(&self) -> &[u32] {
        &self.bases
    }

    fn least_masks(&self) -> Vec<usize> {
        vec![BAND; self.bases.len()]
    }

    fn fits(&self, cells: usize, masks: &[usize]) -> bool {
        let carried = |(radix, &mask): (&Radix, _)| Some(radix.bits_in(cells.checked_sub(mask)?));
        let bits: Option<usize> = self.radices.iter().zip(masks).map(carried).sum();
        bits.is_some_and(|bits| bits >= message_bits(self.data_bytes))
    }

    fn build(&self, cells: usize, masks: &[usize]) -> Option<(Spec, Box<dyn Masking>)> {
        let mask_digits = masks.iter().map(|&mask| mask as u32).collect();
        let spec = Spec { cells: cells as u32, mask_digits };
        let code = Digits::new(&spec, self.levels, self.data_bytes)?;
        Some((spec, Box::new(code)))
    }
}
