//! Solves a layer's equations over GF(p), in time linear in their number.
//!
//! It goes along the columns. One of the equations that have begun becomes the column's pivot, and
//! is cleared from the others. None of them reaches more than W columns on, so a row keeps column
//! c at index c mod W, and rows line up with no shift.

use crate::base::seeded::Generator;
use crate::code::CannotMask;
use crate::code::block::families::digits::matrix::Matrix;
use crate::code::block::families::digits::modulus::Modulus;
use crate::code::paper::field::Field;

/// Each equation that waits beyond the band's width cuts the chance of a solution by p.
const HOPELESS_EXCESS: usize = 16;
const NO_PIVOT: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct Solver {
    /// For each column, how many equations begin at it or before.
    begun: Vec<u32>,
    /// Each with a constant: the row times the mask, plus that, is zero.
    rows: Vec<u16>,
    constants: Vec<u64>,
    /// For each column, its equation, scaled to have -1 there.
    pivots: Vec<u32>,
}

impl Solver {
    /// Sets the mask, which follows the body in `digits`, such that each target has its digit once
    /// zH is added to the body.
    #[inline(always)]
    pub(super) fn solve<const W: usize>(
        &mut self,
        (prime, matrix): (Modulus, &Matrix),
        targets: &[(u32, u8)],
        random: &mut Generator,
        (body, mask): (&[u8], &mut [u8]),
    ) -> Result<(), CannotMask> {
        self.set_up::<W>(prime, matrix, targets, body, mask.len());
        self.reduce::<W>(prime, mask.len())?;
        let (rows, mut known) = (self.rows.as_chunks::<W>().0, [0u16; W]);
        for (column, (digit, &pivot)) in mask.iter_mut().zip(&self.pivots).enumerate().rev() {
            known[column % W] = 0;
            *digit = if pivot == NO_PIVOT {
                prime.draw(random)
            } else {
                let terms = rows[pivot as usize].iter().zip(&known);
                let sum = terms.fold(0u32, |sum, (one, other)| {
                    sum.wrapping_add(one.wrapping_mul(*other).into())
                });
                ((sum + self.constants[pivot as usize] as u32) % u32::from(prime.value())) as u8
            };
            known[column % W] = (*digit).into();
        }
        Ok(())
    }

    /// Lists the equations in the order of their first columns.
    #[inline(always)]
    fn set_up<const W: usize>(
        &mut self,
        prime: Modulus,
        matrix: &Matrix,
        targets: &[(u32, u8)],
        body: &[u8],
        columns: usize,
    ) {
        let first_column = |cell: u32| match (cell as usize).checked_sub(body.len()) {
            Some(column) => column,
            None => matrix.place(cell as usize).1.max(0) as usize,
        };
        self.begun.clear();
        self.begun.resize(columns, 0);
        targets.iter().for_each(|&(cell, _)| self.begun[first_column(cell)] += 1);
        self.begun.iter_mut().fold(0, |before, count| before + std::mem::replace(count, before));
        self.constants.resize(targets.len(), 0);
        self.rows.resize(targets.len() * W, 0);
        for &(cell, target) in targets {
            let column = first_column(cell);
            let place = self.begun[column] as usize;
            self.begun[column] += 1;
            let row = &mut self.rows.as_chunks_mut::<W>().0[place];
            let unmasked = body.get(cell as usize);
            if unmasked.is_some() {
                matrix.row(matrix.place(cell as usize), row);
            } else {
                *row = [0; W];
                row[column % W] = 1;
            }
            self.constants[place] = u64::from(unmasked.copied().unwrap_or(0))
                + u64::from(prime.value())
                - u64::from(target);
        }
    }

    #[inline(always)]
    fn reduce<const W: usize>(&mut self, prime: Modulus, columns: usize) -> Result<(), CannotMask> {
        let (rows, constants) = (self.rows.as_chunks_mut::<W>().0, &mut self.constants[..]);
        let field = Field::of(prime.value().into()).expect("a prime has a field");
        self.pivots.clear();
        self.pivots.resize(columns, NO_PIVOT);
        // The equations from this one on are no pivots.
        let mut first = 0;
        for (column, &end) in self.begun.iter().enumerate() {
            let (index, end) = (column % W, end as usize);
            if end - first > W + HOPELESS_EXCESS {
                return Err(CannotMask);
            }
            let Some(found) = (first..end).find(|&number| rows[number][index] != 0) else {
                continue;
            };
            let factor = prime.value() - u16::from(field.inverse(rows[found][index] as u8));
            let mut pivot = rows[found];
            (0..W).for_each(|at| pivot[at] = prime.reduce(pivot[at].wrapping_mul(factor)));
            let constant = constants[found] * u64::from(factor) % u64::from(prime.value());
            (rows[found], constants[found]) = (rows[first], constants[first]);
            (rows[first], constants[first], self.pivots[column]) = (pivot, constant, first as u32);
            first += 1;
            for (row, sum) in rows[found + 1..end].iter_mut().zip(&mut constants[found + 1..end]) {
                let lead = row[index];
                (0..W).for_each(|at| {
                    row[at] = prime.reduce(row[at].wrapping_add(lead.wrapping_mul(pivot[at])))
                });
                // It is reduced only when it is needed.
                *sum += u64::from(lead) * constant;
            }
        }
        let holds = |constant: &u64| constant.is_multiple_of(prime.value().into());
        if constants[first..].iter().all(holds) { Ok(()) } else { Err(CannotMask) }
    }
}
