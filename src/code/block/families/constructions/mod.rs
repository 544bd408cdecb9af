//! The paper's constructions as block codes; docs/format-constructions.md has the layout.
//!
//! A block is a row of equal codewords. Its message is scrambled first, so that past the guarantee
//! constant data masks as often as random data does.

mod all_levels;
mod binary;
mod block_scheme;
mod bytewise;
mod dense;
mod packed;
mod polynomial;
mod rule;
mod shifts;
mod sizing;
mod spec;
mod stream_digits;
#[cfg(test)]
mod tests;

use std::cell::RefCell;

pub(in crate::code::block) use sizing::size;
pub(in crate::code::block) use spec::{Family, Spec};

use self::all_levels::AllLevels;
use self::bytewise::Bytewise;
use self::packed::Packed;
use self::spec::Geometry;
use super::masking::Masking;
use super::stream;
use crate::cell::packed::Shape;
use crate::cell::{Defect, Levels};
use crate::code::CannotMask;

/// Maps a block's stream of bits to its packed cells.
trait Codewords: Send + Sync {
    /// Fills all of `cells`.
    fn encode(
        &self,
        stream: &[u64],
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask>;

    /// Sets the bits of `stream`, which is zero. `None` if the cells are visibly no codewords.
    fn decode(&self, cells: &[u64], stream: &mut [u64]) -> Option<()>;
}

thread_local! {
    /// Kept so that coding a block allocates nothing.
    static STREAM: RefCell<Vec<u64>> = RefCell::default();
}

struct Constructed {
    geometry: Geometry,
    data_bytes: usize,
    codewords: Box<dyn Codewords>,
}

/// `None` if the spec names no code for these levels, or one past the limits.
pub(in crate::code::block) fn build(
    spec: &Spec,
    levels: Levels,
    data_bytes: usize,
) -> Option<Box<dyn Masking>> {
    let geometry = Geometry::of(spec, levels, data_bytes)?;
    let codewords: Box<dyn Codewords> = match (Packed::new(&geometry), AllLevels::new(&geometry)) {
        (Some(packed), _) => Box::new(packed),
        (_, Some(all_levels)) => Box::new(all_levels),
        (None, None) => Box::new(Bytewise::new(&geometry)?),
    };
    Some(Box::new(Constructed { geometry, data_bytes, codewords }))
}

impl Masking for Constructed {
    fn shape(&self) -> Shape {
        self.geometry.shape()
    }

    fn data_bytes(&self) -> usize {
        self.data_bytes
    }

    fn encode(
        &self,
        data: &[u8],
        check: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        STREAM.with_borrow_mut(|stream| {
            stream::scramble(data, check, self.geometry.stream_bits(), stream);
            self.codewords.encode(stream, defects, cells)
        })
    }

    fn decode(&self, cells: &[u64], data: &mut [u8]) -> Option<u64> {
        STREAM.with_borrow_mut(|stream| {
            stream.clear();
            stream.resize(self.geometry.stream_bits().div_ceil(64), 0);
            self.codewords.decode(cells, stream)?;
            Some(stream::unscramble(stream, data))
        })
    }

    fn load(&self, defects: &[Defect]) -> f64 {
        let Geometry { rule, layout, strength, .. } = &self.geometry;
        let demand = rule.demand(defects, layout.cells);
        demand.map_or(f64::INFINITY, |demand| demand as f64 / *strength as f64)
    }

    fn description(&self) -> String {
        self.geometry.to_string()
    }
}
