//! The digit code: the plane code's idea for any q. It has no worst-case guarantee.
//! docs/format-planes.md has the layout.
//!
//! A level is one digit modulo q, or one for each prime factor of q. Each layer of digits holds its
//! part of the message plus zH, then a mask z. A defective cell rules out some values of a linear
//! function of z, and the [`solver`] finds a z that no cell rules out.

mod digit;
mod layer;
mod matrix;
mod modulus;
mod pattern;
mod sizing;
mod solver;
mod spelling;
mod stack;
#[cfg(test)]
mod tests;
pub(in crate::code::block) mod v1;
pub(in crate::code::block) mod v2;

use self::digit::Digit;
use self::matrix::Rows;
pub(in crate::code::block) use self::sizing::size;
use self::solver::{Effort, Solver, Tables};
use self::stack::{DRAWS, Stack, Unmasked};
use super::layered::{MOST_LAYERS, MaskLayout, bases};
use super::masking::Masking;
use crate::base::seeded::{Fixed, Generator};
use crate::cell::packed::Shape;
use crate::cell::{Defect, Levels};
use crate::code::CannotMask;

pub(in crate::code::block) struct Digits {
    stack: Stack,
    /// Each layer's.
    digits: Vec<Digit>,
    tables: Vec<Tables>,
}

impl Digits {
    /// `None` if the layout describes no code for these levels.
    pub(in crate::code::block) fn new(
        layout: &MaskLayout,
        levels: Levels,
        data_bytes: usize,
    ) -> Option<Self> {
        if levels.is_power_of_two() {
            return None;
        }
        let bases = if layout.masks.len() == 1 { vec![levels.count()] } else { bases(levels) };
        let stack = Stack::new(layout, (&bases, Rows::Led), levels, data_bytes)?;
        let tables = stack.layers.iter().map(|it| Tables::new(&it.matrix)).collect();
        Some(Self { stack, digits: Digit::all(&bases), tables })
    }
}

impl Masking for Digits {
    fn shape(&self) -> Shape {
        self.stack.shape
    }

    fn data_bytes(&self) -> usize {
        self.stack.data_bytes
    }

    fn encode(
        &self,
        data: &[u8],
        check: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        let mut random = Generator::new(!check);
        let find_mask = &mut |unmasked: Unmasked<'_>| {
            let Unmasked { layer, number, body, .. } = unmasked;
            Solver::with(|solver| {
                let constraints = defects.iter().map(|&Defect { cell, range }| {
                    Some((
                        layer.origin(cell),
                        layer.digit.constraint(range, unmasked.settled(cell))?,
                    ))
                });
                solver.pose(&layer.matrix, constraints, |place| body[place]);
                solver.solve((&layer.matrix, &self.tables[number]), Effort::Write, &mut random)?;
                solver.copy_mask(&layer.matrix, unmasked.mask);
                Ok(())
            })
        };
        for _ in 0..2 * DRAWS {
            match self.stack.write((data, check), find_mask, cells) {
                Ok(()) => return Ok(()),
                // The top layer has the same cells to serve in every draw.
                Err(0) => break,
                Err(_) => {}
            }
        }
        Err(CannotMask)
    }

    fn decode(&self, cells: &[u64], data: &mut [u8]) -> Option<u64> {
        self.stack.read(cells, data)
    }

    fn load(&self, defects: &[Defect]) -> f64 {
        let mut demands = [0.0; MOST_LAYERS];
        digit::add_demands(&self.digits, defects, &mut demands);
        let masks = self.stack.layers.iter().map(|it| f64::from(it.matrix.mask.digits));
        masks.zip(demands).map(|(mask, demand)| f64::from(demand) / mask).fold(0.0, f64::max)
    }

    /// Only the defective cells' digits matter, so no message is spelled. Lower layers depend on
    /// the luck of higher ones, which a write draws several times: two of three trials must pass.
    fn serves(&self, defects: &[Defect]) -> bool {
        let passes = |trial: usize| {
            let mut random = Generator::fixed(Fixed::TrialMessage, trial as u64);
            let mut settled = vec![0; defects.len()];
            self.stack.layers.iter().zip(&self.tables).all(|(layer, tables)| {
                let code = (layer.digit, &layer.matrix, tables);
                let block = (defects, &mut settled[..]);
                solver::try_out(code, layer.shuffle.as_ref(), block, Effort::Judge, &mut random)
                    .is_ok()
            })
        };
        match self.digits.len() {
            _ if defects.is_empty() => true,
            1 => passes(0),
            _ => match [0, 1].map(passes) {
                [true, true] => true,
                [false, false] => false,
                _ => passes(2),
            },
        }
    }

    fn description(&self) -> String {
        let masks = self.stack.masks_in_words(|base| format!("digits modulo {base}"));
        format!("a search over masks of {masks}")
    }
}
