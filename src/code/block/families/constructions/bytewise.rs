//! Any construction on any cells: spell the stream in digits, a byte each, and make codewords of those.

use std::cell::RefCell;

use super::Codewords;
use super::block_scheme::{BlockScheme, Scratch};
use super::dense::Dense;
use super::rule::Kind;
use super::shifts::Shifts;
use super::spec::Geometry;
use super::stream_digits::StreamDigits;
use crate::base::vectors::VECTOR;
use crate::cell::Defect;
use crate::code::CannotMask;
use crate::code::paper::linear::Matrix;
use crate::code::paper::scheme::{Additive, Digits, Three, Trivial};

/// A matrix takes two bytes for each entry here, and is built at every mount.
pub(super) const MAX_DENSE_ENTRIES: usize = 1 << 24;

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

pub(super) struct Bytewise {
    geometry: Geometry,
    words: Box<dyn BlockScheme>,
    symbols: StreamDigits,
    extra: StreamDigits,
}

impl Bytewise {
    pub(super) fn new(geometry: &Geometry) -> Option<Self> {
        let dense = || matrix(geometry).map(Dense::new);
        let words: Box<dyn BlockScheme> = match geometry.rule.kind {
            Kind::Trivial(used) => Box::new(Trivial { cells: geometry.layout.cells, used }),
            Kind::One => Box::new(Shifts),
            Kind::StuckAt | Kind::Two { .. } => {
                Box::new(Additive { solver: dense()?, reorder_for: None })
            }
            Kind::Three(shifter) => Box::new(Three { shifter, solver: dense()? }),
        };
        Some(Self::on(geometry, words))
    }

    /// On the paper's schemes and the plain solver: the twin that every fast path is held against.
    #[cfg(test)]
    pub(super) fn generic(geometry: &Geometry) -> Option<Self> {
        use crate::code::paper::scheme::One;
        let (levels, cells) = (geometry.rule.levels, geometry.layout.cells);
        let words: Box<dyn BlockScheme> = match geometry.rule.kind {
            Kind::Trivial(used) => Box::new(Trivial { cells, used }),
            Kind::One => Box::new(One { levels, cells, floor_sum: geometry.strength as u8 }),
            Kind::StuckAt | Kind::Two { .. } => {
                Box::new(Additive { solver: matrix(geometry)?, reorder_for: None })
            }
            Kind::Three(shifter) => Box::new(Three { shifter, solver: matrix(geometry)? }),
        };
        Some(Self::on(geometry, words))
    }

    fn on(geometry: &Geometry, words: Box<dyn BlockScheme>) -> Self {
        let Geometry { codewords, layout, symbol_bits, .. } = *geometry;
        Self {
            geometry: geometry.clone(),
            words,
            symbols: StreamDigits::new(layout.symbols, codewords, 0),
            extra: StreamDigits::new(layout.extra, codewords, symbol_bits),
        }
    }

    fn with_scratch<T>(&self, work: impl FnOnce(&mut Scratch) -> T) -> T {
        SCRATCH.with_borrow_mut(|scratch| {
            scratch.symbols.resize(self.symbols.count + VECTOR, 0);
            scratch.extra.resize(self.extra.count + VECTOR, 0);
            scratch.levels.resize(self.geometry.shape().cells + VECTOR, 0);
            work(scratch)
        })
    }
}

/// The inner code's, with its columns repeated where the construction does that.
fn matrix(geometry: &Geometry) -> Option<Matrix> {
    let (rule, cells, (inner, rows)) = (geometry.rule, geometry.layout.cells, geometry.inner?);
    let length = rule.inner_length(cells);
    let matrix =
        inner.matrix(rule.field().filter(|_| rows * length <= MAX_DENSE_ENTRIES)?, length)?;
    Some(if matches!(rule.kind, Kind::Two { .. }) { matrix.repeated_to(cells) } else { matrix })
}

impl Codewords for Bytewise {
    fn encode(
        &self,
        stream: &[u64],
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        self.with_scratch(|scratch| {
            self.symbols.split(stream, &mut scratch.words, &mut scratch.symbols);
            self.extra.split(stream, &mut scratch.words, &mut scratch.extra);
            self.words.encode(&self.geometry, defects, scratch)?;
            let shape = self.geometry.shape();
            let levels = &mut scratch.levels[..shape.cells];
            self.geometry.rule.side.turn_word(levels, shape.levels);
            shape.pack(levels, cells);
            Ok(())
        })
    }

    fn decode(&self, cells: &[u64], stream: &mut [u64]) -> Option<()> {
        self.with_scratch(|scratch| {
            let shape = self.geometry.shape();
            let levels = &mut scratch.levels[..shape.cells];
            shape.unpack(cells, levels);
            let all = Digits { count: shape.cells, base: shape.levels.count() };
            if !shape.levels.is_power_of_two() && !all.admits(levels) {
                return None;
            }
            self.geometry.rule.side.turn_word(levels, shape.levels);
            self.words.decode(&self.geometry, scratch)?;
            self.symbols.join(&scratch.symbols, &mut scratch.words, stream)?;
            self.extra.join(&scratch.extra, &mut scratch.words, stream)
        })
    }
}
