//! Finds the places i at which a locator has the root alpha^i.
//!
//! Trying every place, as Chien's search does, costs a product for each place and coefficient.
//! But where the locator is zero, so is the trace of each multiple of it. A trace is one bit and
//! linear in the coefficients, so tables give it for a thousand places at once. A few such sieves
//! leave little more than the roots, and only those places are tried.

use super::field::Field;
use super::tables::{Aligned, RootTables};
use crate::base::vectors::with_vectors;
use crate::code::block::bits::xor_into;

/// Each sieve halves the places that are left. One more would cost more than it saves.
const SIEVES: usize = 8;
const STRETCH_WORDS: usize = 16;
const STRETCH: usize = 64 * STRETCH_WORDS;

/// A bit for each of so many places.
type Stretch = [u64; STRETCH_WORDS];

/// For the exponent j, and each value c of each nibble of an element: the traces of c alpha^(ij).
static TRACES: RootTables<Vec<Aligned<[Stretch; 16]>>> = RootTables::new();

fn trace_table(field: &Field, exponent: usize) -> Vec<Aligned<[Stretch; 16]>> {
    let mut table = vec![Aligned([[0; STRETCH_WORDS]; 16]); field.degree.div_ceil(4)];
    for bit in 0..field.degree {
        let (mut traces, mut logarithm) = ([0; STRETCH_WORDS], bit);
        for place in 0..STRETCH {
            traces[place / 64] |= field.trace(field.power(logarithm)) << (place % 64);
            logarithm = field.add_exponents(logarithm, exponent);
        }
        let entries = table[bit / 4].0.iter_mut().enumerate();
        for (_, entry) in entries.filter(|(value, _)| value >> (bit % 4) & 1 == 1) {
            xor_into(entry, &traces);
        }
    }
    table
}

/// In order, below `length`. The locator is given by its coefficients' logarithms, and begins with 1.
pub(super) fn of(field: &Field, locator: &[Option<usize>], length: usize) -> Vec<usize> {
    let stretches = length.div_ceil(STRETCH);
    let of_constant = |sieve| [field.trace(field.power(sieve)).wrapping_neg(); STRETCH_WORDS];
    let mut sieves: [Vec<Aligned<Stretch>>; SIEVES] =
        std::array::from_fn(|sieve| vec![Aligned(of_constant(sieve)); stretches]);
    for exponent in (1..locator.len()).step_by(2) {
        let table = TRACES.get(field, exponent, trace_table);
        let stride = exponent * STRETCH % field.order();
        for (sieve, traces) in sieves.iter_mut().enumerate() {
            if let Some(logarithm) = field.logarithm(folded(field, locator, exponent, sieve)) {
                add_term(field, table, (logarithm, stride), traces);
            }
        }
    }
    let mut roots = Vec::with_capacity(locator.len());
    for word in 0..length.div_ceil(64) {
        let (stretch, at) = (word / STRETCH_WORDS, word % STRETCH_WORDS);
        let mut left = !sieves.iter().fold(0, |any, traces| any | traces[stretch].0[at]);
        while left != 0 {
            let place = 64 * word + left.trailing_zeros() as usize;
            roots.extend((place < length && is_root(field, locator, place)).then_some(place));
            left &= left - 1;
        }
    }
    roots
}

/// A term has the trace of its square root. So in the locator times alpha^`sieve`, the terms of an
/// odd `exponent` and of its doubles become one, with this coefficient.
fn folded(field: &Field, locator: &[Option<usize>], exponent: usize, sieve: usize) -> u32 {
    let halved = |logarithm: usize, _| logarithm >> 1 | (logarithm & 1) << (field.degree - 1);
    let terms =
        (0..).map_while(|doublings| Some((doublings, *locator.get(exponent << doublings)?)));
    terms.fold(0, |sum, (doublings, logarithm)| {
        let root = |it| (0..doublings).fold(field.add_exponents(it, sieve), halved);
        sum ^ logarithm.map_or(0, |it| field.power(root(it)))
    })
}

/// Adds a term whose value at each stretch's first place has a logarithm that grows by `stride`.
fn add_term(
    field: &Field,
    table: &[Aligned<[Stretch; 16]>],
    (mut logarithm, stride): (usize, usize),
    traces: &mut [Aligned<Stretch>],
) {
    with_vectors(
        #[inline(always)]
        move || {
            for Aligned(stretch) in traces {
                let (mut sum, mut value) = (*stretch, field.power(logarithm) as usize);
                for Aligned(entries) in table {
                    let entry = &entries[value & 15];
                    (0..STRETCH_WORDS).for_each(|word| sum[word] ^= entry[word]);
                    value >>= 4;
                }
                *stretch = sum;
                logarithm = field.add_exponents(logarithm, stride);
            }
        },
    );
}

fn is_root(field: &Field, locator: &[Option<usize>], place: usize) -> bool {
    let (mut sum, mut exponent) = (0, 0);
    for &coefficient in locator {
        sum ^= field.product(coefficient, exponent);
        exponent = field.add_exponents(exponent, place);
    }
    sum == 0
}
