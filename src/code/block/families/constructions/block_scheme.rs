//! A scheme for all the codewords of a block at once.

use super::spec::Geometry;
use crate::cell::Defect;
use crate::code::CannotMask;
use crate::code::paper::scheme::{Digits, Scheme};

/// Room to work in, kept so that coding a block allocates nothing.
#[derive(Default)]
pub(super) struct Scratch {
    /// Of the whole block, like the next two, and each with a vector to spare.
    pub(super) symbols: Vec<u8>,
    pub(super) extra: Vec<u8>,
    /// As a code for floors sees them.
    pub(super) levels: Vec<u8>,
    /// One codeword's defects.
    pub(super) own: Vec<Defect>,
    pub(super) words: Vec<u64>,
}

/// Maps all of a block's symbols and extra symbols to its levels, and back.
pub(super) trait BlockScheme: Send + Sync {
    fn encode(
        &self,
        geometry: &Geometry,
        defects: &[Defect],
        scratch: &mut Scratch,
    ) -> Result<(), CannotMask>;

    fn decode(&self, geometry: &Geometry, scratch: &mut Scratch) -> Option<()>;
}

/// One codeword after another.
impl<S: Scheme> BlockScheme for S {
    fn encode(
        &self,
        geometry: &Geometry,
        mut defects: &[Defect],
        Scratch { symbols, extra, levels, own, .. }: &mut Scratch,
    ) -> Result<(), CannotMask> {
        let layout = geometry.layout;
        for (index, word) in levels.chunks_mut(layout.cells).take(geometry.codewords).enumerate() {
            geometry.take_defects(index, &mut defects, own);
            let symbols = &symbols[share(layout.symbols, index)];
            Scheme::encode(self, symbols, &extra[share(layout.extra, index)], own, word)?;
        }
        Ok(())
    }

    fn decode(&self, geometry: &Geometry, scratch: &mut Scratch) -> Option<()> {
        let (layout, Scratch { symbols, extra, levels, .. }) = (geometry.layout, scratch);
        for (index, word) in levels.chunks_mut(layout.cells).take(geometry.codewords).enumerate() {
            let symbols = &mut symbols[share(layout.symbols, index)];
            Scheme::decode(self, word, symbols, &mut extra[share(layout.extra, index)])?;
        }
        Some(())
    }
}

/// Which of the block's digits a codeword carries.
const fn share(digits: Digits, codeword: usize) -> std::ops::Range<usize> {
    codeword * digits.count..(codeword + 1) * digits.count
}
