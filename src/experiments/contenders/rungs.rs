//! A contender on a whole chip: one code for every block, or a ladder where blocks differ.

use std::sync::Arc;

use super::{CHECK_BITS, Codec, Contender, Terms};
use crate::code::block::{Chip, CodeName, Layout, Spending, fit};
use crate::defects::floorplan::Floorplan;

pub(crate) struct Rungs {
    /// Never none.
    pub(crate) codecs: Vec<Arc<dyn Codec>>,
    pub(crate) uneven: Option<UnevenBlocks>,
}

pub(crate) struct UnevenBlocks {
    pub(crate) floorplan: Arc<Floorplan>,
    /// So many stand for the chip.
    pub(crate) blocks: u64,
    pub(crate) spending: Spending,
    pub(crate) description: String,
}

impl Contender {
    /// A budget or a shorter check word is for one code, and so keeps blocks equal.
    pub(crate) fn laid_out(
        &self,
        chip: Chip,
        layout: Layout,
        terms: &Terms,
    ) -> Result<Rungs, String> {
        let is_as_on_a_device = terms.overhead_bits.is_none() && terms.check_bits == CHECK_BITS;
        let name = match *self {
            Self::Block(name) if name != CodeName::None && is_as_on_a_device => name,
            _ => return Ok(Rungs { codecs: vec![self.sized(chip, terms)?], uneven: None }),
        };
        let fit =
            fit(&chip.with_layout(layout), name, &terms.correction).map_err(|it| it.reason)?;
        let uneven = (!fit.ladder.floorplan().is_uniform()).then(|| UnevenBlocks {
            floorplan: Arc::clone(fit.ladder.floorplan()),
            blocks: fit.blocks,
            spending: fit.spending,
            description: fit.ladder.description(),
        });
        let codecs =
            fit.ladder.into_codes().into_iter().map(|code| Arc::new(code) as Arc<dyn Codec>);
        Ok(Rungs { codecs: codecs.collect(), uneven })
    }
}
