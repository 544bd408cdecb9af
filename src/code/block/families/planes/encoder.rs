//! Encodes the planes from the top down, and searches harder when one has no solution.

use super::bch::{Bch, MOST_PARITY_WORDS};
use super::equations::Equations;
use super::kernel::{Forced, Listed, Preferred, Prefixes};
use super::matrix::{self, Matrix};
use super::search::{Effort, Search};
use super::solver::Solver;
use super::{Plane, Planes, SCRATCH, message};
use crate::base::seeded::Generator;
use crate::cell::Defect;
use crate::code::CannotMask;
use crate::code::block::bits::{bit, or_bits, swap_bits};
use crate::code::block::families::layered::{Layered, MOST_LAYERS};

/// Each draw's width and rank. Most blocks are well inside the budget, so a code is sized for a
/// wide beam and pays for a narrow one.
const DRAWS: [(usize, usize); 10] =
    [(8, 0), (8, 1), (32, 0), (32, 1), (32, 2), (128, 0), (128, 1), (128, 2), (512, 0), (512, 1)];

/// The search after which sizing counts the forced cells. Wider ones are the reserve.
const COUNTING_WIDTH: usize = 32;

/// Each equation beyond the number of unknowns halves the chance of a solution.
const HOPELESS_EXCESS: usize = 8;

#[derive(Default)]
pub(super) struct Scratch {
    prefixes: Prefixes,
    forced: Vec<Forced>,
    preferred: Vec<Preferred>,
    solver: Solver,
    search: Search,
}

/// One pass over the planes.
struct Draw {
    effort: Effort,
    random: Generator,
    /// Sizing only counts, and can leave out the parity and the lowest plane's solution.
    only_counts: bool,
    /// The forced cells of each plane that was reached, from the top.
    forced: [usize; MOST_LAYERS],
}

impl Layered for Planes {
    fn encode_or_blame(
        &self,
        data: &[u8],
        check: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), usize> {
        SCRATCH.with_borrow_mut(|scratch| {
            scratch.message.resize(self.message_words(), 0);
            message::join(self.kernel, data, check, &mut scratch.message);
            let (mut random, mut failed) = (Generator::new(check), 0);
            for (width, rank) in DRAWS {
                let mut draw = Draw::new(Effort { width, rank }, &mut random);
                let Err(plane) = self.draw(&mut draw, scratch, defects, cells) else {
                    return Ok(());
                };
                failed = plane;
                let room = self.planes[plane].mask_bits;
                // The top plane's equations are the same in every draw.
                if plane == 0 || draw.forced[plane] > room + room / 8 + 4 * HOPELESS_EXCESS {
                    break;
                }
            }
            Err(failed)
        })
    }

    fn count_forced(&self, defects: &[Defect], random: &mut Generator) -> Vec<usize> {
        SCRATCH.with_borrow_mut(|scratch| {
            scratch.message.clear();
            scratch.message.resize_with(self.message_words(), || random.word());
            let mut draw = Draw {
                only_counts: true,
                ..Draw::new(Effort { width: COUNTING_WIDTH, rank: 0 }, random)
            };
            let outcome = self.draw(&mut draw, scratch, defects, &mut vec![0; self.shape.words()]);
            draw.forced[..outcome.err().map_or(self.planes.len(), |plane| plane + 1)].to_vec()
        })
    }
}

impl Planes {
    fn draw(
        &self,
        draw: &mut Draw,
        super::Scratch { message, matrix, encoder, .. }: &mut super::Scratch,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), usize> {
        self.kernel.run(
            #[inline(always)]
            || {
                encoder.prefixes.reset(defects);
                for (number, plane) in self.planes.iter().enumerate() {
                    // For the moment, the body's last bits take the place of the next word.
                    let mut rest = [0];
                    or_bits(message, plane.rest_at, &mut rest, 0, plane.body_bits % 64);
                    let next = std::mem::replace(&mut message[plane.message.end], rest[0]);
                    let body = &message[plane.message.start..][..plane.body_words()];
                    let outcome = self.encode_plane(number, body, draw, encoder, matrix, cells);
                    message[plane.message.end] = next;
                    outcome.map_err(|CannotMask| number)?;
                }
                Ok(())
            },
        )
    }

    #[inline(always)]
    fn encode_plane(
        &self,
        number: usize,
        body: &[u64],
        draw: &mut Draw,
        Scratch { prefixes, forced, preferred, solver, search }: &mut Scratch,
        scratch: &mut matrix::Scratch,
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        let (kernel, plane) = (self.kernel, &self.planes[number]);
        let words = self.words_of(plane);
        let above = cells.get(words.end..words.end + words.len());
        let forced = kernel.find_forced(prefixes, plane.bit, above, forced);
        draw.forced[number] = forced.len();
        if forced.len() > plane.mask_bits + HOPELESS_EXCESS || draw.only_counts && plane.bit == 0 {
            return Err(CannotMask);
        }
        let stored = &mut cells[words];
        if let Some(matrix) = &plane.matrix {
            let preferred = if plane.bit == 0 {
                &mut []
            } else {
                kernel.find_preferred(prefixes, plane.bit, preferred)
            };
            let ([in_body, in_mask, in_parity], preferred) =
                (plane.parts(forced), plane.parts(preferred));
            let mut unmasked_parity = None;
            if let (Some(bch), [_, ..], false) = (&self.bch, in_parity, draw.only_counts) {
                matrix.blank_mask(scratch);
                self.write_covered(plane, body, scratch, stored);
                let rows = plane.parity_rows.get_or_init(|| self.parity_rows(plane, matrix, bch));
                unmasked_parity = Some((plane.parity(bch, stored), &rows[..]));
            }
            let equations = Equations {
                plane,
                matrix,
                body,
                forced: [in_body, in_mask, in_parity],
                preferred,
                unmasked_parity,
            };
            equations.solve(
                kernel,
                draw.effort,
                &mut draw.random,
                (solver, search),
                matrix.blank_mask(scratch),
            )?;
        }
        self.write_covered(plane, body, scratch, stored);
        if let Some(bch) = self.bch.as_ref().filter(|_| !draw.only_counts) {
            or_bits(&plane.parity(bch, stored), 0, stored, plane.covered_bits(), self.parity_bits);
        }
        // A plane with no mask can only be lucky.
        let unlucky = plane.matrix.is_none() && forced.iter().any(|it| it.differs_from(stored, 0));
        if unlucky { Err(CannotMask) } else { Ok(()) }
    }

    /// Fills `stored` with the masked body, the mask that is in `scratch`, and zeros.
    #[inline(always)]
    fn write_covered(
        &self,
        plane: &Plane,
        body: &[u64],
        scratch: &mut matrix::Scratch,
        stored: &mut [u64],
    ) {
        let (masked, after) = stored.split_at_mut(body.len());
        after.fill(0);
        let Some(matrix) = &plane.matrix else { return masked.copy_from_slice(body) };
        matrix.add_mask(self.kernel, scratch, body, masked);
        if let Some(last) = masked.get_mut(plane.message.len()) {
            *last &= (1 << (plane.body_bits % 64)) - 1;
        }
        or_bits(matrix.mask(scratch), 0, stored, plane.body_bits, plane.mask_bits);
        if let Some(shuffle) = &plane.shuffle {
            shuffle.swaps().for_each(|pair| swap_bits(stored, pair));
        }
    }

    /// Parity is linear in the mask, so each mask bit's effect is the parity of that bit alone.
    fn parity_rows(&self, plane: &Plane, matrix: &Matrix, bch: &Bch) -> Vec<u64> {
        let mask_words = plane.mask_bits.div_ceil(64);
        let mut rows = vec![0; self.parity_bits * mask_words];
        let (mut scratch, zeros) = (matrix::Scratch::default(), vec![0; plane.body_words()]);
        let mut covered = vec![0; plane.covered_bits().div_ceil(64)];
        for column in 0..plane.mask_bits {
            matrix.blank_mask(&mut scratch)[column / 64] = 1 << (column % 64);
            self.write_covered(plane, &zeros, &mut scratch, &mut covered);
            let parity = plane.parity(bch, &covered);
            for (index, row) in rows.chunks_mut(mask_words).enumerate() {
                row[column / 64] |= bit(&parity, index) << (column % 64);
            }
        }
        rows
    }
}

impl Plane {
    /// Of a stored plane whose parity cells are zero.
    fn parity(&self, bch: &Bch, stored: &[u64]) -> [u64; MOST_PARITY_WORDS] {
        let mut parity = [0; MOST_PARITY_WORDS];
        bch.parity(&stored[..self.covered_bits().div_ceil(64)], &mut parity[..bch.parity_words()]);
        parity
    }

    /// Of cells in the order of their places, those that hold the body, the mask and the parity,
    /// each moved to its place before the shuffle.
    #[inline(always)]
    fn parts<'a, T: Listed>(&self, cells: &'a mut [T]) -> [&'a [T]; 3] {
        // Few lie past the body, so counting from the end beats halving.
        let before =
            |cells: &[T], end| cells.iter().rposition(|it| it.cell() < end).map_or(0, |it| it + 1);
        let (covered, in_parity) = cells.split_at_mut(before(cells, self.covered_bits()));
        if let Some(shuffle) = &self.shuffle {
            let mut in_body = 0;
            for at in 0..covered.len() {
                let moved = covered[at].moved_to(shuffle.origin(covered[at].cell()));
                (covered[at], covered[in_body]) = (covered[in_body], moved);
                in_body += usize::from(moved.cell() < self.body_bits);
            }
        }
        let (in_body, in_mask) = covered.split_at(before(covered, self.body_bits));
        [in_body, in_mask, in_parity]
    }
}

impl Draw {
    fn new(effort: Effort, seeds: &mut Generator) -> Self {
        Self {
            effort,
            random: Generator::new(seeds.word()),
            only_counts: false,
            forced: [0; MOST_LAYERS],
        }
    }
}
