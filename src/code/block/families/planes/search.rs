//! The beam search that spends a mask's free columns on the soft equations.
//!
//! Columns are decided from the highest down. At a pivot column a candidate's bit follows from its
//! higher ones; at a free column each candidate splits in two. A soft equation is scored at its
//! lowest column, and before each split only the cheapest candidates stay.

use super::kernel::{Beam, Columns, Kernel};
use super::row::Row;
use super::solver::Solver;

/// How hard to search.
#[derive(Clone, Copy, Debug)]
pub(super) struct Effort {
    /// The candidates that stay: a power of two, from half a group on.
    pub(super) width: usize,
    /// Which to take in the end, 0 for the cheapest. A lower plane can fail by bad luck alone.
    pub(super) rank: usize,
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
