//! A word's values at the code's roots.

use super::field::Field;
use super::tables::RootTables;

/// So many roots are worked on at once, to keep the processor busy while it waits for a table.
const LANES: usize = 8;

/// A cyclic redundancy check with a root's minimal polynomial, a byte at a step.
static CHECKS: RootTables<Box<[u32; 256]>> = RootTables::new();

fn check_table(field: &Field, exponent: usize) -> Box<[u32; 256]> {
    let feedback = field.minimal_polynomial(exponent) >> 1;
    let step = |state: u32, _| state >> 1 ^ ((state & 1) * feedback);
    Box::new(std::array::from_fn(|byte| (0..8).fold(byte as u32, step)))
}

/// The logarithms of the syndromes 1 to 2 `strength` of a word of `length` bits that leaves this
/// remainder. They are scaled so that a wrong bit at place i adds alpha^(-ij) to syndrome j.
pub(super) fn of(
    field: &Field,
    strength: usize,
    remainder: &[u64],
    length: usize,
) -> Vec<Option<usize>> {
    let mut checks = Vec::with_capacity(strength + LANES);
    for first in (0..strength).step_by(LANES) {
        let table =
            |lane: usize| CHECKS.get(field, 2 * (first + lane).min(strength - 1) + 1, check_table);
        let tables: [&[u32; 256]; LANES] = std::array::from_fn(|lane| &**table(lane));
        let mut states = [0_u32; LANES];
        for &byte in bytemuck::cast_slice::<_, u8>(remainder) {
            for (state, table) in states.iter_mut().zip(tables) {
                *state = *state >> 8 ^ table[usize::from(*state as u8 ^ byte)];
            }
        }
        checks.extend(states);
    }
    let mut syndromes: Vec<Option<usize>> = Vec::with_capacity(2 * strength);
    for exponent in 1..=2 * strength {
        syndromes.push(if exponent % 2 == 0 {
            syndromes[exponent / 2 - 1].map(|it| field.add_exponents(it, it))
        } else {
            field.logarithm(value_of(field, checks[exponent / 2], exponent, length))
        });
    }
    syndromes
}

/// Bit k of a check stands for the root to the power -1 - k, and the scale is its power 1 - length.
fn value_of(field: &Field, check: u32, exponent: usize, length: usize) -> u32 {
    let inverse = field.order() - exponent;
    let (mut value, mut logarithm) = (0, inverse * length % field.order());
    for bit in 0..field.degree {
        value ^= (check >> bit & 1) * field.power(logarithm);
        logarithm = field.add_exponents(logarithm, inverse);
    }
    value
}
