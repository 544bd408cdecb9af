//! The beam search that spends a mask's free columns on the soft equations.
//!
//! Columns are decided from the highest down. At a pivot column a candidate's bit follows from its
//! higher ones; at a free column each candidate splits in two. A soft equation is scored at its
//! lowest column, and before each split only the cheapest candidates stay.

use std::ops::Range;

use super::kernel::{Aligned, Kernel};
use super::row::{Known, Row};
use super::solver::Solver;
use crate::code::block::bits::bit;

/// Candidates come in groups of this many: eight with the drawn bit, then the same eight without.
pub(super) const GROUP: usize = 16;
/// The cost of the copies that fill the first group until there are enough true candidates.
pub(super) const FILLER_COST: i32 = 1 << 24;

/// How hard to search.
#[derive(Clone, Copy, Debug)]
pub(super) struct Effort {
    /// The candidates that stay: a power of two, from half a group on.
    pub(super) width: usize,
    /// Which to take in the end, 0 for the cheapest. A lower plane can fail by bad luck alone.
    pub(super) rank: usize,
}

/// What a search leaves behind, and its room to work in.
#[derive(Default)]
pub(super) struct Beam {
    pub(super) width: usize,
    /// The free columns, highest first.
    pub(super) splits: Vec<u32>,
    /// Before each split but the first, for each group, which of its candidates stayed.
    pub(super) stayed: Vec<u16>,
    /// Of the last candidates.
    pub(super) costs: Vec<i32>,
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    pub(super) room: Aligned,
}

impl Beam {
    /// The groups that split number `index` makes.
    #[inline(always)]
    pub(super) fn groups(&self, index: usize) -> usize {
        (1 << index.min(16)).clamp(GROUP / 2, self.width) / (GROUP / 2)
    }

    /// The columns from split number `index` down to just above the next.
    #[inline(always)]
    pub(super) fn stretch(&self, index: usize) -> Range<usize> {
        let lowest = self.splits.get(index + 1).map_or(0, |&next| next as usize + 1);
        lowest..self.splits[index] as usize + 1
    }

    /// Flips the bits of `free` in which this last candidate differs from those drawn.
    #[inline(always)]
    fn trace_back(&self, mut candidate: usize, free: &mut [u64]) {
        let mut stayed = &self.stayed[..];
        for (index, &column) in self.splits.iter().enumerate().rev() {
            free[column as usize / 64] ^= ((candidate / (GROUP / 2) % 2) as u64) << (column % 64);
            let Some(before) = index.checked_sub(1) else { break };
            let groups;
            (stayed, groups) = stayed.split_at(stayed.len() - self.groups(before));
            candidate = nth_set(groups, candidate / GROUP * (GROUP / 2) + candidate % (GROUP / 2));
        }
    }
}

#[inline(always)]
fn nth_set(groups: &[u16], mut number: usize) -> usize {
    let mut group = 0;
    while let Some(later) = number.checked_sub(groups[group].count_ones() as usize) {
        (group, number) = (group + 1, later);
    }
    // Halving takes no branch, and the way back is all but random.
    let place = [8, 4, 2, 1].into_iter().fold(0, |place, step| {
        let before = (u32::from(groups[group]) & ((1 << (place + step)) - 1)).count_ones();
        place + step * usize::from(before as usize <= number)
    });
    GROUP * group + place
}

/// A mask's equations, column by column.
pub(super) struct Columns<'a, const B: usize> {
    pub(super) pivots: &'a [[u64; B]],
    sides: &'a [u8],
    drawn: &'a [u64],
    /// Where each column's soft equations start, and where the last column's end.
    firsts: &'a [u32],
    rows: &'a [[u64; B]],
    costs: &'a [i32],
}

impl<const B: usize> Columns<'_, B> {
    /// A pivot column's right side, or a free column's drawn bit.
    #[inline(always)]
    pub(super) fn side(&self, column: usize) -> u64 {
        u64::from(self.sides[column]) | bit(self.drawn, column) & !self.pivots[column][0]
    }

    /// The rows that start at this column, each with its cost if its product with the mask is 1.
    #[inline(always)]
    pub(super) fn soft(&self, column: usize) -> impl Iterator<Item = (&[u64; B], &i32)> {
        let own = self.firsts[column] as usize..self.firsts[column + 1] as usize;
        self.rows[own.clone()].iter().zip(&self.costs[own])
    }

    /// The bits above the highest free column, in which no candidates differ.
    #[inline(always)]
    pub(super) fn above(&self, split: usize) -> Known<B> {
        let mut known = Known([0; B]);
        for column in (split + 1..self.pivots.len()).rev() {
            known.decide(&self.pivots[column], self.side(column));
        }
        known
    }
}

/// Takes the beam through all its splits. This is the plain twin of the vector kernels.
pub(super) fn advance<const B: usize>(columns: &Columns<'_, B>, beam: &mut Beam) {
    let first = columns.above(beam.splits[0] as usize);
    let mut candidates = vec![(first, FILLER_COST); GROUP / 2];
    candidates[0].1 = 0;
    let (mut children, mut order) = (Vec::new(), Vec::new());
    for index in 0..beam.splits.len() {
        if index > 0 {
            let staying = beam.groups(index) * GROUP / 2;
            order.clear();
            order.extend(children.iter().zip(0..).map(|(&(_, cost), place)| (cost, place)));
            let last = *order.select_nth_unstable(staying - 1).1;
            let first_group = beam.stayed.len();
            beam.stayed.resize(first_group + children.len() / GROUP, 0);
            candidates.clear();
            for (place, &child) in children.iter().enumerate().filter(|it| (it.1.1, it.0) <= last) {
                beam.stayed[first_group + place / GROUP] |= 1 << (place % GROUP);
                candidates.push(child);
            }
        }
        let stretch = beam.stretch(index);
        let child = |(mut known, mut cost): (Known<B>, i32), mut flip: u64| {
            for column in stretch.clone().rev() {
                let side = columns.side(column) ^ std::mem::take(&mut flip);
                known.decide(&columns.pivots[column], side);
                for (row, more) in columns.soft(column) {
                    cost += more * known.times(row) as i32;
                }
            }
            (known, cost)
        };
        children.clear();
        for eight in candidates.chunks(GROUP / 2) {
            children.extend(eight.iter().map(|&parent| child(parent, 0)));
            children.extend(eight.iter().map(|&parent| child(parent, 1)));
        }
    }
    beam.costs.extend(children.iter().map(|&(_, cost)| cost));
}

/// A plane's soft equations.
#[derive(Default)]
pub(super) struct Search {
    /// Each one's column and cost, as they come.
    given: Vec<(u32, i32)>,
    given_rows: Vec<u64>,
    firsts: Vec<u32>,
    rows: Vec<u64>,
    costs: Vec<i32>,
    beam: Beam,
}

impl Search {
    /// Makes room for `count` equations on a mask of `columns` bits.
    #[inline(always)]
    pub(super) fn reset<const B: usize>(&mut self, columns: usize, count: usize) {
        self.given.resize(count, (0, 0));
        self.given_rows.resize(count * B, 0);
        self.costs.resize(count, 0);
        self.rows.resize(count * B, 0);
        self.firsts.clear();
        self.firsts.resize(columns + 1, 0);
    }

    /// Sets the equations from number `first` on: rows that start with a 1, and what it costs if
    /// their product with the mask is 1.
    #[inline(always)]
    pub(super) fn set<const B: usize>(
        &mut self,
        first: usize,
        equations: impl Iterator<Item = (Row<B>, i32)>,
    ) {
        let rows = &mut self.given_rows.as_chunks_mut().0[first..];
        for ((given, bits), (row, cost)) in self.given[first..].iter_mut().zip(rows).zip(equations)
        {
            (*given, *bits) = ((row.column, cost), row.bits);
            self.firsts[row.column as usize] += 1;
        }
    }

    /// A counting sort by column.
    #[inline(always)]
    fn sort<const B: usize>(&mut self) {
        let mut end = 0;
        for count in &mut self.firsts {
            end += *count;
            *count = end;
        }
        let rows = self.rows.as_chunks_mut::<B>().0;
        for (&(column, cost), row) in self.given.iter().zip(self.given_rows.as_chunks().0) {
            let place = &mut self.firsts[column as usize];
            *place -= 1;
            (rows[*place as usize], self.costs[*place as usize]) = (*row, cost);
        }
    }

    /// Chooses the solver's free columns.
    #[inline(always)]
    pub(super) fn run<const B: usize>(
        &mut self,
        kernel: Kernel,
        effort: Effort,
        solver: &mut Solver,
    ) {
        self.sort::<B>();
        let (beam, pivots) = (&mut self.beam, solver.pivots.as_chunks::<B>().0);
        beam.splits.resize(pivots.len(), 0);
        let mut free = 0;
        for (column, pivot) in pivots.iter().enumerate().rev() {
            beam.splits[free] = column as u32;
            free += usize::from(pivot[0] == 0);
        }
        beam.splits.truncate(free);
        if free == 0 {
            return;
        }
        beam.width = effort.width;
        beam.stayed.clear();
        beam.costs.clear();
        let columns = Columns {
            pivots,
            sides: &solver.sides,
            drawn: &solver.free,
            firsts: &self.firsts,
            rows: self.rows.as_chunks().0,
            costs: &self.costs,
        };
        kernel.advance(&columns, beam);
        let mut chosen = 0;
        for _ in 0..=effort.rank {
            let least = beam.costs.iter().min();
            chosen = beam.costs.iter().position(|cost| Some(cost) == least).unwrap_or(0);
            beam.costs[chosen] = i32::MAX;
        }
        beam.trace_back(chosen, &mut solver.free);
    }
}
