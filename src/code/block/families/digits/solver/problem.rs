//! What a block's defects ask of one layer's mask, sorted by the column that settles each.
//!
//! Columns count from the lowest start of a window here, so the first `overhang` hold zeros.

use crate::code::block::families::digits::digit::{Constraint, Values};
use crate::code::block::families::digits::matrix::Matrix;

/// The values that a cell allows its pattern, round the modulus.
#[derive(Clone, Copy)]
pub(super) struct Rule {
    /// The place of its cell among the defects.
    pub(super) defect: u32,
    /// The lowest of its window.
    pub(super) column: u32,
    /// One past the last for a cell of the mask, which depends on its own column alone.
    pub(super) segment: u32,
    pub(super) allowed: Values,
    pub(super) best: Values,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Column {
    /// Its rules end here. Those of the next start here.
    pub(super) end: u32,
    /// So many of its rules, the first, are held to one value and solved as equations.
    pub(super) equations: u32,
}

#[derive(Default)]
pub(super) struct Problem {
    unsorted: Vec<Rule>,
    pub(super) rules: Vec<Rule>,
    pub(super) columns: Vec<Column>,
    /// The fewest values that a rule allows.
    pub(super) narrowest: u8,
}

impl Problem {
    /// Takes each defect's place in the layer and its constraint, if it has one.
    #[inline(always)]
    pub(super) fn pose(
        &mut self,
        matrix: &Matrix,
        constraints: impl Iterator<Item = Option<(u32, Constraint)>>,
        mut body: impl FnMut(usize) -> u8,
    ) {
        let Self { unsorted, rules, columns, narrowest } = self;
        let (overhang, modulus) = (usize::from(matrix.mask.overhang), matrix.modulus);
        unsorted.clear();
        columns.clear();
        columns.resize(overhang + matrix.mask.digits as usize, Column::default());
        *narrowest = u8::MAX;
        for (defect, posed) in constraints.enumerate() {
            let Some((place, Constraint { allowed, best })) = posed else { continue };
            let ((segment, start), digit) = match (place as usize).checked_sub(matrix.body_digits) {
                Some(column) => ((matrix.segments.len(), column as isize), 0),
                None => (matrix.place(place as usize), body(place as usize)),
            };
            let column = overhang.wrapping_add_signed(start);
            let less = |it: Values| Values { first: modulus.subtract(it.first, digit), ..it };
            columns[column].end += 1;
            *narrowest = allowed.count.min(*narrowest);
            unsorted.push(Rule {
                defect: defect as u32,
                column: column as u32,
                segment: segment as u32,
                allowed: less(allowed),
                best: less(best),
            });
        }
        columns.iter_mut().fold(0, |before, it| before + std::mem::replace(&mut it.end, before));
        unsorted.clone_into(rules);
        for rule in unsorted.iter() {
            let end = &mut columns[rule.column as usize].end;
            rules[*end as usize] = *rule;
            *end += 1;
        }
    }

    /// The rules of a column, its equations first.
    #[inline(always)]
    pub(super) fn rules_of(&self, column: usize) -> &[Rule] {
        let start = column.checked_sub(1).map_or(0, |below| self.columns[below].end);
        &self.rules[start as usize..self.columns[column].end as usize]
    }

    /// Puts each column's narrowest rules first, and makes equations of those that allow one value.
    pub(super) fn hold_stuck_cells(&mut self) {
        let mut start = 0;
        for column in &mut self.columns {
            let rules = &mut self.rules[start..column.end as usize];
            rules.sort_unstable_by_key(|rule| (rule.allowed.count, rule.defect));
            column.equations = rules.iter().take_while(|it| it.allowed.count == 1).count() as u32;
            start = column.end as usize;
        }
    }
}
