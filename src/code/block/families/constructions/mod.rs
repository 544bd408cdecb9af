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
mod speed;
mod stream_digits;
#[cfg(test)]
mod tests;

use std::cell::RefCell;

pub(in crate::code::block) use sizing::{size, size_by_trial};
pub(in crate::code::block) use spec::{Family, Spec, TrialSpec};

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
    /// Of a code that is sized by trial.
    budget: Option<u32>,
    data_bytes: usize,
    codewords: Box<dyn Codewords>,
}

/// `None` if the spec names no code for these levels, or one past the limits.
pub(in crate::code::block) fn build(
    spec: &Spec,
    levels: Levels,
    data_bytes: usize,
) -> Option<Box<dyn Masking>> {
    construct(spec, None, levels, data_bytes)
}

/// As [`build`].
pub(in crate::code::block) fn build_by_trial(
    TrialSpec { code, budget }: &TrialSpec,
    levels: Levels,
    data_bytes: usize,
) -> Option<Box<dyn Masking>> {
    construct(code, Some((*budget > 0).then_some(*budget)?), levels, data_bytes)
}

fn construct(
    spec: &Spec,
    budget: Option<u32>,
    levels: Levels,
    data_bytes: usize,
) -> Option<Box<dyn Masking>> {
    let geometry = Geometry::of(spec, levels, data_bytes)?;
    let codewords: Box<dyn Codewords> = match (Packed::new(&geometry), AllLevels::new(&geometry)) {
        (Some(packed), _) => Box::new(packed),
        (_, Some(all_levels)) => Box::new(all_levels),
        (None, None) => Box::new(Bytewise::new(&geometry)?),
    };
    Some(Box::new(Constructed { geometry, budget, data_bytes, codewords }))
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
        let budget = (*strength).max(self.budget.unwrap_or(0) as usize);
        demand.map_or(f64::INFINITY, |demand| demand as f64 / budget as f64)
    }

    fn slowness(&self) -> u64 {
        const USUAL_CYCLES: f64 = 6e4;
        const SLOWEST: u64 = 16;
        let Geometry { rule, layout, codewords, inner, .. } = &self.geometry;
        let cycles = inner.map_or(100.0, |it| speed::cycles(rule, layout.cells, it, it.1 as f64));
        let spelling = if rule.levels.is_power_of_two() { 1 } else { 3 };
        let slowness = spelling + (*codewords as f64 * cycles / USUAL_CYCLES) as u64;
        self.budget.map_or(1, |_| slowness.min(SLOWEST))
    }

    fn description(&self) -> String {
        let sizing = if self.budget.is_some() { "; sized by trial, to mask more" } else { "" };
        format!("{}{sizing}", self.geometry)
    }
}
