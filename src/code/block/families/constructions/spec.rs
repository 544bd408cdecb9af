//! What an image stores of its code, and all that follows from that without building a matrix.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::rule::{Kind, Rule};
use crate::cell::packed::Shape;
use crate::cell::{Defect, LevelRange, Levels};
use crate::code::block::bits::radix::Radix;
use crate::code::block::families::masking::{message_bits, most_cells};
use crate::code::paper::linear::{Inner, Matrix};
use crate::code::paper::scheme::{CodewordLayout, Digits, Side};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    StuckAt,
    Trivial,
    One,
    Two,
    Three,
}

/// All that fixes a code, but for the number of levels. Images store it: nothing may be reordered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Spec {
    pub(super) codewords: u32,
    /// The cells of each codeword.
    pub(super) length: u32,
    pub(super) codeword: Codeword,
}

/// A code that is used past its guarantee. Images store it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TrialSpec {
    pub(crate) code: Spec,
    /// The highest demand that it was sized for: the scale of a block's load. At least 1.
    pub(super) budget: u32,
}

/// `deepest` is the most levels that a masked cell may lack.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Codeword {
    StuckAt { inner: Inner },
    Trivial { min: u8, max: u8 },
    One { side: Side, floor_sum: u8 },
    Two { side: Side, deepest: u8, inner: Inner },
    Three { side: Side, deepest: u8, inner_order: u32, inner: Inner },
}

impl Spec {
    /// Of a whole block.
    pub(crate) const fn cells(&self) -> usize {
        self.codewords as usize * self.length as usize
    }

    pub(crate) const fn family(&self) -> Family {
        match self.codeword {
            Codeword::StuckAt { .. } => Family::StuckAt,
            Codeword::Trivial { .. } => Family::Trivial,
            Codeword::One { .. } => Family::One,
            Codeword::Two { .. } => Family::Two,
            Codeword::Three { .. } => Family::Three,
        }
    }
}

/// A spec that is known to be valid, and to hold a block's message.
#[derive(Clone)]
pub(super) struct Geometry {
    pub(super) rule: Rule,
    pub(super) codewords: usize,
    pub(super) layout: CodewordLayout,
    /// The demand that each codeword is guaranteed to meet: at least 1.
    pub(super) strength: usize,
    /// With its redundancy.
    pub(super) inner: Option<(Inner, usize)>,
    /// The stream's bits that go to the symbols; the extra symbols take those that follow.
    pub(super) symbol_bits: usize,
    extra_bits: usize,
}

impl Geometry {
    pub(super) fn of(spec: &Spec, levels: Levels, data_bytes: usize) -> Option<Self> {
        let (codewords, length) = (spec.codewords as usize, spec.length as usize);
        if length < 2 || spec.cells() > most_cells(data_bytes) {
            return None;
        }
        let on_inner = |rule: Rule, inner: Inner| {
            let inner_length = rule.inner_length(length);
            let rows = inner.redundancy(rule.field()?, inner_length)?;
            let fits = Matrix::is_within_limits(rows, inner_length);
            fits.then_some((rule, inner.strength(inner_length), Some((inner, rows))))
        };
        let (rule, strength, inner) = match spec.codeword {
            Codeword::StuckAt { inner } => on_inner(Rule::stuck_at(levels), inner)?,
            Codeword::Trivial { min, max } => {
                (Rule::trivial(levels, LevelRange::new(min, max, levels).ok()?), length, None)
            }
            Codeword::One { side, floor_sum } => (Rule::one(levels, side), floor_sum.into(), None),
            Codeword::Two { side, deepest, inner } => {
                on_inner(Rule::two(levels, side, deepest)?, inner)?
            }
            Codeword::Three { side, deepest, inner_order, inner } => {
                on_inner(Rule::three(levels, side, deepest, inner_order)?, inner)?
            }
        };
        let layout = rule.layout(length, strength, inner.map_or(0, |(_, rows)| rows))?;
        let bits = |digits: Digits| Radix::new(digits.base).bits_in(codewords * digits.count);
        let (symbol_bits, extra_bits) = (bits(layout.symbols), bits(layout.extra));
        (symbol_bits + extra_bits >= message_bits(data_bytes)).then_some(Self {
            rule,
            codewords,
            layout,
            strength,
            inner,
            symbol_bits,
            extra_bits,
        })
    }

    pub(super) const fn shape(&self) -> Shape {
        Shape { levels: self.rule.levels, cells: self.codewords * self.layout.cells }
    }

    pub(super) const fn stream_bits(&self) -> usize {
        self.symbol_bits + self.extra_bits
    }

    /// Fills `own` with the defects of one codeword, numbered from its start and turned to floors.
    /// Codewords take their turns in order, each from the front of `rest`.
    pub(super) fn take_defects(
        &self,
        codeword: usize,
        rest: &mut &[Defect],
        own: &mut Vec<Defect>,
    ) {
        let start = (codeword * self.layout.cells) as u32;
        let count = rest.iter().take_while(|it| it.cell - start < self.layout.cells as u32).count();
        own.clear();
        own.extend(rest[..count].iter().map(|&Defect { cell, range }| {
            self.rule.side.turn_defect(Defect { cell: cell - start, range }, self.rule.levels)
        }));
        *rest = &rest[count..];
    }
}

impl fmt::Display for Geometry {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Rule { levels, side, deepest, kind } = self.rule;
        let (strength, served) = (self.strength, side.describe(deepest, levels));
        let (name, guarantee) = match kind {
            Kind::StuckAt => ("Stuck-at code", format!("any {strength} defects")),
            Kind::Trivial(used) => {
                ("Trivial code", format!("all that keep levels {} to {}", used.min(), used.max()))
            }
            Kind::One => {
                let kinds = if side == Side::Floor { "floors" } else { "ceilings" };
                ("Construction I", format!("{kinds} that lack {strength} levels in all"))
            }
            Kind::Two { per_row } => {
                ("Construction II", format!("any {} {served}", strength + per_row - 1))
            }
            Kind::Three(shifter) => {
                let spoilt = |&masks: &usize| {
                    let exposure = masks * shifter.exposure(deepest);
                    let with_last = exposure - shifter.exposure(deepest);
                    shifter.most_critical(masks, exposure, 0) > strength
                        || shifter.most_critical(masks - 1, with_last, deepest) > strength
                };
                let masks = (1..=self.layout.cells).take_while(|masks| !spoilt(masks)).count();
                ("Construction III", format!("any {masks} {served}"))
            }
        };
        let (codewords, length) = (self.codewords, self.layout.cells);
        write!(formatter, "{name}: {codewords} x {length} cells, each masking {guarantee}")?;
        match self.inner.zip(self.rule.field()) {
            Some(((inner, rows), field)) => {
                let inner = inner.describe(field, self.rule.inner_length(length), rows);
                write!(formatter, ", on {inner}")
            }
            None => Ok(()),
        }
    }
}
