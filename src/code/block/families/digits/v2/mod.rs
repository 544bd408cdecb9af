//! The digit code of format version 2, for the images and saved codes that have it.
//!
//! It has a layer for each prime factor of q, and no search. A cell in which some values of a digit
//! would leave the range is held to one that leaves it the most levels: an equation over GF(p).

mod solver;

use std::cell::RefCell;

use self::solver::Solver;
use super::digit::Constraint;
use super::matrix::Rows;
use super::stack::{DRAWS, Stack, Unmasked};
use crate::base::seeded::Generator;
use crate::base::vectors::with_vectors;
use crate::cell::packed::Shape;
use crate::cell::{Defect, Levels};
use crate::code::CannotMask;
use crate::code::block::families::layered::{self, MaskLayout, bases};
use crate::code::block::families::masking::Masking;

pub(in crate::code::block) struct Digits(Stack);

#[derive(Default)]
struct Scratch {
    /// Cells before the shuffle, each with the digit that it is held to.
    targets: Vec<(u32, u8)>,
    solver: Solver,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl Digits {
    /// `None` if the layout describes no code for these levels.
    pub(in crate::code::block) fn new(
        layout: &MaskLayout,
        levels: Levels,
        data_bytes: usize,
    ) -> Option<Self> {
        Stack::new(layout, (&bases(levels), Rows::Signed), levels, data_bytes).map(Self)
    }
}

impl Scratch {
    #[inline(always)]
    fn find_mask(
        &mut self,
        unmasked: Unmasked<'_>,
        defects: &[Defect],
        random: &mut Generator,
    ) -> Result<(), CannotMask> {
        let (Self { targets, solver }, layer) = (self, unmasked.layer);
        targets.clear();
        targets.extend(defects.iter().filter_map(|&Defect { cell, range }| {
            let settled = unmasked.settled(cell);
            let Constraint { best, .. } = layer.digit.constraint(range, settled)?;
            // Any value that leaves all lower digits free will do, and a choice helps a further draw.
            let (level, step) = (settled + best.first * layer.digit.step, layer.digit.step);
            let is_whole = range.contains(level) && range.contains(level + (step - 1));
            let choice = if is_whole { random.below(best.count.into()) as u8 } else { 0 };
            Some((layer.origin(cell), best.first + choice))
        }));
        let (code, digits) = ((layer.digit.modulus, &layer.matrix), (unmasked.body, unmasked.mask));
        match layer.matrix.band() {
            32 => solver.solve::<32>(code, targets, random, digits),
            64 => solver.solve::<64>(code, targets, random, digits),
            128 => solver.solve::<128>(code, targets, random, digits),
            _ => solver.solve::<256>(code, targets, random, digits),
        }
    }
}

impl Masking for Digits {
    fn shape(&self) -> Shape {
        self.0.shape
    }

    fn data_bytes(&self) -> usize {
        self.0.data_bytes
    }

    fn encode(
        &self,
        data: &[u8],
        check: u64,
        defects: &[Defect],
        cells: &mut [u64],
    ) -> Result<(), CannotMask> {
        let (mut random, top_mask) = (Generator::new(!check), self.0.layers[0].matrix.mask);
        SCRATCH.with_borrow_mut(|scratch| {
            for _ in 0..DRAWS {
                let find_mask = &mut |unmasked: Unmasked<'_>| {
                    with_vectors(
                        #[inline(always)]
                        || scratch.find_mask(unmasked, defects, &mut random),
                    )
                };
                match self.0.write((data, check), find_mask, cells) {
                    Ok(()) => return Ok(()),
                    // The top layer has the same cells to serve in every draw.
                    Err(0) if scratch.targets.len() > top_mask.digits as usize => break,
                    Err(_) => {}
                }
            }
            Err(CannotMask)
        })
    }

    fn decode(&self, cells: &[u64], data: &mut [u8]) -> Option<u64> {
        self.0.read(cells, data)
    }

    fn load(&self, defects: &[Defect]) -> f64 {
        let masks = self.0.layers.iter().map(|it| it.matrix.mask.digits as usize);
        layered::load(self.0.shape.levels, masks, defects)
    }

    fn description(&self) -> String {
        let masks = self.0.masks_in_words(|prime| format!("over GF({prime})"));
        format!("digit layers with masks of {masks}")
    }
}
