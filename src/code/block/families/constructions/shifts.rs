//! Construction I on a whole block. It gives the very levels that
//! [`One`](crate::code::paper::scheme::One) does.
//!
//! Its codewords are short, and few of them have a defect. So only those search for a shift, and
//! each codeword is moved in whole vectors, whose excess the next one overwrites.

use super::block_scheme::{BlockScheme, Scratch};
use super::spec::Geometry;
use crate::base::vectors::{VECTOR, Vector, with_vectors};
use crate::cell::Defect;
use crate::code::CannotMask;
use crate::code::paper::scheme::{minus, plus};

pub(super) struct Shifts;

impl BlockScheme for Shifts {
    fn encode(
        &self,
        geometry: &Geometry,
        mut defects: &[Defect],
        Scratch { symbols, extra, levels: held, own, .. }: &mut Scratch,
    ) -> Result<(), CannotMask> {
        let (levels, length) = (geometry.rule.levels, geometry.layout.cells);
        let (floor_sum, shifts) = (geometry.strength as u8, &mut extra[..geometry.codewords]);
        shifts.iter_mut().for_each(|it| *it = it.wrapping_mul(floor_sum.wrapping_add(1)));
        while let Some(first) = defects.first() {
            let codeword = (first.cell / length as u32) as usize;
            geometry.take_defects(codeword, &mut defects, own);
            let level_of = |cell: u32| match cell as usize {
                0 => 0,
                cell => symbols[codeword * (length - 1) + cell - 1],
            };
            let masks = |&shift: &u8| {
                own.iter().all(|it| it.range.contains(minus(levels, level_of(it.cell), shift)))
            };
            let lowest = shifts[codeword];
            shifts[codeword] = (lowest..=lowest + floor_sum).find(masks).ok_or(CannotMask)?;
        }
        let (symbols, held) = (&symbols[..], &mut held[..]);
        with_vectors(
            #[inline(always)]
            move || {
                for (codeword, &shift) in shifts.iter().enumerate() {
                    let (word, shift) = (&mut held[codeword * length..], minus(levels, 0, shift));
                    word[0] = shift;
                    let own = &symbols[codeword * (length - 1)..];
                    map(own, &mut word[1..], length - 1, |it| plus(levels, it, shift));
                }
            },
        );
        Ok(())
    }

    fn decode(&self, geometry: &Geometry, scratch: &mut Scratch) -> Option<()> {
        let (levels, length) = (geometry.rule.levels, geometry.layout.cells);
        let (symbols, held) = (&mut scratch.symbols[..], &scratch.levels[..]);
        let extra = &mut scratch.extra[..geometry.codewords];
        // Dividing by the window, for shifts below 256.
        let reciprocal = (1 << 16) / (geometry.strength as u32 + 1) + 1;
        let highest = with_vectors(
            #[inline(always)]
            move || {
                for (codeword, symbol) in extra.iter_mut().enumerate() {
                    let word = &held[codeword * length..];
                    let shift = minus(levels, 0, word[0]);
                    *symbol = ((u32::from(shift) * reciprocal) >> 16) as u8;
                    let own = &mut symbols[codeword * (length - 1)..];
                    map(&word[1..], own, length - 1, |it| plus(levels, it, shift));
                }
                extra.iter().fold(0, |highest, &symbol| symbol.max(highest))
            },
        );
        (u32::from(highest) < geometry.layout.extra.base).then_some(())
    }
}

/// Maps `count` bytes, and what follows them up to a whole vector.
#[inline(always)]
fn map(source: &[u8], target: &mut [u8], count: usize, step: impl Fn(u8) -> u8) {
    let mut done = 0;
    while done < count {
        let mut vector: Vector = *source[done..].first_chunk().expect("a vector to spare");
        vector.iter_mut().for_each(|byte| *byte = step(*byte));
        target[done..done + VECTOR].copy_from_slice(&vector);
        done += VECTOR;
    }
}
