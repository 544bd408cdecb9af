//! What a block needs of a code that is sized by trial.
//!
//! A theorem covers the worst data and the worst places. An encoder gets much further: it succeeds
//! as long as it has about as many check symbols as equations. The *need* of a codeword is the check
//! symbols, or for Construction I the floor sum, that one random message takes. It is drawn from a
//! model of the encoder, which is a hundred times quicker than building each code and running it.

use crate::base::seeded::{Fixed, Generator};
use crate::cell::Defect;
use crate::code::block::families::constructions::rule::{Kind, Rule};
use crate::code::paper::scheme::Shifter;

pub(super) struct Needs {
    rule: Rule,
    random: Generator,
    /// For each shift or multiplier, on two laps.
    counts: Vec<i32>,
    /// For each column of the inner code, the last `draw` that met it.
    met: Vec<u32>,
    draw: u32,
}

impl Needs {
    pub(super) fn new(rule: Rule) -> Self {
        let random = Generator::fixed(Fixed::TrialMessage, u64::MAX);
        let counts = vec![0; 2 * rule.levels.count() as usize + 1];
        Self { rule, random, counts, met: Vec::new(), draw: 0 }
    }

    /// The highest need among codewords of `length` cells, whose defects are of the rule's kind.
    /// A block is kept only if it takes two messages, so each codeword is drawn twice.
    pub(super) fn of_block(&mut self, mut defects: &[Defect], length: usize) -> usize {
        let (mut highest, cells) = (0, length as u32);
        while let Some(first) = defects.first() {
            let end = (first.cell / cells + 1) * cells;
            let (own, rest) =
                defects.split_at(defects.iter().take_while(|it| it.cell < end).count());
            // Among many defects, their number counts for far more than the data.
            let is_many = own.len() > 16 * self.rule.levels.count() as usize;
            for _ in 0..if is_many && !matches!(self.rule.kind, Kind::Three(_)) { 1 } else { 2 } {
                highest = highest.max(match self.rule.kind {
                    Kind::Three(shifter) => self.critical_cells(shifter, own, end - 1),
                    Kind::One => self.shifts_ruled_out(own, highest),
                    _ => self.rows(own, end - cells, length),
                });
            }
            defects = rest;
        }
        highest
    }

    fn lacking(&self, defect: &Defect) -> usize {
        (self.rule.levels.count() - defect.range.width()) as usize
    }

    /// For each of the q values, how many of these runs cover it if each starts at random.
    fn cover(&mut self, defects: &[Defect], run: impl Fn(usize) -> usize) -> &[i32] {
        let lap = self.rule.levels.count() as usize;
        self.counts.fill(0);
        for defect in defects {
            let first = self.random.below(lap as u64) as usize;
            let end = first + run(self.lacking(defect));
            self.counts[first] += 1;
            self.counts[end] -= 1;
        }
        (1..2 * lap).for_each(|index| self.counts[index] += self.counts[index - 1]);
        (0..lap).for_each(|index| self.counts[index] += self.counts[index + lap]);
        &self.counts[..lap]
    }

    /// Construction I takes the first shift of its window that no defect rules out.
    fn shifts_ruled_out(&mut self, defects: &[Defect], known: usize) -> usize {
        if defects.iter().map(|it| self.lacking(it)).sum::<usize>() <= known {
            return known;
        }
        self.cover(defects, |lacking| lacking).iter().take_while(|&&count| count > 0).count()
    }

    /// Construction III has an equation for each cell that is critical under the best shift.
    fn critical_cells(&mut self, shifter: Shifter, defects: &[Defect], last_cell: u32) -> usize {
        let (inner, barred) = match defects.split_last() {
            Some((last, inner)) if last.cell == last_cell => {
                (inner, if shifter.reference_cells() == 0 { self.lacking(last) } else { 0 })
            }
            _ => (defects, 0),
        };
        let counts = self.cover(inner, |lacking| shifter.exposure(lacking as u8));
        let critical = counts[barred..].iter().min().map_or(0, |&count| count as usize);
        critical + self.dependent(critical, shifter.inner_order())
    }

    /// In the additive codes each distinct column takes a row, but the last row takes as many cells
    /// as leave it a multiplier.
    fn rows(&mut self, defects: &[Defect], first_cell: u32, length: usize) -> usize {
        let order = self.rule.levels.count() as usize;
        let (mut left, mut own) = (order, defects);
        self.counts.fill(0);
        while let Some((last, before)) = own.split_last() {
            let first = self.random.below(order as u64) as usize;
            for value in first..first + self.lacking(last) {
                let value = value.checked_sub(order).unwrap_or(value);
                left -= usize::from(std::mem::replace(&mut self.counts[value], 1) == 0);
            }
            if left == 0 {
                break;
            }
            own = before;
        }
        let columns = self.rule.inner_length(length);
        let distinct = if columns == length {
            own.len()
        } else {
            self.met.resize(self.met.len().max(columns), 0);
            self.draw += 1;
            let is_new = |defect: &&Defect| {
                let column = (defect.cell - first_cell) % columns as u32;
                std::mem::replace(&mut self.met[column as usize], self.draw) != self.draw
            };
            own.iter().filter(is_new).count()
        };
        // Two cells that lack few levels can share a row, so their columns need not be independent.
        let is_strict = own.iter().any(|it| 2 * self.lacking(it) >= order);
        let dependent = if is_strict { self.dependent(distinct, order as u32) } else { 0 };
        (distinct + 1 + dependent).min(columns)
    }

    /// The further rows that random columns take to be independent. Each leaves a chance of 1 in Q.
    fn dependent(&mut self, columns: usize, order: u32) -> usize {
        (1..columns).take_while(|_| self.random.below(order.into()) == 0).count()
    }
}
