//! BCH codes of any period and offset.
//!
//! With m the least degree for which the period divides q^m - 1, and b the power of GF(q^m)'s x
//! that has the period as its order, the roots are b^first, b^(first + 1), ... and their
//! conjugates. A run of that many consecutive roots proves a distance of one more.

use crate::code::paper::field::{Extension, Field};

/// The exponents of a cyclic code's roots: `first`, `first + 1`, ... modulo `period`.
#[derive(Clone, Copy)]
pub(super) struct Roots {
    field: &'static Field,
    period: u32,
    first: u32,
    degree: u32,
}

impl Roots {
    /// `None` unless the period's roots of unity lie in an extension that can be built.
    pub(super) fn new(field: &'static Field, period: u32, first: u32) -> Option<Self> {
        let holds_roots = |&degree: &u32| (field.order().pow(degree) - 1).is_multiple_of(period);
        let degree = (1..=Extension::MAX_ORDER.ilog(field.order())).find(holds_roots)?;
        (first < period).then_some(Self { field, period, first, degree })
    }

    pub(super) const fn extension_order(self) -> u32 {
        self.field.order().pow(self.degree)
    }

    /// How many roots, conjugates included, the root `step` places into the run adds.
    fn added_by(self, step: u32) -> usize {
        let (period, first) = (u64::from(self.period), u64::from(self.first));
        let root = (first + u64::from(step)) % period;
        let (mut conjugate, mut count) = (root, 1);
        loop {
            conjugate = conjugate * u64::from(self.field.order()) % period;
            if conjugate == root {
                return count;
            }
            if (conjugate + period - first) % period < u64::from(step) {
                return 0;
            }
            count += 1;
        }
    }

    /// The redundancy for runs of 1, 2, ... roots, while it is at most `most`.
    pub(super) fn redundancies(self, most: usize) -> impl Iterator<Item = usize> {
        (0..self.period).scan(0, move |total, step| {
            *total += self.added_by(step);
            (*total <= most).then_some(*total)
        })
    }

    /// The monic polynomial with a run of `run` roots, constant first.
    pub(super) fn generator(self, run: u32) -> Option<Vec<u8>> {
        let extension = Extension::new(self.field, self.degree as usize)?;
        let stride = (self.extension_order() - 1) / self.period;
        let new_roots = (0..run).filter(|&step| self.added_by(step) > 0);
        Some(new_roots.fold(vec![1], |generator, step| {
            let factor = extension.minimal_polynomial((self.first + step) % self.period * stride);
            let mut product = vec![0; generator.len() + factor.len() - 1];
            for (power, &coefficient) in factor.iter().enumerate() {
                self.field.add_scaled(&mut product[power..], coefficient, &generator);
            }
            product
        }))
    }
}

/// The rows of the matrix whose column j is x^j modulo `generator`.
pub(super) fn remainders(field: &Field, generator: &[u8], columns: usize) -> Vec<u8> {
    let rows = generator.len() - 1;
    // Long division of 1 by the reversed generator gives the bottom row, after rows - 1 zeros.
    let reversed: Vec<u8> = generator[..rows].iter().rev().copied().collect();
    let mut bottom = vec![0; columns + rows];
    bottom[rows - 1] = 1;
    for column in 0..columns {
        let factor = field.negate(bottom[column]);
        field.add_scaled(&mut bottom[column + 1..], factor, &reversed);
    }
    // Multiplying by x moves a column down, and feeds its bottom entry back.
    let mut entries = vec![0; rows * columns];
    entries[0] = 1;
    for (row, &coefficient) in generator[..rows].iter().enumerate() {
        let start = row * columns;
        if row > 0 {
            entries.copy_within(start - columns..start - 1, start + 1);
        }
        let feedback = field.negate(coefficient);
        field.add_scaled(&mut entries[start + 1..start + columns], feedback, &bottom);
    }
    entries
}
