//! Tables that belong to one root of one field, and that all codes with that root share.

use std::sync::OnceLock;

use super::field::{Field, LEAST_DEGREE, MOST_DEGREE};

/// The most wrong bits that a code can correct. Decoding takes time with the square of it.
pub(in crate::code::block) const MOST_STRENGTH: usize = 4096;

/// A table that starts at a cache line, so that no vector of it lies across two.
#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Aligned<T>(pub(super) T);

/// A table for each odd exponent in each field, made when it is first used.
pub(super) struct RootTables<T>([OnceLock<Vec<OnceLock<T>>>; MOST_DEGREE - LEAST_DEGREE + 1]);

impl<T> RootTables<T> {
    pub(super) const fn new() -> Self {
        Self([const { OnceLock::new() }; MOST_DEGREE - LEAST_DEGREE + 1])
    }

    pub(super) fn get(&self, field: &Field, exponent: usize, make: fn(&Field, usize) -> T) -> &T {
        let blank = || (0..MOST_STRENGTH).map(|_| OnceLock::new()).collect();
        let tables = self.0[field.degree - LEAST_DEGREE].get_or_init(blank);
        tables[exponent / 2].get_or_init(|| make(field, exponent))
    }
}
