//! Turns one plane's defective cells into equations, and those into its mask.

use super::Plane;
use super::bch::MOST_PARITY_WORDS;
use super::kernel::{Forced, Kernel, Listed, Preferred};
use super::matrix::Matrix;
use super::row::Row;
use super::search::{Effort, Search};
use super::solver::Solver;
use crate::base::seeded::Generator;
use crate::code::CannotMask;
use crate::code::block::bits::bit;

pub(super) struct Equations<'a> {
    pub(super) plane: &'a Plane,
    pub(super) matrix: &'a Matrix,
    /// Before masking.
    pub(super) body: &'a [u64],
    /// In the body, in the mask and in the parity.
    pub(super) forced: [&'a [Forced]; 3],
    /// Likewise. A parity cell's row spans the whole mask, so the search cannot heed its wish.
    pub(super) preferred: [&'a [Preferred]; 3],
    /// The parity under a mask of zeros, and each parity cell's row; `None` leaves those cells out.
    pub(super) unmasked_parity: Option<([u64; MOST_PARITY_WORDS], &'a [u64])>,
}

impl Equations<'_> {
    #[inline(always)]
    pub(super) fn solve(
        &self,
        kernel: Kernel,
        effort: Effort,
        random: &mut Generator,
        room: (&mut Solver, &mut Search),
        mask: &mut [u64],
    ) -> Result<(), CannotMask> {
        match self.matrix.band_words() {
            1 => self.solve_in::<1>(kernel, effort, random, room, mask),
            2 => self.solve_in::<2>(kernel, effort, random, room, mask),
            4 => self.solve_in::<4>(kernel, effort, random, room, mask),
            8 => self.solve_in::<8>(kernel, effort, random, room, mask),
            _ => self.solve_in::<16>(kernel, effort, random, room, mask),
        }
    }

    #[inline(always)]
    fn solve_in<const B: usize>(
        &self,
        kernel: Kernel,
        effort: Effort,
        random: &mut Generator,
        (solver, search): (&mut Solver, &mut Search),
        mask: &mut [u64],
    ) -> Result<(), CannotMask> {
        let Self { plane, matrix, body, .. } = *self;
        let unit = |cell: usize| Row::<B>::unit(cell - plane.body_bits);

        let [in_body, in_mask, in_parity] = self.forced;
        solver.reset::<B>(plane.mask_bits, random);
        let of_mask = in_mask.iter().map(|it| (unit(it.cell()), it.value()));
        let of_body = in_body.iter().map(
            #[inline(always)]
            |it| (matrix.row(it.cell()), it.differs_from(body, 0)),
        );
        solver.reduce_banded(kernel, of_mask, of_body)?;
        if let Some((parity, rows)) = &self.unmasked_parity {
            for forced in in_parity {
                let row =
                    &rows[(forced.cell() - plane.covered_bits()) * mask.len()..][..mask.len()];
                solver.add_dense::<B>(row, forced.differs_from(parity, plane.covered_bits()))?;
            }
        }

        let [in_body, in_mask, _] = self.preferred;
        if in_body.len() + in_mask.len() > 0 {
            let of_body = in_body.iter().map(
                #[inline(always)]
                |it| {
                    (
                        matrix.row::<B>(it.cell()),
                        (1 - 2 * bit(body, it.cell()) as i32) * it.cost_of_one(),
                    )
                },
            );
            search.reset::<B>(plane.mask_bits, in_body.len() + in_mask.len());
            search.set(0, in_mask.iter().map(|it| (unit(it.cell()), it.cost_of_one())));
            search.set(in_mask.len(), of_body);
            search.run::<B>(kernel, effort, solver);
        }
        solver.solve::<B>(mask);
        Ok(())
    }
}
