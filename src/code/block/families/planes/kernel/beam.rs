//! The beam search's candidates, and the plain way to take them through a mask's columns.

use std::ops::Range;

use super::Aligned;
use crate::code::block::bits::bit;
use crate::code::block::families::planes::row::Known;

/// Candidates come in groups of this many: eight with the drawn bit, then the same eight without.
pub(crate) const GROUP: usize = 16;
/// The cost of the copies that fill the first group until there are enough true candidates.
pub(crate) const FILLER_COST: i32 = 1 << 24;

/// What a search leaves behind, and its room to work in.
#[derive(Default)]
pub(crate) struct Beam {
    pub(crate) width: usize,
    /// The free columns, highest first.
    pub(crate) splits: Vec<u32>,
    /// Before each split but the first, for each group, which of its candidates stayed.
    pub(crate) stayed: Vec<u16>,
    /// Of the last candidates.
    pub(crate) costs: Vec<i32>,
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    pub(super) room: Aligned,
}

impl Beam {
    /// The groups that split number `index` makes.
    #[inline(always)]
    pub(crate) fn groups(&self, index: usize) -> usize {
        (1 << index.min(16)).clamp(GROUP / 2, self.width) / (GROUP / 2)
    }

    /// The columns from split number `index` down to just above the next.
    #[inline(always)]
    pub(crate) fn stretch(&self, index: usize) -> Range<usize> {
        let lowest = self.splits.get(index + 1).map_or(0, |&next| next as usize + 1);
        lowest..self.splits[index] as usize + 1
    }

    /// Flips the bits of `free` in which this last candidate differs from those drawn.
    #[inline(always)]
    pub(crate) fn trace_back(&self, mut candidate: usize, free: &mut [u64]) {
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
pub(crate) struct Columns<'a, const B: usize> {
    pub(crate) pivots: &'a [[u64; B]],
    pub(crate) sides: &'a [u8],
    pub(crate) drawn: &'a [u64],
    /// Where each column's soft equations start, and where the last column's end.
    pub(crate) firsts: &'a [u32],
    pub(crate) rows: &'a [[u64; B]],
    pub(crate) costs: &'a [i32],
}

impl<const B: usize> Columns<'_, B> {
    /// A pivot column's right side, or a free column's drawn bit.
    #[inline(always)]
    pub(crate) fn side(&self, column: usize) -> u64 {
        u64::from(self.sides[column]) | bit(self.drawn, column) & !self.pivots[column][0]
    }

    /// The rows that start at this column, each with its cost if its product with the mask is 1.
    #[inline(always)]
    pub(crate) fn soft(&self, column: usize) -> impl Iterator<Item = (&[u64; B], &i32)> {
        let own = self.firsts[column] as usize..self.firsts[column + 1] as usize;
        self.rows[own.clone()].iter().zip(&self.costs[own])
    }

    /// The bits above the highest free column, in which no candidates differ.
    #[inline(always)]
    pub(crate) fn above(&self, split: usize) -> Known<B> {
        let mut known = Known([0; B]);
        for column in (split + 1..self.pivots.len()).rev() {
            known.decide(&self.pivots[column], self.side(column));
        }
        known
    }
}

/// Takes the beam through all its splits. This is the plain twin of the vector kernels.
pub(crate) fn advance<const B: usize>(columns: &Columns<'_, B>, beam: &mut Beam) {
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
