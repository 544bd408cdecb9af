//! Brings the equations into a form in which each column has at most one, and any digits above a
//! column leave its equation a solution: the Howell form, which modulo a prime is the echelon form.
//!
//! It goes up the columns. No waiting equation reaches more than W columns on, so a row keeps column
//! c at index c mod W, and rows line up with no shift.

use super::problem::Problem;
use super::tables::{Factors, Tables};
use crate::base::seeded::Generator;
use crate::code::CannotMask;
use crate::code::block::families::digits::matrix::Matrix;
use crate::code::block::families::digits::modulus::Modulus;

/// Each equation that waits beyond the band's width makes a solution less likely by a digit.
const HOPELESS_EXCESS: usize = 16;

/// The divisor times the column's digit, plus the row times the window, is the constant.
#[derive(Clone, Copy)]
pub(super) struct Pivot {
    /// Where its row starts, from this column on and with a zero for it.
    pub(super) row: u32,
    pub(super) constant: u8,
    /// Of the modulus, or 0 if the column has no equation.
    pub(super) divisor: u8,
}

#[derive(Default)]
pub(super) struct Equations {
    waiting: Vec<u16>,
    constants: Vec<u16>,
    pub(super) rows: Vec<u16>,
    /// For each column.
    pub(super) pivots: Vec<Pivot>,
}

/// The row times the mask is the constant.
#[derive(Clone, Copy)]
struct Equation<const W: usize> {
    row: [u16; W],
    constant: u16,
}

impl<const W: usize> Equation<W> {
    #[inline(always)]
    fn times(mut self, factor: u16, modulus: Modulus) -> Self {
        (0..W).for_each(|at| self.row[at] = modulus.reduce(self.row[at].wrapping_mul(factor)));
        Self { constant: modulus.reduce(self.constant * factor), ..self }
    }

    /// Takes this equation off another, so many times.
    #[inline(always)]
    fn take_off(&self, times: u16, modulus: Modulus, row: &mut [u16; W], constant: &mut u16) {
        let factor = modulus.value() - times;
        let sum = |own: u16, term: u16| modulus.reduce(own.wrapping_add(factor.wrapping_mul(term)));
        (0..W).for_each(|at| row[at] = sum(row[at], self.row[at]));
        *constant = sum(*constant, self.constant);
    }
}

impl Equations {
    pub(super) fn clear(&mut self, columns: usize) {
        self.pivots.clear();
        self.pivots.resize(columns, Pivot { row: 0, constant: 0, divisor: 0 });
        self.rows.clear();
        self.waiting.clear();
        self.constants.clear();
    }

    /// Tells whether the equations are independent, and so would have a solution for any data.
    #[inline(always)]
    pub(super) fn reduce<const W: usize>(
        &mut self,
        (matrix, tables): (&Matrix, &Tables),
        problem: &Problem,
        random: &mut Generator,
    ) -> Result<bool, CannotMask> {
        let (overhang, full) = (usize::from(matrix.mask.overhang), tables.factors[1].rank);
        let mut lacking = 0;
        for (number, column) in problem.columns.iter().enumerate() {
            let start = number as isize - overhang as isize;
            for rule in &problem.rules_of(number)[..column.equations as usize] {
                let mut row = [0; W];
                if (rule.segment as usize) < matrix.segments.len() {
                    matrix.row((rule.segment as usize, start), &mut row);
                } else {
                    row[start as usize % W] = 1;
                }
                let choice = random.below(rule.best.count.into()) as u8;
                self.push(Equation {
                    row,
                    constant: matrix.modulus.add(rule.best.first, choice).into(),
                });
                lacking += usize::from(full);
            }
            if self.constants.len() > W + HOPELESS_EXCESS {
                return Err(CannotMask);
            } else if start >= 0 && !self.constants.is_empty() {
                lacking -=
                    self.settle::<W>((matrix.modulus, tables), number, start as usize % W)?;
            }
        }
        if self.constants.iter().all(|&it| it == 0) { Ok(lacking == 0) } else { Err(CannotMask) }
    }

    #[inline(always)]
    fn push<const W: usize>(&mut self, equation: Equation<W>) {
        self.waiting.extend_from_slice(&equation.row);
        self.constants.push(equation.constant);
    }

    #[inline(always)]
    fn remove<const W: usize>(&mut self, number: usize) -> Equation<W> {
        let rows = self.waiting.as_chunks_mut::<W>().0;
        let (row, last) = (rows[number], rows.len() - 1);
        rows[number] = rows[last];
        self.waiting.truncate(last * W);
        Equation { row, constant: self.constants.swap_remove(number) }
    }

    /// Keeps an equation that says something.
    #[inline(always)]
    fn keep<const W: usize>(&mut self, equation: Equation<W>) -> Result<(), CannotMask> {
        if equation.row.iter().fold(0, |any, it| any | it) != 0 {
            self.push(equation);
        } else if equation.constant != 0 {
            return Err(CannotMask);
        }
        Ok(())
    }

    /// Makes this column's pivot, clears the column from all that wait, and gives the rank gained.
    #[inline(always)]
    fn settle<const W: usize>(
        &mut self,
        (modulus, tables): (Modulus, &Tables),
        column: usize,
        index: usize,
    ) -> Result<usize, CannotMask> {
        let factors = |row: &[u16; W]| tables.factors[usize::from(row[index])];
        let (pivot, Factors { divisor, rank, .. }) = loop {
            let (mut found, mut least) = (None, modulus.value() as u8);
            for (number, row) in self.waiting.as_chunks().0.iter().enumerate() {
                if factors(row).divisor < least {
                    (found, least) = (Some(number), factors(row).divisor);
                    if least == 1 {
                        break;
                    }
                }
            }
            let Some(found) = found else { return Ok(0) };
            let equation = self.remove::<W>(found);
            let own = factors(&equation.row);
            let (pivot, mut is_clear) = (equation.times(own.inverse.into(), modulus), true);
            for (row, constant) in
                self.waiting.as_chunks_mut().0.iter_mut().zip(&mut self.constants)
            {
                let (lead, divisor) = (row[index], u16::from(own.divisor));
                let times = if divisor == 1 { lead } else { lead / divisor };
                pivot.take_off(times, modulus, row, constant);
                is_clear &= times * divisor == lead;
            }
            if is_clear {
                break (pivot, own);
            }
            // What is left in this column has a smaller divisor, as in Euclid's algorithm.
            self.push(pivot);
        };
        if divisor > 1 {
            // The rest of the pivot must come to a multiple of its divisor.
            self.keep(pivot.times(modulus.value() / u16::from(divisor), modulus))?;
        }
        if usize::from(tables.factors[1].rank) > 1 {
            self.drop_empty::<W>();
        }
        let row = self.rows.len();
        self.rows.extend_from_slice(&[pivot.row; 2].as_flattened()[index..index + W]);
        self.rows[row] = 0;
        self.pivots[column] = Pivot { row: row as u32, constant: pivot.constant as u8, divisor };
        Ok(rank.into())
    }

    /// Two equations that each hold modulo a part of the modulus can merge into one.
    #[inline(always)]
    fn drop_empty<const W: usize>(&mut self) {
        for number in (0..self.constants.len()).rev() {
            let is_empty = |row: &[u16; W]| row.iter().fold(0, |any, it| any | it) == 0;
            if self.constants[number] == 0 && is_empty(&self.waiting.as_chunks().0[number]) {
                self.remove::<W>(number);
            }
        }
    }
}
