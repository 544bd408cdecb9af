//! What a code's matrix work takes, by estimate.

use super::packed::Packed;
use super::rule::Rule;
use crate::code::paper::linear::Inner;

/// The cycles for one codeword of `length` cells, whose encoder solves this many equations.
pub(super) fn cycles(rule: &Rule, length: usize, inner: (Inner, usize), equations: f64) -> f64 {
    let rows = inner.1 as f64;
    if Packed::serves(rule, inner.0) {
        return equations * equations * (2.0 + equations / 64.0) / 6.0;
    }
    let per_entry = rule.field().map_or(0.0, |field| field.relative_cost() as f64 / 10.0);
    let elimination = equations * rows * (2.0 + equations / 2.0 * per_entry);
    rows * rule.inner_length(length) as f64 * per_entry + elimination
}
