//! Trades correction for masking: a defect that is left unmasked is one wrong cell.

use super::{CodewordLayout, Scheme};
use crate::cell::Defect;
use crate::code::CannotMask;

pub(crate) struct Tolerant {
    /// Its words may leave defects unmasked.
    pub(crate) scheme: Box<dyn Scheme>,
    /// The wrong cells that its decoder corrects.
    pub(crate) errors: usize,
}

impl Scheme for Tolerant {
    fn layout(&self) -> CodewordLayout {
        self.scheme.layout()
    }

    /// Leaves out as few defects as it must, the deepest first. The word is as the cells hold it.
    fn encode(
        &self,
        symbols: &[u8],
        extra: &[u8],
        defects: &[Defect],
        word: &mut [u8],
    ) -> Result<(), CannotMask> {
        let mut kept = defects.to_vec();
        for _ in 0..=self.errors {
            let is_encoded = self.scheme.encode(symbols, extra, &kept, word).is_ok();
            let unmasked = defects.iter().filter(|it| !it.range.contains(word[it.cell as usize]));
            if is_encoded && unmasked.count() <= self.errors {
                defects
                    .iter()
                    .for_each(|it| word[it.cell as usize] = it.range.clamp(word[it.cell as usize]));
                return Ok(());
            }
            let deepest = (0..kept.len()).min_by_key(|&index| kept[index].range.width());
            kept.remove(deepest.ok_or(CannotMask)?);
        }
        Err(CannotMask)
    }

    fn decode(&self, word: &mut [u8], symbols: &mut [u8], extra: &mut [u8]) -> Option<()> {
        self.scheme.decode(word, symbols, extra)
    }
}
