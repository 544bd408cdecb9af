//! A family set to one kind of defect, before its length and strength are chosen.
//!
//! The *demand* of a codeword's defects is the strength at which the family's theorem covers them.
//! Strength is the sum of the floors for Construction I, the length for the trivial code, and
//! otherwise one less than the inner code's distance. Sizing and `load` both measure by it.

use crate::cell::{Defect, LevelRange, Levels};
use crate::code::paper::field::Field;
use crate::code::paper::linear::RowCondition;
use crate::code::paper::scheme::{
    Additive, CodewordLayout, One, Scheme, ShiftStore, Shifter, Side, Trivial,
};

#[derive(Clone, Copy, Debug)]
pub(super) struct Rule {
    pub(super) levels: Levels,
    pub(super) side: Side,
    /// The most levels that a cell may lack on that side, where the family has sides.
    pub(super) deepest: u8,
    pub(super) kind: Kind,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Kind {
    StuckAt,
    Trivial(LevelRange),
    One,
    /// Each column of the inner code stands up to `per_row` times.
    Two {
        per_row: usize,
    },
    Three(Shifter),
}

impl Rule {
    pub(super) const fn stuck_at(levels: Levels) -> Self {
        Self { levels, side: Side::Floor, deepest: levels.top(), kind: Kind::StuckAt }
    }

    pub(super) const fn trivial(levels: Levels, used: LevelRange) -> Self {
        Self { kind: Kind::Trivial(used), ..Self::stuck_at(levels) }
    }

    pub(super) const fn one(levels: Levels, side: Side) -> Self {
        Self { levels, side, deepest: levels.top(), kind: Kind::One }
    }

    pub(super) fn two(levels: Levels, side: Side, deepest: u8) -> Option<Self> {
        let per_row = levels.top().checked_div(deepest).filter(|&count| count > 0)?.into();
        Some(Self { levels, side, deepest, kind: Kind::Two { per_row } })
    }

    /// With the marker wherever that works: it costs a fraction of a cell, and in return no block
    /// is lost to a defect in a codeword's last cell.
    pub(super) fn three(levels: Levels, side: Side, deepest: u8, inner_order: u32) -> Option<Self> {
        Field::of(inner_order).filter(|_| deepest > 0)?;
        let with = |store| Shifter::new(levels, inner_order, deepest, store);
        let shifter = with(ShiftStore::Marker).or_else(|| with(ShiftStore::Plain))?;
        Some(Self { levels, side, deepest, kind: Kind::Three(shifter) })
    }

    /// The inner code's field; `None` if the family has no inner code, or q no field.
    pub(super) fn field(&self) -> Option<&'static Field> {
        match self.kind {
            Kind::Trivial(_) | Kind::One => None,
            Kind::StuckAt | Kind::Two { .. } => Field::of(self.levels.count()),
            Kind::Three(shifter) => Field::of(shifter.inner_order()),
        }
    }

    /// For a codeword of `length` cells, which is at least 2.
    pub(super) const fn inner_length(&self, length: usize) -> usize {
        match self.kind {
            Kind::Two { per_row } => length.div_ceil(per_row),
            Kind::Three(shifter) => length - shifter.tail_cells(),
            Kind::StuckAt | Kind::Trivial(_) | Kind::One => length,
        }
    }

    /// `None` if the family has no code of this strength. `rows` is the inner code's redundancy.
    pub(super) fn layout(
        &self,
        cells: usize,
        strength: usize,
        rows: usize,
    ) -> Option<CodewordLayout> {
        let levels = self.levels;
        Some(match self.kind {
            _ if strength == 0 => return None,
            Kind::Trivial(used) => Trivial { cells, used }.layout(),
            Kind::One if strength > levels.top().into() => return None,
            Kind::One => One { levels, cells, floor_sum: strength as u8 }.layout(),
            Kind::StuckAt | Kind::Two { .. } => Additive::layout_of(levels.count(), cells, rows),
            Kind::Three(shifter) => shifter.layout(self.inner_length(cells), rows),
        })
    }

    /// Whether these defects are all of the kind that it masks, which for the trivial code is moot.
    pub(super) fn covers(&self, defects: &[Defect]) -> bool {
        let is_shallow = |it: &Defect| {
            self.side.depth(it.range, self.levels).is_some_and(|depth| depth <= self.deepest)
        };
        matches!(self.kind, Kind::StuckAt) || defects.iter().all(is_shallow)
    }

    /// The highest demand among codewords of `length` cells; `None` if no strength would do.
    pub(super) fn demand(&self, mut defects: &[Defect], length: usize) -> Option<usize> {
        let (mut highest, length) = (0, length as u32);
        while let Some(first) = defects.first() {
            let end = (first.cell / length + 1) * length;
            let (own, rest) =
                defects.split_at(defects.iter().take_while(|it| it.cell < end).count());
            highest = highest.max(self.demand_of_one(own, end - 1)?);
            defects = rest;
        }
        // A code in which all columns are independent has no more strength to gain.
        Some(match self.kind {
            Kind::One => highest,
            _ => highest.min(self.inner_length(length as usize)),
        })
    }

    /// `defects` are those of one codeword, and not none.
    #[inline]
    fn demand_of_one(&self, defects: &[Defect], last_cell: u32) -> Option<usize> {
        let depth = |defect: &Defect| {
            self.side.depth(defect.range, self.levels).filter(|&depth| depth <= self.deepest)
        };
        let masks = defects.len();
        match self.kind {
            Kind::StuckAt => Some(masks),
            Kind::Trivial(used) => {
                defects.iter().all(|it| it.range.intersection(used) == Some(used)).then_some(masks)
            }
            Kind::One => defects.iter().try_fold(0, |sum, it| Some(sum + usize::from(depth(it)?))),
            Kind::Two { per_row } => (defects.iter().all(|defect| depth(defect).is_some()))
                .then(|| RowCondition { masks, per_row }.sufficient_strength()),
            Kind::Three(shifter) => {
                let (inner, last_floor) = match defects.split_last() {
                    Some((last, inner)) if last.cell == last_cell => (inner, depth(last)?),
                    _ => (defects, 0),
                };
                let add = |sum, defect| Some(sum + shifter.exposure(depth(defect)?));
                Some(shifter.most_critical(inner.len(), inner.iter().try_fold(0, add)?, last_floor))
            }
        }
    }
}
