//! Encodes the planes from the top down, and draws again when one has no solution.

use super::matrix::Windows;
use super::{MESSAGE_WORDS, Plane, Planes};
use crate::base::seeded::Generator;
use crate::cell::Defect;
use crate::code::CannotMask;
use crate::code::block::bits::bit;
use crate::code::block::families::planes::bch::{Bch, MOST_PARITY_WORDS};
use crate::code::block::families::planes::kernel::{Equation, Forced, Listed, Prefixes};
use crate::code::block::families::planes::solver::Solver;

/// How often the encoder starts from the top plane before it gives a block up.
const DRAWS: usize = 32;

/// Each equation beyond the number of unknowns halves the chance of a solution.
const HOPELESS_EXCESS: usize = 16;

#[derive(Default)]
pub(super) struct Scratch {
    prefixes: Prefixes,
    forced: Vec<Forced>,
    solver: Solver,
}

impl Planes {
    pub(super) fn encode_message(
        &self,
        scratch: &mut super::Scratch,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        let mut random = Generator::new(scratch.message[MESSAGE_WORDS - 1]);
        for _ in 0..DRAWS {
            scratch.encoder.prefixes.reset(defects);
            let fails = |plane| {
                let encoded = self.kernel.run(
                    #[inline(always)]
                    || self.encode_plane(plane, scratch, &mut random, cells),
                );
                encoded.is_err()
            };
            match self.planes.iter().position(fails) {
                None => return Ok(()),
                // The top plane's equations are the same in every draw.
                Some(0) => break,
                Some(_) => {}
            }
        }
        Err(CannotMask)
    }

    #[inline(always)]
    fn encode_plane(
        &self,
        plane: &Plane,
        super::Scratch { message, windows, encoder }: &mut super::Scratch,
        random: &mut Generator,
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        let words = self.words_of(plane);
        let above = cells.get(words.end..words.end + words.len());
        let forced =
            self.kernel.find_forced(&mut encoder.prefixes, plane.bit, above, &mut encoder.forced);
        if forced.len() > 64 * plane.mask_words + HOPELESS_EXCESS {
            return Err(CannotMask);
        }
        let message = &message[plane.message.clone()];
        let mask = &mut cells[words.start..][..plane.mask_words];
        if forced.is_empty() {
            mask.fill_with(|| random.word());
        } else if !mask.is_empty() {
            encoder.solver.reset::<1>(64 * mask.len(), random);
            self.add_equations(plane, message, forced, &mut encoder.solver)?;
            encoder.solver.solve::<1>(mask);
        }
        plane.matrix.spread(&cells[self.mask_of(plane)], windows);
        plane.matrix.add_mask(self.kernel, windows, message, &mut cells[self.body_of(plane)]);
        let stored = &mut cells[words];
        if let Some(bch) = &self.bch {
            let (covered, parity) = stored.split_at_mut(stored.len() - bch.parity_words());
            bch.parity(covered, parity);
        }
        // A plane with no mask of its own can only be lucky.
        let unlucky = plane.mask_words == 0 && forced.iter().any(|it| it.differs_from(stored, 0));
        if unlucky { Err(CannotMask) } else { Ok(()) }
    }

    #[inline(always)]
    fn add_equations(
        &self,
        plane: &Plane,
        message: &[u64],
        forced: &[Forced],
        solver: &mut Solver,
    ) -> Result<(), CannotMask> {
        let body_start = 64 * plane.mask_words;
        let parity_start = body_start + 64 * message.len();
        let (in_mask, rest) = forced.split_at(forced.partition_point(|it| it.cell() < body_start));
        let (in_body, in_parity) =
            rest.split_at(rest.partition_point(|it| it.cell() < parity_start));
        solver.equations.resize(in_mask.len() + in_body.len(), Equation::default());
        let (of_mask, of_body) = solver.equations.split_at_mut(in_mask.len());
        for (equation, forced) in of_mask.iter_mut().zip(in_mask) {
            *equation =
                Equation { coefficients: 1, start: forced.cell() as u32, side: forced.value() };
        }
        for (equation, forced) in of_body.iter_mut().zip(in_body) {
            let side = forced.differs_from(message, body_start);
            *equation = plane.matrix.equation(forced.cell() - body_start, side);
        }
        solver.reduce_listed(self.kernel)?;
        if let (Some(bch), [_, ..]) = (&self.bch, in_parity) {
            let unmasked = &mut [0; MOST_PARITY_WORDS][..bch.parity_words()];
            bch.parity(message, unmasked);
            let rows = plane.parity_rows.get_or_init(|| self.parity_rows(plane, bch));
            for forced in in_parity {
                let row = &rows[(forced.cell() - parity_start) * plane.mask_words..];
                let side = forced.differs_from(unmasked, parity_start);
                solver.add_dense::<1>(&row[..plane.mask_words], side)?;
            }
        }
        Ok(())
    }

    /// Parity is linear in the mask, so each mask bit's effect is the parity of that bit alone.
    fn parity_rows(&self, plane: &Plane, bch: &Bch) -> Vec<u64> {
        let mut rows = vec![0; 64 * bch.parity_words() * plane.mask_words];
        let (mut windows, mut parity) = (Windows::default(), vec![0; bch.parity_words()]);
        let zeros = vec![0; plane.message.len()];
        let mut pattern = zeros.clone();
        for column in 0..64 * plane.mask_words {
            let mut mask = vec![0; plane.mask_words];
            mask[column / 64] = 1 << (column % 64);
            plane.matrix.spread(&mask, &mut windows);
            plane.matrix.add_mask(self.kernel, &windows, &zeros, &mut pattern);
            bch.parity(&[&mask[..], &pattern].concat(), &mut parity);
            for (index, row) in rows.chunks_mut(plane.mask_words).enumerate() {
                row[column / 64] |= bit(&parity, index) << (column % 64);
            }
        }
        rows
    }
}
